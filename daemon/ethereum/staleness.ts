import type { Alerts } from '../alerts.ts'
import type { Health } from '../health.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Registry } from './interface.ts'

const key = 'ethereum.stale'
/** Two minutes by default: enough for a node that was off to catch up. */
const patiencePolls = 24
const longestPatienceMs = 300_000
const causes = ['ethereum.finality', 'ethereum.registry']

/**
 * Alerts while the index stands at an old block. Roles go on acting on that view, and so owe nothing that a watchdog
 * could see, though a new deposit or a burn may have a deadline running. Its own timer outlasts an update that hangs.
 */
export function watchStaleness(options: {
  registry: Pick<Registry, 'view'>
  health: Health
  alerts: Alerts
  pollMs: number
}): Loop {
  const { registry, health, alerts, pollMs } = options
  const patienceMs = Math.min(patiencePolls * pollMs, longestPatienceMs)
  let freshAt = performance.now()
  return startLoop({
    pollMs,
    async run() {
      const { finalized, fresh } = registry.view()
      // With no block yet no role acts, and the host's watchdog says so.
      if (fresh || !finalized) {
        freshAt = performance.now()
        return alerts.clear(key)
      }
      if (performance.now() - freshAt < patienceMs) return
      const problems = health
        .checks()
        .flatMap(({ name, problem }) => (causes.includes(name) && problem) || [])
      const cause = problems.join('; ') || 'the index is still catching up'
      const message = `the registry is not followed past block ${finalized.number}, so no new deposit or status is seen: ${cause}`
      await alerts.raise({ key, severity: 'critical', message })
    },
    // Only the store can fail here, and that stops the daemon.
    onError() {},
  })
}
