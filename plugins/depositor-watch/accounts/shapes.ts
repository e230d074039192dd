/** What a holder is told of its deposits, and of its account's calls. */
import { z } from 'zod'
import { statuses } from '../../../protocol/registry/records.ts'
import * as schema from '../../../protocol/schema.ts'

const { hash: id, sats } = schema

/** The registry calls of one request. */
export const calls = z.object({
  amount: sats.describe('What the calls concern, in all.'),
  calls: z.array(
    z.object({
      name: z.enum(['withdraw', 'reject', 'surrender', 'reorder', 'redeem']),
      from: schema.address,
      to: schema.address,
      data: z.string(),
      hash: z.string().nullable().describe("Null if the node did not send it: the account's wallet must."),
    }),
  ),
})

/** A deposit, with what happens next. */
export const depositState = schema.coin.extend({
  depositId: id,
  instanceId: id,
  account: schema.address,
  status: z.enum(statuses),
  position: z.enum(['unknown', 'VA', 'UTA', 'UCA', 'RCA', 'spent']),
  confirmations: z.int().describe('Of the last move.'),
  moves: z.array(z.object({ name: z.string(), txid: schema.hash, height: schema.height })),
  returnAddress: z.string(),
  paidBack: z
    .boolean()
    .nullable()
    .describe('Whether a spent coin went to its return address; null if unspent or unknown.'),
  overSeizure: sats,
  signer: z.enum(['node', 'wallet']).describe('Who holds its Bitcoin key.'),
  duty: z.string().nullable().describe('What happens next.'),
  dueAt: schema.height.nullable().describe('The height at which the running timelock ends.'),
  problem: z.string().nullable(),
})
