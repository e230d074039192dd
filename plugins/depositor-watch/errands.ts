import { type PluginContext, Refusal } from '../../daemon/plugin.ts'
import { messageOf } from '../../protocol/errors.ts'

/** In polls: how long until a call that worked is made again, and the longest wait after failures. */
const repeatPolls = 16

interface Errand {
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
export class Errands {
  readonly #pollMs: number
  readonly #logger: PluginContext['logger']
  readonly #errands = new Map<string, Errand>()

  constructor(pollMs: number, logger: PluginContext['logger']) {
    this.#pollMs = pollMs
    this.#logger = logger
  }

  /** Runs the task, unless it is running or ran lately. It never throws: a failure becomes the subject's problem. */
  async run(subject: string, name: string, task: () => Promise<unknown>): Promise<void> {
    const last = this.#errands.get(subject)
    if (last?.running) return
    const errand = last?.name === name ? last : { name, running: false, notBefore: 0, failures: 0 }
    if (performance.now() < errand.notBefore) return
    this.#errands.set(subject, errand)
    errand.running = true
    let polls = repeatPolls
    try {
      await task()
      Object.assign(errand, { failures: 0, problem: undefined })
    } catch (error) {
      const problem = problemOf(error)
      if (problem !== errand.problem)
        this.#logger.warn(
          { subject, ...(error instanceof Refusal ? {} : { err: error }) },
          `${name} must wait: ${problem}`,
        )
      errand.problem = problem
      polls = Math.min(2 ** errand.failures++ / 2, repeatPolls)
    }
    errand.notBefore = performance.now() + polls * this.#pollMs
    errand.running = false
  }

  /** Why the subject's last errand failed, if it did. */
  problem(subject: string): string | undefined {
    return this.#errands.get(subject)?.problem
  }

  /** Lets the subject's next errand run at once. */
  forget(subject: string): void {
    if (!this.#errands.get(subject)?.running) this.#errands.delete(subject)
  }
}
