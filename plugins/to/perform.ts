import type { ChainView, Deposit, Duty, Job } from '../../daemon/plugin.ts'
import {
  type DepositId,
  type HeldSignatures,
  isReleased,
  readInstance,
  type Sats,
} from '../../protocol/index.ts'
import type { Admissions } from './ceremony/admissions.ts'
import { type Action, decide, type Facts, needsHint, shouldReject } from './decide.ts'
import { hinter } from './hints.ts'
import { cosignedJob, type JobName, jobId, jobNames, timeoutJob } from './jobs.ts'
import { isOperator, isOurs, type Operator } from './operator.ts'
import type { Splits } from './rebalance/splits.ts'
import { watchForLoss } from './reserves/losses.ts'
import type { Repayments } from './reserves/repayments.ts'

/** A duty, with the job that meets it if it has one. */
type Plan = Duty & { job?: { name: JobName; build(): Job | Promise<Job> } }

/** Gathers the facts of a deposit, and carries out what {@link decide} makes of them. */
export class Duties {
  /** The amounts of the Active deposits whose coins are beyond any challenge. */
  readonly pastChallenge = new Map<DepositId, Sats>()
  readonly #operator: Operator
  readonly #admissions: Admissions
  readonly #splits: Splits
  readonly #hint: ReturnType<typeof hinter>

  readonly #repayments: Repayments
  /** The jobs that this run has built. One from an earlier run may name a key that has since been retired. */
  readonly #built = new Set<string>()

  constructor(operator: Operator, parts: { admissions: Admissions; splits: Splits; repayments: Repayments }) {
    this.#operator = operator
    this.#admissions = parts.admissions
    this.#splits = parts.splits
    this.#repayments = parts.repayments
    this.#hint = hinter(operator)
  }

  async perform(deposit: Deposit, view: ChainView): Promise<Duty | undefined> {
    const { record, trail } = deposit
    if (record.status === 'Active' && ['UCA', 'RCA', 'spent'].includes(trail.position))
      this.pastChallenge.set(record.id, record.amount)
    else this.pastChallenge.delete(record.id)
    if (!isOurs(this.#operator, record)) return this.#performForeign(deposit, view)
    const { t1, t2 } = readInstance(record.tweakData)
    const admission = record.status === 'Pending' ? await this.#admissions.of(record.id) : {}
    const facts: Facts = {
      status: record.status,
      trail,
      height: view.height,
      t1,
      t2,
      fresh: view.ethereum.fresh,
      activationSent: admission.activate !== undefined,
      ...(record.status === 'Pending' && this.#admissions.judge(record)),
    }
    // A challenge that is out is not called back on a hint.
    const challenging = this.#operator.broadcaster.job(jobId('challenge', deposit)) !== undefined
    if (needsHint(facts) && !(challenging && trail.position === 'UTA'))
      facts.hint = await this.#hint(record.id)

    const action = decide(facts)
    const { job, ...duty } =
      (action && (await this.#plan(action, deposit, record.heldSignatures ?? admission.held))) ?? {}
    await this.#keepOnly(deposit, job, 'deadline' in duty ? duty.deadline : undefined)
    if (record.status !== 'Pending') await this.#admissions.forget(record.id)
    const loss = await watchForLoss(this.#operator, this.#repayments, deposit, view)
    if (shouldReject(facts) && isOperator(this.#operator)) {
      const problem = await this.#admissions.request('reject', record)
      return { name: 'reject', problem, ...duty, poll: true }
    }
    if (
      action?.name === 'await-finality' &&
      needsHint(facts) &&
      facts.hint === undefined &&
      trail.position !== 'UTA'
    )
      return { ...action, poll: true, problem: "its claim waits until Ethereum's head can be read" }
    if ('name' in duty) return duty
    // An unfunded record is looked at again, since it lapses by the clock.
    const isUnfunded = record.status === 'Pending' && trail.position === 'unknown'
    return isUnfunded ? { name: 'await-funding', wakeAt: view.height + 1 } : loss
  }

  /** A deposit under a key that this node lacks. The operator still closes its record, and answers for its tokens. */
  async #performForeign(deposit: Deposit, view: ChainView): Promise<Duty | undefined> {
    const { record, trail } = deposit
    if (!isOperator(this.#operator))
      return record.status === 'Pending' ? { name: 'await-operator', wakeAt: view.height + 1 } : undefined
    if (record.status === 'Pending')
      return { name: 'reject', problem: await this.#admissions.request('reject', record), poll: true }
    await this.#admissions.forget(record.id)
    if (trail.position === 'UTA' && !isReleased(record.status)) {
      const deadline = (trail.height ?? view.height) + readInstance(record.tweakData).t1 - 1
      return {
        name: 'challenge',
        deadline,
        problem: 'this node lacks its operator key: see keys.retired_files',
      }
    }
    return watchForLoss(this.#operator, this.#repayments, deposit, view)
  }

  async #plan(action: Action, deposit: Deposit, held: HeldSignatures | undefined): Promise<Plan> {
    const operator = this.#operator
    switch (action.name) {
      case 'await-confirmations':
      case 'await-t2':
        return action
      case 'await-finality':
        return { ...action, poll: true }
      case 'claim':
        // Polled, so that a burn seen at the head stops it.
        return {
          ...action,
          poll: true,
          job: { name: 'claim', build: () => timeoutJob(operator, 'claim', deposit) },
        }
      case 'refund':
        return {
          ...action,
          job: {
            name: 'refund',
            build: () => timeoutJob(operator, 'refund', deposit),
          },
        }
    }
    if (!held) return { name: 'await-signatures' }
    if (action.name === 'activate') {
      return { ...action, poll: true, problem: await this.#admissions.request('activate', deposit.record) }
    }
    const offer = await this.#splits.offer(deposit)
    if (offer) {
      const { split: spend, signature: depositor, lastHeight, reserves } = offer
      if (!depositor) return { name: 'offer-split', wakeAt: lastHeight + 1 }
      return {
        name: 'split',
        job: {
          name: 'split',
          build: () => cosignedJob(operator, 'split', deposit, { spend, depositor, reserves }),
        },
      }
    }
    const { name } = action
    const deadline = 'deadline' in action ? action.deadline : undefined
    const build = (): Promise<Job> =>
      cosignedJob(operator, name, deposit, {
        spend: deposit.covenant.spend(name),
        depositor: held[name],
        deadline,
      })
    return { name, deadline, job: { name, build } }
  }

  /** Leaves the broadcaster with this job for the deposit, and no other. */
  async #keepOnly(deposit: Deposit, wanted: Plan['job'], deadline?: number): Promise<void> {
    const { broadcaster, operatorKeys, reservesKeys } = this.#operator
    const others = jobNames.filter((name) => name !== wanted?.name).map((name) => jobId(name, deposit))
    // Once the coin is spent, the broadcaster ends the job itself, and counts what it paid.
    if (deposit.trail.position !== 'spent')
      for (const id of others) if (broadcaster.job(id)) await broadcaster.cancel(id)
    for (const id of others) this.#built.delete(id)
    if (!wanted) return
    const id = jobId(wanted.name, deposit)
    const standing = broadcaster.job(id)
    const mayBeStale = operatorKeys.size + reservesKeys.size > 2 && !this.#built.has(id)
    if (!standing || standing.deadline !== deadline || mayBeStale)
      await broadcaster.submit(await wanted.build())
    this.#built.add(id)
  }
}
