import { pino } from 'pino'
import { Registry } from 'prom-client'
import { openAlerts } from '../../daemon/alerts.ts'
import { followBitcoin } from '../../daemon/bitcoin/follower.ts'
import { createHealth } from '../../daemon/health.ts'
import { openStore, valuesOf } from '../../daemon/store/store.ts'
import { waitFor } from '../../devnet/wait.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { scratch } from './scratch.ts'

const running = new Set<any>()

/** A record with the fields that the Bitcoin index reads. */
export const recordOf = (tweakData, coin, birthHeight) => ({
  id: depositIdOf(coin),
  ...coin,
  tweakData,
  birthHeight,
  status: 'Pending',
})

/** The registry index, over a list of records that the test may add to. */
export const registryOf = (records) => ({
  view: () => ({ consistent: true }),
  record: async (id) => records.find((record) => record.id === id),
  recordCount: () => records.length,
  records: async ({ from, limit }) =>
    records.slice(from, from + limit).map((record, index) => ({ ...record, number: from + index })),
})

/** A follower of `bitcoind` on a real store. Unless `pollMs` is given, only ZMQ and the store's events wake it. */
export async function startFollower(bitcoind, options: any = {}) {
  const { records = [], directory = scratch(), network = 'regtest', pollMs = 600_000, wrapStore } = options
  const logger = pino({ level: process.env.BSAD_TEST_LOG ?? 'silent' })
  const store = await openStore(directory, 'test')
  const health = createHealth(logger)
  const alerts = await openAlerts(store, logger)
  const follower = await followBitcoin({
    config: { ...bitcoind.config, ...options.config },
    network,
    registry: options.registry ?? registryOf(records),
    store: wrapStore?.(store) ?? store,
    logger,
    health,
    alerts,
    patienceMs: options.patienceMs,
    shelfBytes: options.shelfBytes,
    metrics: new Registry(),
    pollMs,
  })
  const events: any[] = []
  // Each event, with the tip as its listeners see it.
  store.subscribe((batch) => events.push(...batch.map((event) => ({ ...event, tip: follower.tip() }))))
  const node = {
    ...follower,
    store,
    directory,
    events,
    eventsNamed: (name) => events.filter((event) => event.name === name).map(({ data }) => data),
    problem: (name) => health.checks().find((check) => check.name === name)?.problem,
    problems: () => health.checks().filter(({ ok }) => !ok),
    checked: (name) => health.checks().some((check) => check.name === name),
    alert: (name) => alerts.list().find(({ key }) => key === `bitcoind:${name}`),
    /** Adds records, as a finalized Ethereum update would. */
    async register(...added) {
      records.push(...added)
      await store.commit([], [{ name: 'ethereum.finalized', data: { number: 0, hash: '', timestamp: 0 } }])
    },
    /** Waits until it stands at bitcoind's tip with every record located. */
    async synced() {
      const best = await bitcoind.call('getbestblockhash')
      const last = records.at(-1)
      const done = async () =>
        (!last || (await follower.trail(last.id))) && follower.tip().synced && follower.tip().hash === best
      await waitFor('the follower to sync', done, { pollMs: 5 })
    },
    /** Waits until no history is left to read either. */
    async idle() {
      await node.synced()
      const done = async () => {
        for await (const _ of store.table('bitcoin.history').entries({ limit: 1 })) return false
        return true
      }
      await waitFor('the history to be read', done, { pollMs: 5 })
    },
    /** Waits until it has kept every transaction that it wants. */
    async kept() {
      await node.idle()
      const done = async () =>
        (await store.table<any>('bitcoin.archive').get('state'))?.backfilled &&
        (await valuesOf(store.table('bitcoin.wanted'), { limit: 1 })).length === 0
      await waitFor('the transactions to be kept', done, { pollMs: 5 })
    },
    async stop() {
      if (!running.delete(node)) return
      await follower.stop()
      await store.close()
    },
  }
  running.add(node)
  return node
}

/** Stops every follower that still runs. */
export const stopFollowers = () => Promise.all([...running].map((node) => node.stop()))

/** Waits until a check of a follower's health has a problem that matches. */
export const reports = (node, name, pattern) =>
  waitFor(`${name} to report ${pattern}`, () => pattern.test(node.problem(name) ?? ''), { pollMs: 5 })

/** Waits until a check has no problem. */
export const recovers = (node, name) =>
  waitFor(`${name} to recover`, () => node.problem(name) === undefined, { pollMs: 5 })
