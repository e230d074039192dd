/** The operator's own methods on the reserves. */
import { z } from 'zod'
import * as schema from '../schema.ts'
import { defineMethod } from './method.ts'

const outpoint = schema.coin.omit({ amount: true })
const address = z.string().max(200)
const dryRun = z.boolean().default(false).describe('Check it, and do nothing.')
const ordered = z.object({ address: z.string(), amount: schema.sats })

/** What `bsad reserves` shows. */
export const reservesStatus = defineMethod({
  name: 'to.reservesStatus',
  summary:
    'The reserves, where the queue of redemptions stands, and why this node does not pay, if it does not.',
  scope: 'read',
  params: z.strictObject({}),
  result: z.object({
    address: z.string(),
    balance: schema.sats,
    coins: z.int(),
    retired: schema.sats.describe('Still at retired keys.'),
    paying: z.boolean(),
    problem: z.string().optional(),
    needsStart: z.boolean().describe('The problem lasts until a new start is given.'),
    redemptions: z.int(),
    next: z.int().describe('The first redemption that this node does not know to be paid.'),
    unpaid: schema.sats,
    firstUnpaid: z
      .int()
      .optional()
      .describe(
        'Where a start is needed: the first redemption since the last start whose payment this node has not read.',
      ),
    lastPayout: z
      .object({
        txid: schema.hash,
        height: schema.height,
        next: z.int(),
        changeAddress: z.string().optional(),
        isMove: z.boolean().describe('It took the coins away from the current reserves.'),
        isLast: z.boolean().describe('False while unread blocks may hold a later one.'),
      })
      .optional(),
    recorded: z.object({ address: z.string(), first: z.int(), opening: outpoint.optional() }).optional(),
    opening: outpoint.optional().describe('A coin that a new start can begin with.'),
    canRecord: z
      .boolean()
      .describe("Whether a start is the governor's to record, or is given by `to.openReserves`."),
    order: z
      .object({
        address: z.string(),
        amount: schema.sats.optional(),
        txid: schema.hash.optional(),
        problem: z.string().optional(),
      })
      .optional(),
  }),
})

/** The way out on a registry that is not upgraded. */
export const openReserves = defineMethod({
  name: 'to.openReserves',
  summary: 'Tells this node from which redemption its reserves pay, on a registry that cannot record that.',
  scope: 'admin',
  params: z.strictObject({ first: schema.integer(0, 2 ** 48 - 1), opening: outpoint.optional(), dryRun }),
  result: z.object({ opening: outpoint, redemptions: z.int(), unpaid: schema.sats }),
})

/** A payment that is no redemption. */
export const sendReserves = defineMethod({
  name: 'to.sendReserves',
  summary:
    'Pays an address from the reserves, as a link in the chain of payouts. Each call pays again, once the last is in a block.',
  scope: 'admin',
  params: z.strictObject({
    address,
    amount: schema.sats,
    force: z.boolean().default(false).describe('Send more than the surplus.'),
    dryRun,
  }),
  result: ordered.extend({ surplus: z.int().describe('What is left afterwards.') }),
})

/** The first step to new reserves. */
export const moveReserves = defineMethod({
  name: 'to.moveReserves',
  summary:
    'Moves the reserves to a P2TR address, with a marker of where the queue stands. This node then pays no more from this key.',
  scope: 'admin',
  params: z.strictObject({ address, dryRun }),
  result: ordered,
})

/** Makes a late burner whole. */
export const repay = defineMethod({
  name: 'to.repay',
  summary: 'Pays a coin that was claimed, and then burned against, to its return script. It is paid once.',
  scope: 'admin',
  params: z.strictObject({ depositId: schema.hash, dryRun }),
  result: ordered,
})

/** Withdraws an order. */
export const cancelOrder = defineMethod({
  name: 'to.cancelOrder',
  summary: 'Stops working on a send, move or repayment. What is in the mempool may still confirm.',
  scope: 'admin',
  params: z.strictObject({}),
  result: z.object({ cancelled: z.boolean() }),
})
