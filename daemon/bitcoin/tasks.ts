import type { Logger } from 'pino'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Alarm, Reports } from './reports.ts'
import type { Waiters } from './waiters.ts'

/** Work that is over sooner than this is routine, and does not show in the health. */
const routineMs = 500
/** The health logs each change, so progress is told no more often than this. */
const progressMs = 10_000

/** One check of the health, for work that may take long or fail. */
export class Activity {
  readonly #name: string
  readonly #reports: Reports
  readonly #pending: () => string | undefined
  #timer: NodeJS.Timeout | undefined
  #hasFailed = false
  #isShown = false

  constructor(name: string, reports: Reports, pending: () => string | undefined) {
    this.#name = name
    this.#reports = reports
    this.#pending = pending
  }

  /** From now on, what is pending shows if it lasts. */
  begin(afterMs = routineMs): void {
    this.#timer ??= setTimeout(() => {
      const pending = this.#pending()
      this.#isShown = pending !== undefined
      if (!this.#hasFailed) this.#reports.well(this.#name, pending)
      this.#timer = undefined
      this.begin(this.#isShown ? progressMs : routineMs)
    }, afterMs).unref()
  }

  /** The work goes on, so an earlier failure is over. */
  progressed(): void {
    if (this.#hasFailed) this.#reports.well(this.#name, this.#pending())
    this.#hasFailed = false
  }

  /** A stretch of work has ended well, though some may be left. */
  rest(): void {
    this.progressed()
    if (this.#pending() !== undefined) return
    this.stop()
    this.#reports.well(this.#name)
  }

  fail(error: unknown, alarm: Alarm): void {
    this.#hasFailed = true
    this.stop()
    this.#reports.ill(this.#name, messageOf(error), alarm)
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
  }
}

/** One run of a task. */
export interface Round {
  signal: AbortSignal
  /** A step has worked, so a long run need not end before an earlier failure leaves the health. */
  progressed(): void
}

/** One of the follower's loops. */
export interface Task {
  /** Of its check in the health. */
  name: string
  run(round: Round): Promise<void>
  pending(): string | undefined
  severity: Alarm['severity']
  /** Those who hear of its failures. */
  waiting?: Waiters[]
}

/** Runs a task at each poll and wake-up. Its failures and its backlog show in the health. */
export function startTask(parts: { reports: Reports; logger: Logger; pollMs: number }, task: Task): Loop {
  const { name, severity, waiting = [] } = task
  const activity = new Activity(name, parts.reports, task.pending)
  let hasWorked = false
  const loop = startLoop({
    pollMs: parts.pollMs,
    async run(signal) {
      activity.begin()
      await task.run({ signal, progressed: () => activity.progressed() })
      hasWorked = true
      activity.rest()
    },
    onError(error) {
      if (!(error instanceof Refusal)) parts.logger.error({ err: error }, `${name} failed`)
      // What has never worked is more likely set up wrong than out for a moment.
      activity.fail(error, { severity, atOnce: !hasWorked })
      for (const waiters of waiting) waiters.failAll(error)
    },
  })
  return { wake: loop.wake, stop: () => loop.stop().finally(() => activity.stop()) }
}
