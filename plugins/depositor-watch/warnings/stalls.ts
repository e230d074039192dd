/** Alerts on work that is owed, is no deposit's duty, and is not getting on. The host watches over duties. */
import type { Alert, PluginContext } from '../../../daemon/plugin.ts'

/** In polls, of 5 s by default: 10 minutes for a step that fails, and an hour for one that only waits. */
const alertAfter = { failing: 120, waiting: 720 }

/** Work that is not done yet. */
export interface Stall extends Pick<Alert, 'severity' | 'message'> {
  id: string
  /** The clocks start again when this changes. */
  step: string
  /** `failing` work is still being tried. `failed` work is not, and is an alert at once. */
  state: 'waiting' | 'failing' | 'failed'
}

interface Clocks {
  step: string
  waiting: number
  failing?: number
}

const prefix = 'stuck/'

/** Times what is not done, and keeps an alert for whatever has been at one step for too long. */
export class Stalls {
  readonly #context: Pick<PluginContext, 'alerts' | 'settings'>
  #clocks = new Map<string, Clocks>()

  constructor(context: Pick<PluginContext, 'alerts' | 'settings'>) {
    this.#context = context
  }

  /** Takes everything that is not done now. */
  async report(stalls: Stall[]): Promise<void> {
    const { alerts, settings } = this.#context
    const polls = performance.now() / settings.pollMs
    const before = this.#clocks
    this.#clocks = new Map()
    const over = new Set(alerts.list().flatMap(({ key }) => (key.startsWith(prefix) ? [key] : [])))
    for (const { id, step, state, severity, message } of stalls) {
      const key = prefix + id
      const last = before.get(id)
      // An alert that outlived a restart has had its wait.
      const start = !last && over.has(key) ? polls - alertAfter.waiting - 1 : polls
      const { waiting, failing = polls } = last?.step === step ? last : ({ waiting: start } as Clocks)
      this.#clocks.set(id, { step, waiting, failing: state === 'waiting' ? undefined : failing })
      const failsTooLong = state === 'failing' && polls - failing >= alertAfter.failing
      if (state !== 'failed' && !failsTooLong && !(polls - waiting >= alertAfter.waiting)) continue
      over.delete(key)
      await alerts.raise({ key, severity, message })
    }
    for (const key of over) await alerts.clear(key)
  }
}
