import { z } from 'zod'
import * as schema from '../protocol/schema.ts'

const between = (min: number, max: number): z.ZodNumber => {
  const error = `must be a number from ${min} to ${max}`
  return z.number({ error }).min(min, error).max(max, error)
}

/** The `[fees]` table: what the node may pay Bitcoin's miners. */
export const feesConfig = z
  .strictObject({
    budget_percent: between(0.01, 100)
      .default(20)
      .describe('The most that one transaction may pay, in percent of what is lost if it misses.'),
    min_budget_sats: schema.sats
      .default(10_000)
      .describe('The least budget, so that a transaction of little worth can still confirm.'),
    max_budget_sats: schema
      .integer(1000, 100_000_000)
      .default(1_000_000)
      .describe('The greatest budget, whatever is at stake. It also bounds the fee of a payout.'),
    fallback_sats_per_vbyte: between(0.1, 10_000)
      .default(5)
      .describe('The rate to start from while bitcoind has no estimate.'),
    cover_sats_per_vbyte: between(1, 10_000)
      .default(200)
      .describe('An alert stands while the fee coins could not pay this rate for all that is at risk.'),
    reserve_percent: between(0, 100)
      .default(50)
      .describe(
        'How much of that cover is kept for urgent transactions: payouts and claims wait rather than spend it.',
      ),
    max_coins: schema
      .integer(1, 10_000)
      .default(500)
      .describe('How many fee coins are cut ahead of need at most. Each urgent transaction needs its own.'),
  })
  .refine((table) => table.min_budget_sats <= table.max_budget_sats, {
    path: ['min_budget_sats'],
    error: 'must not be above max_budget_sats',
  })

/** The checked `[fees]` table. */
export type FeesConfig = z.output<typeof feesConfig>
