/** What a holder, or its wallet, asks of its own node. */
import { z } from 'zod'
import { defineMethod } from '../../protocol/api/method.ts'
import { maxCeremonyDeposits } from '../../protocol/covenant/ceremony.ts'
import * as schema from '../../protocol/schema.ts'
import { calls, depositState } from './accounts/shapes.ts'
import { ceremonyState, outpoint } from './ceremony/shapes.ts'
import { recoveryFile } from './recovery/shapes.ts'
import { redemptionQuote, redemptionState } from './redemption/shapes.ts'

const { hash: id, sats } = schema
const bitcoinAddress = z.string().max(200)
const transaction = z.string().max(1_000_000)
const depositIds = z.array(id).min(1).max(256)
const paging = { cursor: z.string().max(64).optional(), limit: schema.integer(1, 500).default(100) }
const page = <Item extends z.ZodType>(item: Item) =>
  z.object({ items: z.array(item), next: z.string().nullable() })
const dryRun = z.boolean().default(false).describe('Check it and give the calls, but send nothing.')
const force = z.boolean().default(false).describe('Go ahead though it may lose money.')
const account = schema.address
  .optional()
  .describe("By default the node's own, or else the only one in its config.")

/** Ceremony step 2. */
export const open = defineMethod({
  name: 'depositor.open',
  summary:
    "Checks the registry's code, the TO's terms and each AO's attestation, and gives a vault. Pay it only through depositor.deposit.",
  scope: 'wallet',
  params: z.strictObject({
    account,
    depositorKey: schema.key.optional().describe("A wallet's key. By default, the node's."),
    returnAddress: bitcoinAddress.optional(),
    t1: schema.instance.shape.t1.optional(),
    t2: schema.instance.shape.t2.optional(),
    hopFee: sats.optional(),
    oracleKeys: schema.instance.shape.oracleKeys.optional().describe('By default, every configured AO.'),
  }),
  result: z.object({
    instanceId: id,
    instance: schema.instance,
    vaultAddress: z.string(),
    vaultScript: schema.script,
    returnAddress: z.string(),
    minDeposit: sats,
    maxDeposits: z.int(),
    exitSeconds: z.int(),
    oracles: z
      .array(z.object({ key: schema.key, pcr0: z.string(), pcr8: z.string(), expiry: schema.unixTime }))
      .optional()
      .describe("What each AO attests. Its expiry is the registry's date, or a fork that its image lacks."),
    adapters: z
      .array(z.object({ adapter: schema.address, source: schema.address }))
      .optional()
      .describe(
        'Where tokens count outside the wallet. Tokens placed there rest on code that is not checked.',
      ),
  }),
})

/** Ceremony steps 3 to 5, which the node then takes by itself. */
export const deposit = defineMethod({
  name: 'depositor.deposit',
  summary:
    'Starts a ceremony. The node broadcasts the funding once every record is verified. Safe to repeat.',
  scope: 'wallet',
  params: z.strictObject({
    instanceId: id,
    funding: transaction.optional().describe('A signed transaction or PSBT that has not been broadcast.'),
    coins: z
      .array(outpoint)
      .min(1)
      .max(maxCeremonyDeposits)
      .optional()
      .describe('Instead of funding: coins that are already at the vault.'),
  }),
  result: ceremonyState,
})

/** One ceremony. */
export const ceremony = defineMethod({
  name: 'depositor.ceremony',
  summary: 'How far a ceremony has come.',
  scope: 'read',
  params: z.strictObject({ ceremonyId: id }),
  result: ceremonyState,
})

/** Every ceremony. */
export const ceremonies = defineMethod({
  name: 'depositor.ceremonies',
  summary: "This node's ceremonies.",
  scope: 'read',
  params: z.strictObject(paging),
  result: page(ceremonyState),
})

/** Gives up a ceremony. */
export const cancel = defineMethod({
  name: 'depositor.cancel',
  summary: 'Ends a ceremony whose funding the node has not yet broadcast.',
  scope: 'wallet',
  params: z.strictObject({ ceremonyId: id }),
  result: ceremonyState,
})

/** The holder's deposits. */
export const deposits = defineMethod({
  name: 'depositor.deposits',
  summary: "The watched accounts' deposits, in order of registration, with what happens next.",
  scope: 'read',
  params: z.strictObject(paging),
  result: page(depositState),
})

