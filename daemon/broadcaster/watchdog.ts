/** Raises the broadcaster's alerts on a timer of its own, so that a round that fails or hangs cannot hide them. */
import type { Alerts } from '../alerts.ts'
import type { Health } from '../health.ts'
import { startLoop } from '../loop.ts'
import type { Parts } from './parts.ts'
import type { Rounds } from './rounds.ts'
import type { Splitter } from './splitter.ts'
import { stuckKey, warnOfShortfall, warnOfStuckJobs } from './warnings.ts'

/** What the watchdog watches, and where it reports. */
export interface Watched {
  rounds: Rounds
  splitter: Splitter
  alerts: Alerts
  health: Health
  pollMs: number
  patienceMs?: number
}

/** The running watchdog. */
export interface Watchdog {
  /** What has kept every job from being worked on for too long, if anything has. */
  stall(): string | undefined
  /** Brings the alerts up to date now. */
  check(): Promise<void>
  stop(): Promise<void>
}

const longestTickMs = 5000

/** Twelve polls, but long enough for a restart of bitcoind, and far less than a block. */
const patienceOf = (pollMs: number): number => Math.min(120_000, Math.max(15_000, 12 * pollMs))

/** Starts it. */
export function startWatchdog({ config, jobStore, pool, keys, logger }: Parts, watched: Watched): Watchdog {
  const { rounds, splitter, alerts, health, pollMs, patienceMs = patienceOf(pollMs) } = watched
  // A restart mends nothing by itself, so the alert stands until each job has had a try that went well.
  if (alerts.list().some(({ key }) => key === stuckKey))
    for (const entry of jobStore.submitted())
      entry.trouble = { at: Number.NEGATIVE_INFINITY, height: entry.since }

  function stall(): string | undefined {
    const found = rounds.stall()
    return found && performance.now() - found.at >= patienceMs ? found.problem : undefined
  }

  async function check(): Promise<void> {
    const clock = { height: rounds.height(), now: performance.now(), patienceMs, stall: stall() }
    if (clock.stall) health.report('broadcaster', clock.stall)
    await Promise.all([
      warnOfStuckJobs(alerts, jobStore.submitted(), clock),
      keys &&
        pool.isKnown &&
        warnOfShortfall(alerts, config, splitter.need(), { ...keys, coins: pool.all() }),
    ])
  }

  const { stop } = startLoop({
    pollMs: Math.min(pollMs, longestTickMs),
    run: check,
    onError: (error) => logger.error({ err: error }, "the broadcaster's alerts could not be stored"),
  })
  return { stall, check, stop }
}
