/** The objects that the daemon's methods return. They describe what the chains allow, which is more than a ceremony accepts. */
import { z } from 'zod'
import { severities } from '../../config/alerts.ts'
import { labels } from '../../protocol/covenant/vault.ts'
import { changeKinds, statuses } from '../../protocol/registry/records.ts'
import type { Address } from '../../protocol/units.ts'
import type { EventData, EventName } from '../events.ts'

// The indexes hold clean values, so these skip the cleaning that the schemas of input do on every field.
const hex = z.string().regex(/^[0-9a-f]*$/)
const hash = z.string().regex(/^[0-9a-f]{64}$/)
const signature = z.string().regex(/^[0-9a-f]{128}$/)
const address = z.string().regex(/^0x[0-9a-f]{40}$/) as z.ZodType<Address, string>

/** A record's status in the finalized registry. */
export const status = z.enum(statuses)
const position = z.enum(['unknown', ...labels, 'spent'])

/** The nodes of the state diagram: a position, with `spent` told apart by the path that the coin took. */
export const places = ['unknown', ...labels, 'depositor', 'operator', 'elsewhere'] as const
/** One of {@link places}. */
export const place = z.enum(places)

const moveName = z.enum([
  'funding',
  'unbond',
  'challenge',
  'rebalance',
  'resolveChallenge',
  'resolveRebalance',
  'finalize',
  'claim',
  'cooperative',
  'split',
  'other',
])

/** A deposit on both chains. */
export const deposit = z.object({
  depositId: hash,
  number: z.int(),
  account: address,
  instanceId: hash,
  txid: hash,
  vout: z.int(),
  amount: z.number(),
  status,
  position: position.nullable().describe('Null until the coin has been looked for.'),
  place,
  height: z.int().optional().describe('The block that put the coin where it is.'),
  moves: z.array(z.object({ name: moveName, txid: hash, height: z.int() })),
  mismatch: z.literal(true).optional().describe('The outpoint has another script or amount than the record.'),
  overSeizure: z.number(),
  parent: hash.optional(),
  remainder: hash.optional(),
})

/** A deposit with all that is needed to rebuild its transactions. */
export const fullDeposit = deposit.extend({
  tweakData: hex,
  birthHeight: z.int(),
  signatures: z.object({ unbond: signature, resolveChallenge: signature, resolveRebalance: signature }),
  heldSignatures: z.object({ challenge: signature, rebalance: signature }).optional(),
})

/** An account's active deposits, in the order in which they would be rebalanced. */
export const account = z.object({ account: address, active: z.number(), order: z.array(hash) })

/** A standing alert. */
export const alert = z.object({
  key: z.string(),
  severity: z.enum(severities),
  message: z.string(),
  depositId: z.string().optional(),
  lastSafeExit: z.number().optional(),
  since: z.number(),
})

const finalized = z.object({ number: z.int(), hash, timestamp: z.number() })

/** How the node is doing. */
export const health = z.object({
  ok: z.boolean().describe('No check fails.'),
  ready: z.boolean().describe('Both chains are followed and both indexes are whole.'),
  checks: z.array(z.object({ name: z.string(), ok: z.boolean(), problem: z.string().optional() })),
  bitcoin: z.object({ height: z.int(), hash: hex, synced: z.boolean() }),
  ethereum: z.object({ finalized: finalized.optional(), consistent: z.boolean(), fresh: z.boolean() }),
})

