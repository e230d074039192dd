/** A ceremony's steps. Each pass starts from the chains, so that a restart needs no code of its own. */

import * as to from '../../protocol/api/operator.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import { Refusal } from '../../protocol/errors.ts'
import { type DepositRecord, isReleased, type Status } from '../../protocol/registry/records.ts'
import { fundingJobOf, releaseFunding } from './ceremony/funding.ts'
import { faultOf, type Member, membersOf, registrationOf, signablesOf } from './ceremony/members.ts'
import { rejectionOf } from './ceremony/rejection.ts'
import { type Ceremony, checkNotReplaced, isFundingOut, isRunning } from './ceremony.ts'
import { problemOf } from './errands.ts'
import { type Holder, operatorOf } from './holder.ts'
import { adoptOrphans } from './orphans.ts'
import { visitAll } from './patience.ts'
import { saveRecovery } from './recovery.ts'
import { signAll, signConsent } from './signing.ts'
import { checkSafeToFund } from './terms.ts'

const having = (status: Status, members: Member[]): Member[] =>
  members.filter(({ record }) => record?.status === status)

async function enter(
  holder: Holder,
  ceremony: Ceremony,
  stage: Ceremony['stage'],
  failure?: string,
): Promise<void> {
  // It may have been cancelled since this pass began.
  if (ceremony.stage === stage || !isRunning(ceremony)) return
  await holder.ceremonies.set(ceremony.id, Object.assign(ceremony, { stage, failure }))
  holder.context.logger.info({ ceremony: ceremony.id, failure }, `the ceremony is ${stage}`)
}

async function handOver(holder: Holder, members: Member[]): Promise<void> {
  const pending = having('Pending', members)
  if (pending.length === 0) return
  const signed = await signAll(holder, signablesOf(pending))
  if (!signed) throw new Refusal('conflict', "the wallet's challenge and rebalance signatures are missing")
  const deposits = pending.map(({ covenant }) => ({
    depositId: covenant.id,
    challenge: signed(covenant.spend('challenge')),
    rebalance: signed(covenant.spend('rebalance')),
  }))
  await operatorOf(holder).call(to.handOver, { deposits })
}

/** A Rejected status is itself the order to exit, so the coins need nothing more of the ceremony. */
async function endRejected(holder: Holder, ceremony: Ceremony, members: Member[]): Promise<void> {
  const { alerts } = holder.context
  const rejected = having('Rejected', members)
  const asked = rejected.every(({ covenant }) => holder.exits.get(covenant.id)?.asked)
  const failure = rejectionOf({
    deposits: members.length,
    rejected: rejected.length,
    pending: having('Pending', members).length,
    funded: await isFundingOut(holder, ceremony),
    asked,
  })
  const key = `ceremony/${ceremony.id}`
  const message = `the ceremony ${ceremony.id} has ended: ${failure}`
  await (asked ? alerts.clear(key) : alerts.raise({ key, severity: 'warning', message }))
  await enter(holder, ceremony, 'failed', failure)
}

/** Up to the point of no return: register, verify every finalized record, check the terms again, hand over. */
async function prepare(holder: Holder, ceremony: Ceremony, members: Member[]): Promise<void> {
  const { errands, context } = holder
  const { instance } = vaultOf(ceremony.tweakData)
  if (having('Rejected', members).length > 0) return endRejected(holder, ceremony, members)
  const fault = faultOf(members)
  if (fault) {
    const message = `the ceremony ${ceremony.id} is stopped, and its funding must not be sent: ${fault}`
    await context.alerts.raise({ key: `ceremony/${ceremony.id}`, severity: 'critical', message })
    return enter(holder, ceremony, 'failed', fault)
  }
  const registration = await registrationOf(holder, ceremony, members)
  if (registration) {
    const consent = await signConsent(holder, registration.consent)
    if (!consent) return enter(holder, ceremony, 'signing')
    await enter(holder, ceremony, 'registering')
    return errands.run(ceremony.id, `registering until ${registration.request.deadline}`, async () => {
      await checkNotReplaced(holder, ceremony)
      // A coin that is out has no exit until it is registered, and these signatures pay only the depositor.
      if (!(await isFundingOut(holder, ceremony)))
        await holder.registryCheck.require({ instances: [instance] })
      await operatorOf(holder).call(to.register, { ...registration.request, consent })
    })
  }
  const signed = await signAll(holder, signablesOf(members))
  if (!signed || members.some(({ record }) => !record)) return enter(holder, ceremony, 'signing')
  await enter(holder, ceremony, 'verifying')
  await errands.run(ceremony.id, 'handing over', async () => {
    for (const { covenant, record } of members) await saveRecovery(holder, covenant, record as DepositRecord)
    await checkNotReplaced(holder, ceremony)
    await checkSafeToFund(
      holder,
      instance,
      members.map(({ record }) => record as DepositRecord),
    )
    if (!isRunning(ceremony)) return
    await handOver(holder, members)
    await enter(holder, ceremony, 'confirming')
  })
}

