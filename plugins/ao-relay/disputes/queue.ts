import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Deposit, Table } from '../../../daemon/plugin.ts'
import { type Decision, type Dispute, maxDisputes } from '../../../protocol/enclave/messages.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { DepositId, Height } from '../../../protocol/units.ts'
import { setAlert } from '../enclave/alerts.ts'
import { type Context, type EnclaveClient, trustOf } from '../enclave/client.ts'
import type { Standing, Supervisor } from '../enclave/supervisor.ts'
import { disputeOf, favoursDepositor, type Kind, type Verdict, verdictOf } from './verdict.ts'

/** A dispute that needs a decision. */
export interface Question {
  deposit: Deposit
  kind: Kind
  deadline: Height
}

interface Case extends Question {
  /** The enclave's life and block when it last answered. Until one of them changes, so would nothing else. */
  answeredAt?: string
  /** How often a request that held only this dispute was refused whole. */
  strikes: number
  /** After a strike, when it is asked again. */
  retryAt?: number
  /** When it was filed, or was first answered with `wait`. */
  since: number
  waits?: boolean
  problem?: string
  /** The problem that its duty last showed. */
  told?: string
}

type EnclaveKeeper = Pick<Supervisor, 'current' | 'check' | 'problem'>

/** Finality normally takes under 20 minutes. */
const longestWaitMs = 3_600_000
const longestPauseMs = 60_000

/** The TO chooses a witness, and may fill a block with one. */
const maxBatchChars = 1 << 20

const isWinnable = ({ kind, deposit }: Case): number => Number(favoursDepositor(kind, deposit.record.status))

/** What can be won goes first, by deadline and then by amount. What stalls the enclave goes last. */
const byUrgency = (a: Case, b: Case): number =>
  a.strikes - b.strikes ||
  isWinnable(b) - isWinnable(a) ||
  a.deadline - b.deadline ||
  b.deposit.record.amount - a.deposit.record.amount

const momentOf = ({ life, finalized }: Standing): string => `${life}:${finalized.blockNumber}`

/** The disputes that wait for the enclave. It puts them in batches, and keeps the verdicts. */
export class DisputeQueue {
  /** By deposit. Losing them costs only the asking. */
  readonly verdicts: Table<Verdict>
  readonly #context: Context
  readonly #supervisor: EnclaveKeeper
  readonly #link: Pick<EnclaveClient, 'ask'>
  readonly #cases = new Map<DepositId, Case>()
  readonly #loop: { wake(): void }
  #batchSize = maxDisputes

  constructor(context: Context, supervisor: EnclaveKeeper, link: Pick<EnclaveClient, 'ask'>) {
    this.#link = link
    this.#context = context
    this.#supervisor = supervisor
    this.verdicts = context.store.table('verdicts')
    this.#loop = context.loop('disputes', () => this.#run().finally(() => this.#report()))
  }

  get size(): number {
    return this.#cases.size
  }

  /** Has a dispute asked until there is a verdict, and then has its deposit reconsidered. */
  file(question: Question): void {
    const { id, status } = question.deposit.record
    const old = this.#cases.get(id)
    if (old?.kind === question.kind && old.deposit.record.status === status) {
      Object.assign(old, question)
      return
    }
    this.#cases.set(id, { ...question, strikes: 0, since: Date.now() })
    this.#loop.wake()
  }

  drop(id: DepositId): void {
    this.#cases.delete(id)
  }

  /** Why a dispute has no verdict, unless it is only waiting as long as is usual. It needs no loop to be running. */
  problemOf(id: DepositId): string | undefined {
    const it = this.#cases.get(id)
    if (!it) return undefined
    const known = it.problem ?? this.#supervisor.problem
    if (known) return known
    const waitedMs = Date.now() - it.since
    if (!it.waits) {
      const seconds = this.#context.config.timeout_seconds
      return waitedMs > seconds * 1000 ? `the enclave has given no answer in over ${seconds} s` : undefined
    }
    return waitedMs > longestWaitMs || !this.#context.registry.view().fresh
      ? 'the enclave waits for a later finalized block: finality has stalled, or the Ethereum endpoints are stale'
      : undefined
  }

