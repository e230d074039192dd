/** What any holder may ask of the TO about the coins behind the token. */
import { z } from 'zod'
import { labels } from '../covenant/vault.ts'
import * as schema from '../schema.ts'
import { defineMethod } from './method.ts'

/** The proof of reserves, in sums. */
export const reserves = defineMethod({
  name: 'to.reserves',
  summary:
    'Proof of reserves: the vaults and the reserves against the token supply. `to.backing` lists the outpoints.',
  scope: 'public',
  params: z.strictObject({}),
  result: z.object({
    height: schema.height,
    finalizedBlock: z.int(),
    reservesAddress: z.string(),
    supply: schema.sats.describe("The token's proven total supply."),
    unpaidRedemptions: schema.sats.describe('Burned, and not yet paid in a block.'),
    vaults: schema.sats.describe('Active and SpentOnRebalance coins at their vault address.'),
    inTransit: schema.sats.describe('Such coins at UTA, UCA or RCA.'),
    reserves: schema.sats,
    repaymentsOwed: schema.sats
      .optional()
      .describe('Owed to depositors who burned after their coin was claimed.'),
    surplus: z.int().describe('The assets less the debts. Negative if the token is under-backed.'),
    paying: z
      .boolean()
      .optional()
      .describe('False while this node pays no redemptions. It may then count as unpaid some that are paid.'),
  }),
})

/** The proof of reserves, by outpoint. */
export const backing = defineMethod({
  name: 'to.backing',
  summary: "Every coin that backs the token: the deposits' in order of registration, then the reserves'.",
  scope: 'public',
  params: z.strictObject({
    cursor: z
      .string()
      .regex(/^(deposits|reserves):\d{1,12}$/, 'must come from an earlier page')
      .optional(),
    limit: schema.integer(1, 1000).default(100),
  }),
  result: z.object({
    items: z.array(
      schema.coin.extend({
        at: z.enum([...labels, 'reserves']),
        address: z.string(),
        depositId: schema.hash.optional(),
      }),
    ),
    next: z.string().nullable(),
  }),
})

/** Where one redemption stands. */
export const redemption = defineMethod({
  name: 'to.redemption',
  summary: 'Whether a finalized redemption is paid, and by which transaction.',
  scope: 'public',
  params: z.strictObject({ number: schema.integer(0, 2 ** 48 - 1) }),
  result: z.object({
    state: z.enum(['waiting', 'sent', 'paid']),
    txid: schema.hash
      .optional()
      .describe(
        "A sent payout's changes with its fee. A paid one's is absent if its block is pruned, or a start passed over it.",
      ),
    vout: z.int().optional(),
    height: schema.height.optional(),
    ahead: z.int().optional().describe('How many earlier redemptions are unpaid.'),
    reason: z.string().optional().describe('Why it waits.'),
  }),
})
