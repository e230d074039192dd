import { z } from 'zod'
import * as schema from '../../protocol/schema.ts'
import { stripSpace } from '../../protocol/text.ts'

/** The `[plugins.depositor-watch]` table. */
export const depositorConfig = z
  .strictObject({
    operator_url: schema.httpUrl
      .optional()
      .describe("The TO's JSON-RPC address. An exit never needs it.")
      .meta({ secret: true }),
    oracle_urls: z
      .array(schema.httpUrl)
      .max(16, 'must list at most 16 URLs')
      .default([])
      .describe('The JSON-RPC address of each AO that new vaults name, and that is watched.')
      .meta({ secret: true }),
    oracle_pcr0s: z
      .array(schema.bytes(48))
      .max(64)
      .default([])
      .describe(
        'If any is listed, a vault is funded only while each of its AOs runs an image with one of these PCR0s.',
      ),
    oracle_pcr8s: z
      .array(schema.bytes(48))
      .max(64)
      .default([])
      .describe("The same for PCR8, which measures the certificate that signed an AO's image."),
    accept_code_hashes: z
      .array(schema.hash)
      .max(64)
      .default([])
      .describe(
        'Code hashes of a registry or token that no known release has, and that you have reviewed. Such code can take your coins.',
      ),
    accounts: z
      .array(schema.address)
      .default([])
      .describe("Ethereum accounts whose deposits are watched, besides the node's own."),
    return_address: z
      .string()
      .overwrite(stripSpace)
      .optional()
      .describe('Where the coins of new vaults go on exit, unless a deposit names another address.'),
    t1_blocks: schema
      .integer(1, 0xffff)
      .optional()
      .describe('The unbond timelock of new vaults. By default, the least that both sides allow.'),
    t2_blocks: schema
      .integer(1, 0xffff)
      .optional()
      .describe('The dispute timelock of new vaults. By default, the least that both sides allow.'),
    hop_fee_sats: schema.sats
      .default(500)
      .describe('The fee built into each pre-signed transaction of new vaults.'),
    consent_seconds: schema
      .integer(1, 30 * 86_400)
      .default(3600)
      .describe("How long the account's consent to a registration lasts. A lapsed one is signed anew."),
    cooperative_unbond: z
      .boolean()
      .default(false)
      .describe('Whether an exit first asks the TO to co-sign a direct payout, which skips t1.'),
    cooperative_wait_seconds: schema
      .integer(1, 86_400)
      .default(600)
      .describe('How long the TO has to co-sign before the node unbonds without it.'),
    accept_splits: z
      .boolean()
      .default(true)
      .describe("Whether to take the TO's offer to leave an over-seized amount in the vault."),
    oracle_check_seconds: schema
      .integer(1, 86_400)
      .default(300)
      .describe('How often each AO is asked for its attested status.'),
    oracle_lag_seconds: schema
      .integer(1, 7 * 86_400)
      .default(3600)
      .describe("How far an AO's finalized block may be behind this node's before it counts as out of sync."),
    redemption_wait_blocks: schema
      .integer(1, 0xffff)
      .default(36)
      .describe('How long a redemption may go without a confirmed payout before it is warned of.'),
    expiry_notice_seconds: schema
      .integer(0, 365 * 86_400)
      .default(7 * 86_400)
      .describe("How long before the last safe exit an AO version's expiry is warned of."),
  })
  .describe('Deposits, exits and warnings for a holder. Without keys it watches, and asks a wallet to sign.')

/** The `[plugins.depositor-watch]` table, checked. */
export type DepositorConfig = z.output<typeof depositorConfig>