/** The holder's accounts. */
export const accounts = defineMethod({
  name: 'depositor.accounts',
  summary: 'The watched accounts, with their rebalance order, and coins at their vaults that have no record.',
  scope: 'read',
  params: z.strictObject(paging),
  result: page(
    z.object({
      account: schema.address,
      signer: z.enum(['node', 'wallet']),
      active: sats,
      order: z.array(id),
      tokens: sats.nullable().describe('Inside the perimeter, unproven. Null if Ethereum does not answer.'),
      strays: z.array(schema.coin.extend({ instanceId: id })),
    }),
  ),
})

/** What a wallet that keeps its own keys must sign. */
export const requests = defineMethod({
  name: 'depositor.requests',
  summary: 'What a wallet must sign now for a ceremony or a deposit. Only what is safe to sign is given.',
  scope: 'wallet',
  params: z.strictObject({
    id: id.describe('A ceremony or a deposit.'),
    feeRate: z.number().min(1).max(10_000).default(5).describe('For a finalize, in sat/vB.'),
  }),
  result: z.object({
    psbts: z.array(z.object({ name: z.string(), depositId: id, psbt: z.string() })),
    consent: z.record(z.string(), z.unknown()).nullable().describe('EIP-712 data for the account to sign.'),
    feeChild: z
      .string()
      .nullable()
      .describe("A PSBT that spends the exit's anchor, to join with the wallet's coins."),
  }),
})

/** The answer to {@link requests}. */
export const submit = defineMethod({
  name: 'depositor.submit',
  summary:
    "Takes a wallet's signatures for what depositor.requests gave, in any order and over any number of calls.",
  scope: 'wallet',
  params: z.strictObject({
    id: id.describe('A ceremony or a deposit.'),
    psbts: z
      .array(z.string().max(10_000))
      .max(4 * maxCeremonyDeposits)
      .default([]),
    consent: schema.ethBytesUpTo(2048).optional(),
    feeChild: transaction.optional().describe('The signed child, as a transaction or a PSBT.'),
  }),
  result: z.object({ accepted: z.literal(true) }),
})

/** The exit. */
export const withdraw = defineMethod({
  name: 'depositor.withdraw',
  summary: 'Burns against Active deposits and rejects Pending ones. Once that is final, the coins go home.',
  scope: 'wallet',
  params: z.strictObject({ depositIds, cooperative: z.boolean().optional(), force, dryRun }),
  result: calls,
})

/** The first half of the way out for a coin that is gone. */
export const surrender = defineMethod({
  name: 'depositor.surrender',
  summary: 'Drops Active records whose coins the TO holds, so that their tokens can be redeemed.',
  scope: 'wallet',
  params: z.strictObject({ depositIds, force, dryRun }),
  result: calls,
})

/** The second half. */
export const redeem = defineMethod({
  name: 'depositor.redeem',
  summary: "Burns tokens that no Active deposit needs, for bitcoin from the TO's reserves.",
  scope: 'wallet',
  params: z.strictObject({
    account,
    amount: sats,
    address: bitcoinAddress.optional(),
    force,
    dryRun,
    maxFee: sats
      .optional()
      .describe("Refuse if the registry's fee is higher, such as than a dry run showed."),
  }),
  result: calls.extend({
    address: z.string().describe('Where the TO is to pay.'),
    ...redemptionQuote.partial().shape,
  }),
})

/** One redemption. */
export const redemption = defineMethod({
  name: 'depositor.redemption',
  summary: "Whether a watched account's finalized redemption is paid, and by which transaction.",
  scope: 'read',
  params: z.strictObject({ number: schema.integer(0, 2 ** 48 - 1) }),
  result: redemptionState,
})

/** Every redemption. */
export const redemptions = defineMethod({
  name: 'depositor.redemptions',
  summary: "The watched accounts' finalized redemptions, oldest first. The cursor is a redemption's number.",
  scope: 'read',
  params: z.strictObject(paging),
  result: page(redemptionState).extend({
    burning: z.string().nullable().describe("The hash of the node's own redeem call, until it is final."),
  }),
})

/** The rebalance order. */
export const reorder = defineMethod({
  name: 'depositor.reorder',
  summary: 'Puts these Active deposits first in the order of rebalancing. The others keep their order.',
  scope: 'wallet',
  params: z.strictObject({ depositIds, dryRun }),
  result: calls,
})

/** The exit without bsad. */
export const recovery = defineMethod({
  name: 'depositor.recovery',
  summary: "A deposit's recovery file, from which Bitcoin Core alone can exit. It holds no secret.",
  scope: 'read',
  params: z.strictObject({ depositId: id }),
  result: recoveryFile,
})