  async #run(): Promise<void> {
    if (this.#cases.size === 0) return
    let standing = await this.#supervisor.current()
    const tried = new Set<Case>()
    while (!this.#context.signal.aborted) {
      if (!standing)
        throw new Refusal('unavailable', `disputes wait for the enclave: ${this.#supervisor.problem}`)
      const [moment, life] = [momentOf(standing), standing.life]
      // Sorted anew for each batch, so that a more urgent dispute that has just arrived does not queue.
      const due = [...this.#cases.values()].filter(
        (it) => !tried.has(it) && it.answeredAt !== moment && Date.now() >= (it.retryAt ?? 0),
      )
      if (due.length === 0) return
      const batch = await this.#gather(due.sort(byUrgency).slice(0, this.#batchSize), tried)
      if (batch.length === 0) continue
      try {
        await this.#hear(batch, standing)
      } catch (error) {
        standing = await this.#supervisor.check()
        // An enclave that is down, or has started anew, is no fault of these disputes.
        if (standing && standing.life === life) this.#blame(batch, error, tried)
      }
    }
  }

  /** Halving finds a dispute that spoils every request that holds it, and its strikes then put it last. */
  #blame(batch: [Case, Dispute][], error: unknown, tried: Set<Case>): void {
    this.#batchSize = Math.ceil(batch.length / 2)
    for (const [it] of batch) {
      it.problem = messageOf(error)
      if (batch.length > 1) tried.delete(it)
      else
        it.retryAt = Date.now() + Math.min(this.#context.settings.pollMs * 2 ** it.strikes++, longestPauseMs)
    }
  }

  async #gather(cases: Case[], tried: Set<Case>): Promise<[Case, Dispute][]> {
    const batch: [Case, Dispute][] = []
    let chars = 0
    for (const it of cases) {
      const { id } = it.deposit.record
      try {
        const transactions = await this.#context.bitcoin.disputeTransactions(id)
        chars += transactions.join('').length
        if (chars > maxBatchChars && batch.length > 0) break
        batch.push([it, disputeOf(id, it.kind, transactions)])
      } catch (error) {
        it.problem = messageOf(error)
      }
      tried.add(it)
    }
    return batch
  }

  async #hear(batch: [Case, Dispute][], standing: Standing): Promise<void> {
    const { store, logger } = this.#context
    const disputes = batch.map(([, dispute]) => dispute)
    const { decisions } = await this.#link.ask('arbitrate', { disputes })
    this.#batchSize = Math.min(this.#batchSize * 2, maxDisputes)
    const decided: [DepositId, Verdict][] = []
    for (const [index, [it, dispute]] of batch.entries()) {
      try {
        const verdict = this.#read(it, dispute, decisions[index], standing)
        if (verdict) decided.push([dispute.depositId, verdict])
        it.answeredAt = momentOf(standing)
        if (!it.waits) it.since = Date.now()
        it.waits = !verdict
        it.problem = undefined
        it.strikes = 0
      } catch (error) {
        it.problem = messageOf(error)
      }
      await nextTurn()
    }
    await store.commit(decided.map(([id, verdict]) => this.verdicts.put(id, verdict)))
    for (const [depositId, { kind, status, resolution }] of decided) {
      logger.info({ depositId, kind, status }, `the enclave found for the ${resolution ? 'depositor' : 'TO'}`)
      this.#context.reconsider(depositId)
    }
  }

  #read(it: Case, dispute: Dispute, decision: Decision | undefined, { key }: Standing): Verdict | undefined {
    if (!decision) throw new Refusal('invalid', 'the enclave left it out of its answer')
    if (decision.outcome === 'refused') throw new Refusal(decision.kind, decision.message)
    if (decision.outcome === 'wait') return undefined
    return verdictOf(it.deposit, dispute, decision, { ...trustOf(this.#context), key })
  }

  #report(): Promise<void> {
    for (const [id, it] of this.#cases) {
      const problem = this.problemOf(id)
      if (problem !== it.told) this.#context.reconsider(id)
      it.told = problem
    }
    const first = [...this.#cases.values()].filter(({ problem }) => problem).sort(byUrgency)[0]
    return setAlert(
      this.#context,
      { key: 'undecided', severity: 'warning', depositId: first?.deposit.record.id },
      first && `the dispute of ${first.deposit.record.id} gets no decision: ${first.problem}`,
    )
  }
}
