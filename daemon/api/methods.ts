/** The methods that every node serves, whatever its role. */
import { z } from 'zod'
import { defineMethod } from '../../protocol/api/method.ts'
import { pageOf, pageParams } from '../../protocol/api/page.ts'
import { presignedNames } from '../../protocol/covenant/covenant.ts'
import { labels } from '../../protocol/covenant/vault.ts'
import * as schema from '../../protocol/schema.ts'
import { networks } from '../../protocol/units.ts'
import * as shapes from './shapes.ts'

const none = z.strictObject({})
const paged = z.strictObject(pageParams)
const oneDeposit = z.strictObject({ depositId: schema.hash })
const eventFilter = {
  names: z
    .array(z.enum(shapes.eventNames))
    .max(64)
    .optional()
    .describe('Only these events. `bitcoin.reorg` always comes.'),
}

/** Which node this is. */
export const info = defineMethod({
  name: 'node.info',
  summary: "The node's version, chains and plugins, and its Ethereum address if it has keys.",
  scope: 'read',
  params: none,
  result: z.object({
    version: z.string(),
    network: z.enum(networks),
    chainId: z.int(),
    registry: schema.address,
    address: schema.address.optional(),
    plugins: z.array(z.string()),
    startedAt: schema.unixTime,
    time: schema.unixTime,
  }),
})

/** What `/healthz` and `/readyz` sum up. */
export const health = defineMethod({
  name: 'node.health',
  summary: 'Where the node stands on both chains, and what is wrong if anything is.',
  scope: 'read',
  params: none,
  result: shapes.health,
})

/** The same as SIGTERM. */
export const stop = defineMethod({
  name: 'node.stop',
  summary: 'Stops the daemon cleanly, after this reply.',
  scope: 'admin',
  params: none,
  result: z.object({ stopping: z.literal(true) }),
})

/** One deposit. */
export const getDeposit = defineMethod({
  name: 'deposits.get',
  summary: "A deposit's finalized record, and its coin's confirmed moves.",
  scope: 'read',
  params: oneDeposit,
  result: shapes.fullDeposit,
})

/** Many deposits. */
export const listDeposits = defineMethod({
  name: 'deposits.list',
  summary: 'Deposits in order of registration. A filtered page may be short and still have a `next`.',
  scope: 'read',
  params: z.strictObject({
    account: schema.address.optional(),
    status: shapes.status.optional(),
    place: shapes.place.optional(),
    newestFirst: z.boolean().default(false).describe('Not with `account`.'),
    ...pageParams,
  }),
  result: pageOf(shapes.deposit),
})

/** The figures on the state diagram. */
export const countDeposits = defineMethod({
  name: 'deposits.count',
  summary: 'How many deposits, and how many sats, have each status at each place. Empty groups are left out.',
  scope: 'read',
  params: none,
  result: z.object({
    total: z.int(),
    groups: z.array(
      z.object({ status: shapes.status, place: shapes.place, count: z.int(), amount: z.number() }),
    ),
  }),
})

/** Apart from `deposits.get`, because deriving costs far more than reading. */
export const depositAddresses = defineMethod({
  name: 'deposits.addresses',
  summary:
    "A deposit's instance, its four addresses with their descriptors, and the txids of its five transactions.",
  scope: 'read',
  params: oneDeposit,
  result: z.object({
    instance: schema.instance,
    addresses: z.record(z.enum(labels), z.object({ address: z.string(), descriptor: z.string() })),
    txids: z.record(z.enum(presignedNames), schema.hash),
  }),
})

/** One account. */
export const getAccount = defineMethod({
  name: 'accounts.get',
  summary: "An account's active sats, and its deposits in the order in which they would be rebalanced.",
  scope: 'read',
  params: z.strictObject({ account: schema.address }),
  result: shapes.account,
})

/** Many accounts. */
export const listAccounts = defineMethod({
  name: 'accounts.list',
  summary: 'The accounts that have active deposits, in address order.',
  scope: 'read',
  params: paged,
  result: pageOf(z.object({ account: schema.address, active: z.number(), deposits: z.int() })),
})

/** The registry's settings. */
export const governance = defineMethod({
  name: 'registry.governance',
  summary:
    'T3, the adapters, the accepted AO keys and versions, the queued changes, the reserves and the limits.',
  scope: 'read',
  params: none,
  result: shapes.governance,
})

/** The registry's redemptions. */
export const redemptions = defineMethod({
  name: 'registry.redemptions',
  summary: 'Requests for bitcoin from the reserves, oldest first.',
  scope: 'read',
  params: paged,
  result: pageOf(shapes.redemption),
})

/** The plugins' duties. */
export const duties = defineMethod({
  name: 'duties.list',
  summary: "What the node's plugins owe, the nearest deadline first.",
  scope: 'read',
  params: paged,
  result: pageOf(shapes.duty).extend({ total: z.int() }),
})

/** The broadcaster's jobs. */
export const jobs = defineMethod({
  name: 'broadcaster.jobs',
  summary: 'The transactions that the node is getting confirmed, the nearest deadline first.',
  scope: 'read',
  params: paged,
  result: pageOf(shapes.job).extend({ total: z.int() }),
})

/** The broadcaster's coins. */
export const feeCoins = defineMethod({
  name: 'broadcaster.feeCoins',
  summary: 'How many fee coins are free, the sats in all of them, and where to send more.',
  scope: 'read',
  params: none,
  result: z.object({ address: z.string().optional(), free: z.int(), total: z.number() }),
})

/** The standing alerts. */
export const alerts = defineMethod({
  name: 'alerts.list',
  summary: 'The standing alerts, the most severe first.',
  scope: 'read',
  params: paged,
  result: pageOf(shapes.alert).extend({ total: z.int() }),
})

/** Events, for clients that poll. */
export const events = defineMethod({
  name: 'events.list',
  summary: "Events after a cursor, or from the oldest that is kept. Poll again with the result's `cursor`.",
  scope: 'read',
  params: z.strictObject({ ...pageParams, ...eventFilter }),
  result: pageOf(shapes.event).extend({ cursor: z.string() }),
})

/** Events, as they happen. */
export const subscribe = defineMethod({
  name: 'events.subscribe',
  summary: 'On a WebSocket: sends each event after a cursor, or from now, as an `events.event` notification.',
  scope: 'read',
  params: z.strictObject({
    cursor: pageParams.cursor.describe('The cursor of the last event that was handled.'),
    ...eventFilter,
  }),
  result: z.object({ subscription: z.int(), cursor: z.string() }),
})

/** The end of a subscription. */
export const unsubscribe = defineMethod({
  name: 'events.unsubscribe',
  summary: 'Ends a subscription of this WebSocket. No event of it follows the reply.',
  scope: 'read',
  params: z.strictObject({ subscription: z.int() }),
  result: z.object({ ended: z.literal(true) }),
})