/** After it: keep the funding in the mempool, and the held signatures with a TO that may lose its disk, until the mint. */
async function confirm(holder: Holder, ceremony: Ceremony, members: Member[]): Promise<void> {
  const { broadcaster, alerts } = holder.context
  const { id, funding } = ceremony
  const key = `ceremony/${id}`
  // The registry index is rebuilt with the plugin's tables, so a record that was verified is always there.
  const statuses = members.map(({ record }) => (record as DepositRecord).status)
  if (statuses.some(isReleased)) await broadcaster.cancel(fundingJobOf(ceremony))
  else if (funding && !members.some(({ mined }) => mined)) await releaseFunding(holder, ceremony, funding)
  else holder.errands.forget(fundingJobOf(ceremony))
  const awaitsMint = statuses.includes('Pending')
  if (statuses.includes('Rejected') && !(awaitsMint && (await isFundingOut(holder, ceremony))))
    return endRejected(holder, ceremony, members)
  if (!awaitsMint) {
    await alerts.clear(key)
    return enter(holder, ceremony, 'done')
  }
  await holder.errands.run(id, 'handing over', async () => {
    await checkNotReplaced(holder, ceremony).catch(async (error) => {
      if (error instanceof Refusal && error.kind === 'conflict') {
        const message = `${error.message}: withdraw the Pending deposits of the ceremony ${id}, and register any coins that reach the vault`
        await alerts.raise({ key, severity: 'warning', message })
      }
      throw error
    })
    await alerts.clear(key)
    await holder.registryCheck.require({ instances: [vaultOf(ceremony.tweakData).instance] })
    await handOver(holder, members)
  })
}

async function advance(holder: Holder, ceremony: Ceremony): Promise<void> {
  try {
    const members = await membersOf(holder, ceremony)
    if (ceremony.stage !== 'confirming') await prepare(holder, ceremony, members)
    if (ceremony.stage === 'confirming') await confirm(holder, ceremony, members)
    holder.setbacks.delete(ceremony.id)
  } catch (error) {
    holder.setbacks.set(ceremony.id, problemOf(error))
    throw error
  }
}

/** Clears the alert of each failed ceremony whose coins have all left the vault. */
function clearSettled({ context: { alerts, bitcoin }, ceremonies }: Holder): Promise<void> {
  return visitAll(alerts.list(), async ({ key }) => {
    const ceremony = key.startsWith('ceremony/') ? ceremonies.get(key.slice('ceremony/'.length)) : undefined
    if (ceremony?.stage !== 'failed') return
    const trails = await Promise.all(ceremony.coins.map((coin) => bitcoin.trail(depositIdOf(coin))))
    if (trails.every((trail) => trail?.position === 'spent')) await alerts.clear(key)
  })
}

/** Takes every ceremony as far as it can go now. One that fails holds up no other. */
export async function advanceCeremonies(holder: Holder): Promise<void> {
  const chores = await Promise.allSettled([adoptOrphans(holder), clearSettled(holder)])
  const running = holder.ceremonies.values().filter(isRunning)
  const passes = await Promise.allSettled(running.map((ceremony) => advance(holder, ceremony)))
  for (const pass of [...chores, ...passes]) if (pass.status === 'rejected') throw pass.reason
}
