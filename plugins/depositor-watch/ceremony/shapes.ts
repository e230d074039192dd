/** What a holder is told of a ceremony. */
import { z } from 'zod'
import * as schema from '../../../protocol/schema.ts'

const { hash: id } = schema

/** A coin, by reference. */
export const outpoint = z.strictObject({ txid: schema.hash, vout: schema.integer(0, 0xffff_ffff) })

/** A ceremony. */
export const ceremonyState = z.object({
  ceremonyId: id,
  instanceId: id,
  stage: z.enum(['signing', 'registering', 'verifying', 'confirming', 'done', 'failed']),
  problem: z.string().nullable().describe('Why it failed, or why it is waiting.'),
  deposits: z.array(schema.coin.extend({ depositId: id })),
  inputs: z
    .array(outpoint)
    .describe("The funding's, which the wallet must not spend while the ceremony runs."),
  confirmations: z.int().describe('Of the least confirmed coin.'),
})
