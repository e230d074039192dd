/** The broadcaster's alerts. They are worked out from memory alone, so that they need no round, bitcoind or block. */
import type { FeesConfig } from '../../config/fees.ts'
import type { Blocks, Coin, Height } from '../../protocol/units.ts'
import type { Alerts } from '../alerts.ts'
import { coverOf, type Need, shortfallOf, worthOf } from './fee-reserve.ts'
import { byUrgency, type Entry } from './job-store.ts'

/** The alert about jobs that do not progress. */
export const stuckKey = 'broadcast-stuck'

/** A problem may last this long, with a deadline and without. */
const troubleBlocks = { urgent: 3, relaxed: 6 }
/**
 * A job with no deadline that waits its turn for a coin needs a block, so it gets this many times the usual patience.
 * That is an hour by default: one block in three takes over ten minutes, and one in 400 over an hour.
 */
const turnFactor = 60
/** A job in the mempool that no block takes: one with a deadline has half of its time, but at least the first of these. */
const passedOver: Record<'urgent' | 'relaxed', Blocks> = { urgent: 3, relaxed: 36 }

/** Warns while the fee coins, largest first, could not cover what is at risk. */
export function warnOfShortfall(
  alerts: Alerts,
  config: FeesConfig,
  need: Need,
  pool: { coins: Coin[]; address: string },
): Promise<void> {
  const key = 'fee-coins'
  const shortfall = shortfallOf(config, need, pool)
  if (!shortfall) return alerts.clear(key)
  const severity = worthOf(pool.coins, coverOf(config, need)) === 0 ? 'critical' : 'warning'
  return alerts.raise({ key, severity, message: `${shortfall.problem}: ${shortfall.mend}` })
}

/** What a job's progress is judged by. */
export interface Clock {
  height: Height
  now: number
  patienceMs: number
  /** What has kept all jobs from being worked on for longer than that. */
  stall?: string
}

/** Why a job is stuck, if it is. */
export function stuckOf(entry: Entry, clock: Clock): { reason: string; isCritical: boolean } | undefined {
  const { job, since, problem, trouble, starved } = entry
  const { height, now, patienceMs, stall } = clock
  const { deadline } = job
  const isUrgent = deadline !== undefined
  const pace = isUrgent ? 'urgent' : 'relaxed'
  if (stall) return { reason: stall, isCritical: isUrgent }
  const isHalfGone = isUrgent && height + 1 >= (since + deadline) / 2
  if (trouble) {
    const waitMs = starved && !isUrgent ? turnFactor * patienceMs : patienceMs
    const hasLasted = now - trouble.at >= waitMs || height - trouble.height >= troubleBlocks[pace]
    const reason = problem ?? 'it has not been tried since the node started'
    if (isHalfGone || hasLasted) return { reason, isCritical: isUrgent }
  }
  if (height - since < passedOver[pace] || (isUrgent && !isHalfGone)) return undefined
  const reason = problem ?? `no block since ${since} has taken it`
  return { reason, isCritical: isUrgent && height + troubleBlocks.urgent >= deadline }
}

/** Warns while any job is stuck, naming the worst. */
export function warnOfStuckJobs(alerts: Alerts, entries: Entry[], clock: Clock): Promise<void> {
  const stuck = entries.flatMap((entry) => {
    const found = stuckOf(entry, clock)
    return found ? [{ entry, ...found }] : []
  })
  // Not by whose turn it is, or the message would change with each round.
  const [first] = stuck.sort(
    (a, b) =>
      Number(b.isCritical) - Number(a.isCritical) || byUrgency({ job: a.entry.job }, { job: b.entry.job }),
  )
  if (!first) return alerts.clear(stuckKey)
  const { id, deadline } = first.entry.job
  const due = deadline === undefined ? '' : ` must confirm by block ${deadline} and`
  const others = stuck.length > 1 ? ', like other jobs' : ''
  const message = `${id}${due} is stuck${others}: ${first.reason}`
  return alerts.raise({ key: stuckKey, severity: first.isCritical ? 'critical' : 'warning', message })
}
