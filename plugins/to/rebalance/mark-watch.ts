import { messageOf } from '../../../daemon/plugin.ts'
import type { Address } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'

/** Three minutes at the default poll. */
const patience = { polls: 36, leastMs: 15_000 }

/** A start that failed is made again, and must not leave a second watch behind. */
const timers = new WeakMap<AbortSignal, NodeJS.Timeout>()

/**
 * Raises an alert when a mark is owed and not mined, or when imbalances cannot be looked for. It has a timer of its
 * own, because the plugin's loops may hang, and do not run at all while the node is not synced.
 */
export class MarkWatch {
  readonly #operator: Operator
  readonly #patienceMs: number
  readonly #now: () => number
  readonly #owed = new Map<Address, { since: number; problem?: string }>()
  readonly #tasks = new Map<string, { doneAt: number; problem?: string }>()
  /** An alert from before a restart goes on: its clock starts run out. */
  readonly #searchOrigin: number
  /** The same for owed marks, until a round has said which there are. */
  #owedOrigin?: number
  #freshAt: number

  constructor(operator: Operator, now = (): number => performance.now()) {
    const { settings, signal, alerts, logger } = operator
    this.#operator = operator
    this.#now = now
    this.#patienceMs = Math.max(patience.polls * settings.pollMs, patience.leastMs)
    const stood = (key: string): boolean => alerts.list().some((alert) => alert.key === key)
    const runOut = now() - this.#patienceMs
    this.#searchOrigin = stood('imbalance-search') ? runOut : now()
    this.#owedOrigin = stood('marks-owed') ? runOut : undefined
    this.#freshAt = this.#searchOrigin
    const timer = setInterval(
      () => this.review().catch((err) => logger.error({ err }, 'the watch of marks failed')),
      settings.pollMs,
    ).unref()
    clearInterval(timers.get(signal))
    timers.set(signal, timer)
    signal.addEventListener('abort', () => clearInterval(timer))
  }

  /** Wraps a task without which imbalances are not found. It must succeed at least once in a while. */
  track(name: string, task: () => Promise<void>): () => Promise<void> {
    this.#tasks.set(name, { doneAt: this.#searchOrigin })
    return async () => {
      try {
        await task()
        this.#tasks.set(name, { doneAt: this.#now() })
      } catch (error) {
        const { doneAt = 0 } = this.#tasks.get(name) ?? {}
        this.#tasks.set(name, { doneAt, problem: messageOf(error) })
        throw error
      }
    }
  }

  /** Notes that an account is owed a mark, and what last kept it from one. */
  owed(account: Address, problem?: string): void {
    const known = this.#owed.get(account)
    const since = known?.since ?? this.#owedOrigin ?? this.#now()
    this.#owed.set(account, { since, problem: problem ?? known?.problem })
  }

  settled(account: Address): void {
    this.#owed.delete(account)
  }

  /** Every suspect has been noted as owed or settled. */
  counted(): void {
    this.#owedOrigin = undefined
  }

  /** Raises or clears both alerts. */
  async review(): Promise<void> {
    const { alerts } = this.#operator
    const messages = { 'marks-owed': this.#overdue(), 'imbalance-search': this.#blindness() }
    for (const [key, message] of Object.entries(messages)) {
      if (message) await alerts.raise({ key, severity: 'critical', message })
      else if (key !== 'marks-owed' || this.#owedOrigin === undefined) await alerts.clear(key)
    }
  }

  #isLong(since: number): boolean {
    return this.#now() - since >= this.#patienceMs
  }

  #overdue(): string | undefined {
    const [first, ...others] = [...this.#owed].filter(([, { since }]) => this.#isLong(since))
    if (!first) return undefined
    const [account, { problem = 'its call has not been sent' }] = first
    const more = others.length > 0 ? `, nor for ${others.length} more` : ''
    return `no rebalance is mined for the account ${account}, which is short of tokens${more}: ${problem}`
  }

  #blindness(): string | undefined {
    const { registry, synced } = this.#operator
    const { finalized, consistent, fresh } = registry.view()
    if (fresh) this.#freshAt = this.#now()
    if (finalized && consistent && registry.totals().active === 0) return undefined
    const stalled = [...this.#tasks].filter(([, { doneAt }]) => this.#isLong(doneAt))
    const [name, { problem }] = stalled.find(([, task]) => task.problem) ?? stalled[0] ?? [undefined, {}]
    const cannot = 'the TO cannot look for imbalances'
    if (name && !synced()) return `${cannot}: the node is not synced, and its health says why`
    if (name) return `${cannot}: ${problem ?? `its task "${name}" does not end`}`
    if (this.#isLong(this.#freshAt))
      return `${cannot}: Ethereum is not followed past block ${finalized?.number}, and the node's health says why`
    return undefined
  }
}
