import { setImmediate as nextTurn } from 'node:timers/promises'
import { messageOf } from '../../protocol/errors.ts'
import type { DepositId, Height } from '../../protocol/units.ts'
import type { Duty } from './interface.ts'

/** How many of one plugin's deposits are looked at together. */
const concurrency = 16

/** What an agenda works with. */
export interface AgendaOptions {
  /** Whether a role may act now. */
  ready(): boolean
  /** Looks at one deposit. It must settle, if only by timing out. */
  consider(id: DepositId): Promise<Duty | undefined>
  /** Told after each look, since {@link Agenda.failures} may have changed. */
  report(): void
}

/** One plugin's standing duties, and the deposits that it must look at. A block costs what it wakes, not what stands. */
export class Agenda {
  readonly duties = new Map<DepositId, Duty>()
  /** The deposits whose last look failed, and why. */
  readonly failures = new Map<DepositId, string>()
  readonly #options: AgendaOptions
  readonly #urgent = new Set<DepositId>()
  readonly #routine = new Set<DepositId>()
  readonly #running = new Map<DepositId, Promise<void>>()
  /** Woken while being looked at: the look may have read the state from before. */
  readonly #stale = new Set<DepositId>()
  readonly #timers = new Map<Height, Set<DepositId>>()
  readonly #polled = new Set<DepositId>()
  #height: Height = 0
  #stopped = false

  constructor(options: AgendaOptions) {
    this.#options = options
  }

  /** Queues a deposit. Urgent ones, and those with a deadline, go ahead of all others. */
  wake(id: DepositId, urgent = false): void {
    if (this.#running.has(id)) this.#stale.add(id)
    else if (urgent || this.duties.get(id)?.deadline !== undefined) {
      this.#routine.delete(id)
      this.#urgent.add(id)
    } else if (!this.#urgent.has(id)) this.#routine.add(id)
  }

  /** Queues the duties whose height has come. */
  reach(height: Height): void {
    this.#height = height
    this.#wakeAll([...this.#timers].flatMap(([at, ids]) => (at <= height ? [...ids] : [])))
  }

  /** Queues the duties that asked to be polled, and the deposits whose last look failed. */
  poll(): void {
    this.#wakeAll([...this.#polled, ...this.failures.keys()])
  }

  /** Queues every standing duty: after a reorg, one that was due may no longer be. */
  review(): void {
    this.#wakeAll([...this.duties.keys()])
  }

  /** Starts on what is queued. */
  work(): void {
    while (!this.#stopped && this.#running.size < concurrency && this.#options.ready()) {
      const queue = this.#urgent.size > 0 ? this.#urgent : this.#routine
      const { value: id } = queue.values().next()
      if (id === undefined) return
      queue.delete(id)
      this.#running.set(id, this.#look(id))
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true
    await Promise.all(this.#running.values())
  }

  #wakeAll(ids: DepositId[]): void {
    const deadline = (id: DepositId): number => this.duties.get(id)?.deadline ?? Number.MAX_SAFE_INTEGER
    for (const id of ids.sort((a, b) => deadline(a) - deadline(b))) this.wake(id)
  }

  async #look(id: DepositId): Promise<void> {
    // Index reads need no I/O, so without this a long queue would starve every other task.
    await nextTurn()
    const heightBefore = this.#height
    try {
      if (!this.#options.ready()) this.#stale.add(id)
      else {
        const duty = await this.#options.consider(id)
        this.#file(id, duty)
        this.failures.delete(id)
        if (duty?.wakeAt !== undefined && duty.wakeAt > heightBefore && duty.wakeAt <= this.#height)
          this.#stale.add(id)
      }
    } catch (error) {
      this.failures.set(id, messageOf(error))
    }
    this.#options.report()
    this.#running.delete(id)
    if (this.#stale.delete(id)) this.wake(id)
    this.work()
  }

  #file(id: DepositId, duty: Duty | undefined): void {
    const oldTimer = this.duties.get(id)?.wakeAt
    if (oldTimer !== undefined) {
      this.#timers.get(oldTimer)?.delete(id)
      if (this.#timers.get(oldTimer)?.size === 0) this.#timers.delete(oldTimer)
    }
    this.duties.delete(id)
    this.#polled.delete(id)
    if (!duty) return
    this.duties.set(id, duty)
    if (duty.poll) this.#polled.add(id)
    if (duty.wakeAt !== undefined)
      this.#timers.set(duty.wakeAt, (this.#timers.get(duty.wakeAt) ?? new Set()).add(id))
  }
}