/** Everything in the registry that is not one account's. */
export const governance = z.object({
  token: address,
  governor: address,
  operator: address,
  t3: z.number(),
  operationTime: z.number(),
  adapters: z.array(address),
  oracles: z.array(z.object({ key: hash, attestation: hex })),
  versions: z.array(z.object({ pcr0: hex, expiry: z.number() })),
  queue: z.array(
    z.object({ id: z.int(), kind: z.enum(changeKinds), detail: z.string(), maturesAt: z.number() }),
  ),
  revision: z.int().optional().describe("The revision of the registry's code. Absent on the first."),
  reserves: z
    .object({ script: hex, first: z.int(), opening: z.object({ txid: hash, vout: z.int() }).optional() })
    .optional()
    .describe('These reserves pay from redemption `first`, starting with the coin `opening`.'),
  limits: z
    .object({ mintPerDay: z.number(), minRedemption: z.number(), redemptionFee: z.number() })
    .optional()
    .describe('In sats; 0 is not set. Absent while none is set.'),
  feeRise: z
    .object({ from: z.number(), at: z.number() })
    .optional()
    .describe('A burn before the time `at` pays the fee `from` in place of `redemptionFee`.'),
  debtAdapters: z
    .array(address)
    .optional()
    .describe("The adapters whose debt counts against an account's other tokens."),
  operatorSince: z
    .int()
    .optional()
    .describe(
      'How many redemptions existed when the operator took over. Absent while an older database catches up.',
    ),
  upgrades: z
    .array(address)
    .optional()
    .describe('Every implementation that it was upgraded to, oldest first.'),
})

/** Tokens burned for bitcoin from the reserves. */
export const redemption = z.object({
  number: z.int(),
  holder: address,
  amount: z.number().describe('What the TO pays: the burn less any fee.'),
  script: hex,
})

const deadline = {
  deadline: z.int().optional().describe('The last block in which it can be met.'),
  blocksLeft: z.int().optional().describe('The deadline less the tip. At 0 it is missed.'),
}

/** What a plugin owes a deposit. */
export const duty = z.object({ plugin: z.string(), depositId: hash, name: z.string(), ...deadline })

/** A transaction that the broadcaster is getting confirmed. */
export const job = z.object({
  id: z.string(),
  ...deadline,
  budget: z.number(),
  txid: hash.optional(),
  fee: z.number().optional(),
  feeRate: z.number().optional(),
  problem: z.string().optional(),
})

/** Each event's data. */
export const eventData = {
  'bitcoin.block': z.object({ height: z.int(), hash }).describe('A block was indexed.'),
  'bitcoin.reorg': z
    .object({ height: z.int(), depth: z.int() })
    .describe('The blocks above `height` were undone.'),
  'ethereum.finalized': finalized.describe('The registry index reached a finalized block.'),
  'deposit.status': z
    .object({ depositId: hash, account: address, status })
    .describe('A finalized status changed.'),
  'deposit.moved': z
    .object({
      depositId: hash,
      position,
      txid: hash.optional(),
      height: z.int().optional(),
      undone: z.boolean(),
    })
    .describe('A coin moved or was found. With `undone`, a reorg put it back.'),
  'vault.stray': z
    .object({ instanceId: hash, txid: hash, vout: z.int(), amount: z.number() })
    .describe('A coin with no record reached a vault.'),
  'script.changed': z.object({ script: hex }).describe('A watched script gained or lost a confirmed coin.'),
  'account.reordered': z.object({ account: address }).describe('An account changed its rebalance order.'),
  'redemption.requested': z.object({ number: z.int() }).describe('Tokens were burned for bitcoin.'),
  'governance.changed': z.strictObject({}).describe('`registry.governance` has a new result.'),
  'broadcast.settled': z
    .object({ id: z.string(), txid: hash, ours: z.boolean() })
    .describe("A job's coin was spent in a block."),
  'alert.raised': alert.describe('An alert was raised, or changed.'),
  'alert.cleared': z.object({ key: z.string() }).describe('An alert ended.'),
} satisfies { [Name in EventName]: z.ZodType<EventData[Name]> }

/** The name of every event. */
export const eventNames = Object.keys(eventData) as EventName[]

/** An event as clients get it. Its cursor resumes just after it. */
export type CursorEvent = {
  [Name in EventName]: { cursor: string; name: Name; data: EventData[Name] }
}[EventName]

const variants = eventNames.map((name) =>
  z.object({ cursor: z.string(), name: z.literal(name), data: eventData[name] }),
)

/** A {@link CursorEvent}. */
export const event = z.discriminatedUnion(
  'name',
  variants as [(typeof variants)[number]],
) as unknown as z.ZodType<CursorEvent, CursorEvent>
