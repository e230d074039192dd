/** A ceremony's deposits as the chains show them, and what they still need signed. */
import { checkRecord, covenantsOf, type DepositorSigned } from '../../../protocol/covenant/ceremony.ts'
import type { Covenant } from '../../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { registrationConsent } from '../../../protocol/registry/consent.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import { type Ceremony, isRunning } from '../ceremony.ts'
import { type Holder, nowOf } from '../holder.ts'
import { type Needs, type Signable, signAll } from '../signing.ts'

/** One of a ceremony's deposits, as the chains show it. */
export interface Member {
  covenant: Covenant
  record?: DepositRecord
  mined: boolean
}

const held = ['challenge', 'rebalance'] as const
const resolutions = ['resolveChallenge', 'resolveRebalance'] as const

/** A ceremony's deposits now. */
export function membersOf({ context }: Holder, { tweakData, coins }: Ceremony): Promise<Member[]> {
  return Promise.all(
    covenantsOf(vaultOf(tweakData), coins).map(async (covenant) => ({
      covenant,
      record: await context.registry.record(covenant.id),
      mined: ((await context.bitcoin.trail(covenant.id))?.position ?? 'unknown') !== 'unknown',
    })),
  )
}

/** The spends that these deposits need the depositor's signature of. */
export function signablesOf(members: Member[]): Signable[] {
  return members.flatMap(({ covenant, record }) => {
    const names: readonly DepositorSigned[] = !record
      ? [...resolutions, ...held]
      : record.status === 'Pending'
        ? held
        : []
    return names.map((name) => ({ name, depositId: covenant.id, spend: covenant.spend(name) }))
  })
}

/** What is sent to the TO, once there is something to register and the depositor has signed. Renews a lapsed consent. */
export async function registrationOf(holder: Holder, ceremony: Ceremony, members: Member[]) {
  const missing = members.filter(({ record }) => !record).map(({ covenant }) => covenant.id)
  if (missing.length === 0) return undefined
  const signed = await signAll(holder, signablesOf(members))
  if (!signed) return undefined
  const now = nowOf(holder)
  if (!ceremony.consent || ceremony.consent.deadline < now) {
    ceremony.consent = { depositIds: missing, deadline: now + holder.context.config.consent_seconds }
    await holder.ceremonies.set(ceremony.id, ceremony)
  }
  const { depositIds, deadline } = ceremony.consent
  const deposits = members
    .filter(({ covenant }) => depositIds.includes(covenant.id))
    .map(({ covenant, record }) => ({
      ...covenant.coin,
      resolveChallenge: record?.signatures.resolveChallenge ?? signed(covenant.spend('resolveChallenge')),
      resolveRebalance: record?.signatures.resolveRebalance ?? signed(covenant.spend('resolveRebalance')),
    }))
  const { instance, tweakData } = vaultOf(ceremony.tweakData)
  const terms = { deposits, birthHeight: ceremony.birthHeight, deadline }
  const consent = { account: instance.account, data: registrationConsent({ tweakData, ...terms }) }
  return { request: { instance, ...terms }, consent }
}

/** What a ceremony needs signed. The consent covers the resolutions, so it is asked for after them. */
export async function ceremonyNeeds(holder: Holder, ceremony: Ceremony): Promise<Needs> {
  if (!isRunning(ceremony)) return { spends: [] }
  const members = await membersOf(holder, ceremony)
  const registration = await registrationOf(holder, ceremony, members)
  return { spends: signablesOf(members), consent: registration?.consent }
}

/** The first record that is not what was agreed. Only a coin that is mined may have been activated already. */
export function faultOf(members: Member[]): string | undefined {
  try {
    for (const { covenant, record, mined } of members)
      if (record) checkRecord(covenant, record, mined && record.status === 'Active' ? 'Active' : 'Pending')
    return undefined
  } catch (error) {
    if (error instanceof Refusal) return error.message
    throw error
  }
}
