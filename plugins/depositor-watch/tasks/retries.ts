import type { PluginContext } from '../../../daemon/plugin.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'

/** In polls: how long until a call that worked is made again, and the longest wait after failures. */
const repeatPolls = 16

interface Attempt {
  name: string
  running: boolean
  notBefore: number
  failures: number
  problem?: string
}

/** What a holder may be told of a failure. */
export function problemOf(error: unknown): string {
  return error instanceof Refusal ? messageOf(error) : 'an internal error: see the log'
}

/** Paces the calls that are repeated until the chains show their effect. A ceremony or a deposit has one at a time. */
export class Retries {
  readonly #pollMs: number
  readonly #logger: PluginContext['logger']
  readonly #attempts = new Map<string, Attempt>()

  constructor(pollMs: number, logger: PluginContext['logger']) {
    this.#pollMs = pollMs
    this.#logger = logger
  }

  /** Runs the task, unless it is running or ran lately. It never throws: a failure becomes the subject's problem. */
  async run(subject: string, name: string, task: () => Promise<unknown>): Promise<void> {
    const last = this.#attempts.get(subject)
    if (last?.running) return
    const attempt = last?.name === name ? last : { name, running: false, notBefore: 0, failures: 0 }
    if (performance.now() < attempt.notBefore) return
    this.#attempts.set(subject, attempt)
    attempt.running = true
    let polls = repeatPolls
    try {
      await task()
      Object.assign(attempt, { failures: 0, problem: undefined })
    } catch (error) {
      const problem = problemOf(error)
      if (problem !== attempt.problem)
        this.#logger.warn(
          { subject, ...(error instanceof Refusal ? {} : { err: error }) },
          `${name} must wait: ${problem}`,
        )
      attempt.problem = problem
      polls = Math.min(2 ** attempt.failures++ / 2, repeatPolls)
    }
    attempt.notBefore = performance.now() + polls * this.#pollMs
    attempt.running = false
  }

  /** Why the subject's last call failed, if it did. */
  problem(subject: string): string | undefined {
    return this.#attempts.get(subject)?.problem
  }

  /** Lets the subject's next call run at once. */
  forget(subject: string): void {
    if (!this.#attempts.get(subject)?.running) this.#attempts.delete(subject)
  }
}
