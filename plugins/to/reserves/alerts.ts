/** Alerts on what the reserves owe. Each has a loop of its own, so that none depends on the payouts'. */

import type { Table } from '../../../daemon/plugin.ts'
import { type Blocks, formatAmount, type Height, type UnixTime } from '../../../protocol/index.ts'
import { auditLoop, type Operator } from '../operator.ts'
import type { Proof } from './proof.ts'
import type { Queue } from './queue.ts'
import { payoutJobId } from './select.ts'

/** When this node first saw that there were `count` redemptions. */
interface Sighting {
  count: number
  height: Height
  at: UnixTime
}

const blockSeconds = 600
/** A deficit above this share of the supply is more than fees can explain. */
const criticalDeficit = 0.01

/** Alerts on the age of the oldest unpaid redemption, by blocks and by the clock, since either may stand still. */
export function watchRedemptions(operator: Operator, queue: Queue): void {
  const { registry, bitcoin, broadcaster, store, alerts, config } = operator
  const sightings: Table<Sighting> = store.table('redemptions-seen')
  const keyOf = (count: number): string => String(count).padStart(16, '0')
  let age: Blocks = Number.NaN
  operator.gauge(
    'oldest_redemption_blocks',
    'How long the oldest unpaid redemption has waited; 0 with none.',
    () => age,
  )
  operator.loop('redemption-age', async () => {
    const now = {
      count: registry.redemptionCount(),
      height: bitcoin.tip().height,
      at: Math.floor(Date.now() / 1000),
    }
    const next = await queue.lastNext()
    if (next >= now.count) {
      age = 0
      return alerts.clear('redemption-age')
    }
    if (!(await sightings.get(keyOf(now.count)))) await store.commit([sightings.put(keyOf(now.count), now)])
    let oldest = now
    for await (const [, sighting] of sightings.entries({ after: keyOf(next), limit: 1 })) oldest = sighting
    age = Math.max(now.height - oldest.height, Math.floor((now.at - oldest.at) / blockSeconds))
    if (age < config.redemption_alert_blocks) return alerts.clear('redemption-age')
    // With empty reserves, the wait is the offer of a split, then t2, then the TO's own transactions.
    const bound = config.collaborative_window_blocks + config.max_t2_blocks + config.redemption_alert_blocks
    const job = broadcaster.job(payoutJobId)
    const cause =
      queue.lastProblem() ??
      job?.problem ??
      (job ? 'no block has taken its payout' : 'the reserves do not cover it')
    await alerts.raise({
      key: 'redemption-age',
      severity: age > bound ? 'critical' : 'warning',
      message: `redemption ${next}, the oldest of ${now.count - next} unpaid, has waited ${age} blocks: ${cause}`,
    })
  })
}

/** Alerts on a negative surplus, and serves the surplus as a metric. */
export function watchSurplus(operator: Operator, proof: Proof): void {
  const { alerts } = operator
  let known = Number.NaN
  operator.gauge(
    'surplus_sats',
    'The coins behind the token, less the supply and all that is owed.',
    () => known,
  )
  auditLoop(operator, 'surplus', async () => {
    const { totals, debts, isSteady } = await proof.sums().catch((error) => {
      known = Number.NaN
      throw error
    })
    // A reorg, or the burn of an equal debt, makes a debt owed again with no event of its own.
    const alerted = new Set(alerts.list().map(({ depositId }) => depositId))
    for (const { depositId } of debts) if (!alerted.has(depositId)) operator.reconsider(depositId)
    // A node that does not pay may not know what is paid, and has an alert for that.
    if (!totals.paying) known = Number.NaN
    if (!isSteady || !totals.paying) return
    known = totals.surplus
    if (known >= 0) return alerts.clear('surplus')
    await alerts.raise({
      key: 'surplus',
      severity: -known > criticalDeficit * totals.supply ? 'critical' : 'warning',
      message: `the token is under-backed by ${formatAmount(-known)}: send that much to the reserves, ${totals.reservesAddress}`,
    })
  })
}
