/** A ceremony's deposits as the chains show them, and what they still need signed. */
import { checkRecord, covenantsOf, type DepositorSigned } from '../../../protocol/covenant/ceremony.ts'
import type { Covenant } from '../../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import type { Context } from '../context.ts'
import type { Signable } from '../signing/signatures.ts'
import type { Ceremony } from './ceremonies.ts'

/** One of a ceremony's deposits, as the chains show it. */
export interface Member {
  covenant: Covenant
  record?: DepositRecord
  mined: boolean
}

const held = ['challenge', 'rebalance'] as const
const resolutions = ['resolveChallenge', 'resolveRebalance'] as const

/** A ceremony's deposits now. */
export function membersOf(context: Context, { tweakData, coins }: Ceremony): Promise<Member[]> {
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
