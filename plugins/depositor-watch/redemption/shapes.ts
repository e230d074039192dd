/** What a holder is told of a redemption, before its burn and after. */
import { z } from 'zod'
import * as schema from '../../../protocol/schema.ts'

const { sats } = schema

/** What a burn would get. */
export const redemptionQuote = z.object({
  minimum: sats.describe("The registry's least redemption; 0 if it has none."),
  fee: sats.describe("The registry's fee, which comes out of the amount."),
  payout: sats.describe('What the TO must pay.'),
  warnings: z
    .array(z.string())
    .describe("Why it may not be paid: by the TO's word its reserves are short, or it cannot be asked."),
  firstNumber: z.int().describe('The redemption gets this number or a later one.'),
})

/** A finalized redemption. */
export const redemptionState = z.object({
  number: z.int(),
  account: schema.address,
  amount: sats.describe('What the TO must pay.'),
  address: z.string(),
  state: z
    .enum(['waiting', 'sent', 'paid', 'unknown'])
    .describe(
      "`sent` and `paid` are as this node's bitcoind shows them. `unknown`: it may have been paid in a block that was not searched.",
    ),
  txid: schema.hash.nullable().describe("A sent payout's changes with its fee."),
  vout: z.int().nullable(),
  height: schema.height.nullable(),
  confirmations: z.int(),
  ahead: z.int().nullable().describe("How many earlier redemptions are unpaid, by the TO's word."),
  problem: z.string().nullable(),
})

/** One of {@link redemptionState}. */
export type RedemptionState = z.output<typeof redemptionState>
