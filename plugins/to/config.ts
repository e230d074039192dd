import { z } from '../../daemon/plugin.ts'
import { maxCeremonyDeposits } from '../../protocol/index.ts'

function integer(min: number, max: number): z.ZodInt {
  const error = `must be a whole number from ${min} to ${max}`
  return z.int({ error }).min(min, error).max(max, error)
}

const sats = z.int({ error: 'must be a whole number of satoshis' }).min(0).max(21e14)
const blocks = integer(1, 0xffff)

/** The `[plugins.to]` table. */
export const toConfig = z
  .strictObject({
    min_deposit_sats: sats.default(100_000).describe('The smallest deposit that is registered.'),
    min_t1_blocks: blocks.optional().describe("The shortest t1 that is taken, if above the network's least."),
    max_t1_blocks: blocks.default(1008).describe('The longest t1 that is taken.'),
    min_t2_blocks: blocks.optional().describe("The shortest t2 that is taken, if above the network's least."),
    max_t2_blocks: blocks
      .default(2016)
      .describe('The longest t2 that is taken. Every redemption may have to wait this long.'),
    min_hop_fee_sats: sats.default(0).describe('The lowest hopFee that is taken.'),
    max_hop_fee_sats: sats
      .optional()
      .describe(
        "The highest hopFee that is taken, if below the network's most. The reserves bear it on each coin that they take.",
      ),
    unfunded_lapse_seconds: integer(1, 10 * 365 * 86_400)
      .default(14 * 86_400)
      .describe('A record that is still unfunded after this long is rejected.'),
    redemption_alert_blocks: blocks.default(12).describe('An unpaid redemption of this age raises an alert.'),
    max_ceremony_deposits: integer(1, maxCeremonyDeposits)
      .default(maxCeremonyDeposits)
      .describe('The most deposits in one ceremony.'),
    ceremonies_per_minute: integer(1, 100_000)
      .default(10)
      .describe('How many registrations a stranger may ask for from one IP address.'),
    unfunded_gas_per_day: integer(0, Number.MAX_SAFE_INTEGER)
      .default(100_000_000)
      .describe(
        "The gas that strangers' ceremonies of the last 24 hours may have cost without being funded.",
      ),
    unfunded_ceremonies_per_account: integer(1, 100_000)
      .default(3)
      .describe("How many of those may be one account's."),
    collaborative_window_blocks: integer(0, 1008)
      .default(6)
      .describe(
        'How long an over-seized depositor has to complete a split. With 0, whole coins are rebalanced at once.',
      ),
    sweep_accounts: integer(0, 10_000)
      .default(500)
      .describe('Accounts checked in turn at each finalized update, for an imbalance that no log announced.'),
  })
  .describe('The token operator.')

/** The `[plugins.to]` table, checked. */
export type ToConfig = z.output<typeof toConfig>
