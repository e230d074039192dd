/** What a job should pay. It depends on the height and the market alone, so a failed try never raises the next. */
import type { FeesConfig } from '../../config/fees.ts'
import type { Blocks, Height, Sats, SatsPerVbyte } from '../../protocol/units.ts'
import type { BitcoindRpc } from '../bitcoin/rpc.ts'
import type { Job } from './interface.ts'
import { splitId } from './job-store.ts'
import { type Policy, rateOf } from './policy.ts'

/** The rates of the moment. */
export interface Market {
  /** For a job with a deadline, and for one without. Neither is below `floor`. */
  urgent: SatsPerVbyte
  relaxed: SatsPerVbyte
  /** The least that the mempool takes. */
  floor: SatsPerVbyte
  /** What a replacement must add, for each of its own vbytes. */
  increment: SatsPerVbyte
}

const urgentTarget: Blocks = 2
const relaxedTarget: Blocks = 6
/** For each block that a job with no deadline waits beyond its target, since the estimate was then too low. */
const relaxedGrowth = 1.1
/** The last blocks before a deadline, which are all offered the whole budget. */
const peakBlocks: Blocks = 3

/** Before Core 30, this was the least that a node relayed, and that a replacement had to add. Many peers still ask it. */
const widelyRelayed: SatsPerVbyte = 1
/** A payment may always offer this many times the estimate, which leaves room to replace an earlier version. */
const paymentMargin = 2

/** bitcoind's estimates, where it has any. */
export type Estimates = Partial<Pick<Market, 'urgent' | 'relaxed'>>

/** Asks bitcoind. */
export async function askEstimates(rpc: BitcoindRpc): Promise<Estimates> {
  const answers = await rpc.batch<object>([
    ['estimatesmartfee', [urgentTarget]],
    ['estimatesmartfee', [relaxedTarget]],
  ])
  // A bitcoind whose estimator is off answers with an error, which has no rate either.
  const [urgent, relaxed] = (answers as { feerate?: number }[]).map(({ feerate }) =>
    feerate ? rateOf(feerate) : undefined,
  )
  return { urgent, relaxed }
}

/** The rates that follow from what bitcoind says. */
export function marketOf(config: FeesConfig, { floor, increment }: Policy, estimates: Estimates): Market {
  const { urgent = config.fallback_sats_per_vbyte, relaxed = config.fallback_sats_per_vbyte } = estimates
  return {
    urgent: Math.max(floor, urgent, widelyRelayed),
    relaxed: Math.max(floor, relaxed),
    floor,
    increment: Math.max(increment, widelyRelayed),
  }
}

/** The rate at which a job starts. */
export const goingRate = (market: Market, { deadline }: Job): SatsPerVbyte =>
  deadline === undefined ? market.relaxed : market.urgent

/** The most that may be paid to save `atStake`. */
export function budgetOf(config: FeesConfig, atStake: Sats): Sats {
  const share = Math.floor((atStake * config.budget_percent) / 100)
  return Math.min(config.max_budget_sats, Math.max(config.min_budget_sats, share))
}

/**
 * The most that a job may pay. A payment is owed whatever it is worth, and others may queue behind it, so
 * its budget grows with its size and the market, where those are known.
 */
export function budgetFor(config: FeesConfig, job: Job, now?: { market: Market; vsize: number }): Sats {
  if (job.id === splitId) return job.atStake
  const budget = budgetOf(config, job.atStake)
  if (job.kind !== 'payment' || !now) return budget
  // One with a deadline climbs all the way to its budget, and one without only while blocks pass it over.
  const creep = job.deadline === undefined ? config.cover_sats_per_vbyte : 0
  const rate = Math.max(creep, paymentMargin * goingRate(now.market, job))
  return Math.min(config.max_budget_sats, Math.max(budget, Math.ceil(rate * now.vsize)))
}

/** The rate to offer while the tip is at `height`, for a job that has waited from `since`. Never above `ceiling`. */
export function rateAt(
  height: Height,
  market: Market,
  { since, deadline, ceiling }: { since: Height; deadline?: Height; ceiling: SatsPerVbyte },
): SatsPerVbyte {
  const waited = Math.max(0, height - since)
  if (deadline === undefined)
    return Math.min(ceiling, market.relaxed * relaxedGrowth ** Math.max(0, waited - relaxedTarget))
  const chances = deadline - since
  const climb = chances - Math.min(peakBlocks, Math.ceil(chances / 3))
  if (waited >= climb || market.urgent >= ceiling) return ceiling
  // By a constant factor: a budget is often a thousand times the going rate, and even steps would waste it.
  return market.urgent * (ceiling / market.urgent) ** (waited / climb)
}
