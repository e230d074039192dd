/** Carries out the plan for a deposit. */
import type { ChainView, Deposit, Duty } from '../../daemon/plugin.ts'
import { readInstance } from '../../protocol/covenant/instance.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { XOnlyKey } from '../../protocol/units.ts'
import { decide, kindOf } from './decide.ts'
import type { Exposure } from './disputes/exposure.ts'
import type { DisputeQueue } from './disputes/queue.ts'
import { setAlert } from './enclave/alerts.ts'
import type { Context } from './enclave/client.ts'

/** What a duty works with. */
export interface DutyParts {
  context: Context
  disputeQueue: DisputeQueue
  exposure: Exposure
}

/** Has a dispute decided, and a resolution confirmed. `key` is undefined while this AO's key is not known. */
export async function perform(
  { context, disputeQueue, exposure }: DutyParts,
  key: XOnlyKey | undefined,
  deposit: Deposit,
  view: ChainView,
): Promise<Duty | undefined> {
  const { record, trail } = deposit
  const { id, status, amount } = record
  // The identity file may yet be put back, and then this dispute may be ours.
  if (!key) return kindOf(trail) && { name: 'await-key', poll: true }
  const { oracleKeys, t2, hopFee } = readInstance(record.tweakData)
  if (!oracleKeys.includes(key)) return undefined
  exposure.note(deposit)

  const verdict = kindOf(trail) && (await disputeQueue.verdicts.get(id))
  const finalized = view.ethereum.finalized?.number ?? 0
  const plan = decide({ status, trail, t2, height: view.height, finalized, verdict })
  if (plan?.ask) disputeQueue.file({ deposit, kind: plan.kind, deadline: plan.deadline })
  else disputeQueue.drop(id)

  const { broadcaster } = context
  const job = `resolve:${id}`
  let refused: string | undefined
  if (plan?.send) {
    const { send: hex, deadline } = plan
    await broadcaster
      .submit({ id: job, kind: 'topUp', hex, fee: hopFee, deadline, atStake: amount })
      .catch((error) => {
        refused = messageOf(error)
      })
  } else if (trail.position !== 'spent' && broadcaster.job(job)) {
    // A spend, by us, another AO or the TO, ends the job by itself. This is a reorg, or a new status.
    await broadcaster.cancel(job)
  }

  const problem = plan?.send ? (refused ?? broadcaster.job(job)?.problem) : disputeQueue.problemOf(id)
  await setAlert(
    context,
    { key: `deadline:${id}`, severity: 'critical', depositId: id },
    plan?.late &&
      `the resolution of ${id} must confirm by block ${plan.deadline}, and half of t2 has passed${problem ? `: ${problem}` : ''}`,
  )
  if (plan?.duty?.name !== 'resolve') return plan?.duty
  // The broadcaster works in the background, and tells nobody when a job recovers.
  return { ...plan.duty, problem, poll: plan.duty.poll || Boolean(plan.send && problem) }
}
