import type { Logger } from 'pino'
import type { Alerts } from '../alerts.ts'
import type { Health } from '../health.ts'

const alertPrefix = 'bitcoind:'

/** How a problem is raised as an alert. */
export interface Alarm {
  severity: 'warning' | 'critical'
  /** Otherwise it must last first, since most outages mend themselves. */
  atOnce?: boolean
}

interface Parts {
  health: Health
  alerts: Alerts | undefined
  logger: Logger
  patienceMs: number
}

/** Puts the follower's problems in the health, and those that last in an alert. */
export class Reports {
  readonly #parts: Parts
  readonly #since = new Map<string, number>()

  constructor(parts: Parts) {
    this.#parts = parts
    // What is still wrong is raised again. What is not may be of a check or a bitcoind that no longer exists.
    for (const { key } of parts.alerts?.list() ?? [])
      if (key.startsWith(alertPrefix)) this.#save(parts.alerts?.clear(key))
  }

  /** Says that a check is well, or with `pending` that it is only busy. */
  well(name: string, pending?: string): void {
    const { health, alerts } = this.#parts
    health.report(name, pending)
    if (this.#since.delete(name)) this.#save(alerts?.clear(alertPrefix + name))
  }

  /** To be called again for as long as the problem lasts. */
  ill(name: string, problem: string, { severity, atOnce }: Alarm): void {
    const { health, alerts, patienceMs } = this.#parts
    const since = this.#since.get(name) ?? Date.now()
    this.#since.set(name, since)
    health.report(name, problem)
    if (atOnce || Date.now() - since >= patienceMs)
      this.#save(alerts?.raise({ key: alertPrefix + name, severity, message: `${name}: ${problem}` }))
  }

  #save(write: Promise<void> | undefined): void {
    write?.catch((err) => this.#parts.logger.error({ err }, 'an alert could not be stored'))
  }
}
