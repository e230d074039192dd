import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import type { BitcoinConfig } from '../../config/bitcoin.ts'
import type { DepositId, Network } from '../../protocol/units.ts'
import type { Alerts } from '../alerts.ts'
import type { Registry } from '../ethereum/interface.ts'
import { gaugesIn } from '../gauge.ts'
import type { Health } from '../health.ts'
import type { Loop } from '../loop.ts'
import type { Store } from '../store/store.ts'
import { announcementsOf } from './announcements.ts'
import { Archive } from './archive.ts'
import { Backends } from './backends.ts'
import type { Bitcoinds } from './bitcoinds.ts'
import { Chain } from './chain.ts'
import { ChainIndex } from './chain-index.ts'
import { disputeTransactions } from './disputes.ts'
import { Failover } from './failover.ts'
import { History } from './history.ts'
import type { Bitcoin, BitcoinTip, Position } from './interface.ts'
import { Locator } from './locator.ts'
import { askUtxoSince } from './lookups.ts'
import { monitorBackend } from './monitor.ts'
import { Reports } from './reports.ts'
import { Scripts } from './scripts.ts'
import { Searches } from './search.ts'
import { startTask, type Task } from './tasks.ts'

/** What the follower needs. */
export interface FollowerOptions {
  config: BitcoinConfig
  network: Network
  registry: Pick<Registry, 'record' | 'records' | 'recordCount' | 'view'>
  store: Store
  logger: Logger
  health: Health
  alerts?: Alerts
  metrics: Metrics
  /** How often bitcoind is asked when ZMQ says nothing. */
  pollMs: number
  /** How long bitcoind may fail or lag before roles wait, an alert is raised and a fallback takes over. A minute unless given. */
  patienceMs?: number
  /** The room for each of the two kinds of kept transactions. */
  shelfBytes?: number
}

/** The running follower. */
export interface BitcoinFollower extends Bitcoin, Bitcoinds {
  /** Every located deposit, in the order of their ids. */
  positions(): AsyncIterable<[DepositId, Position]>
  stop(): Promise<void>
}

/** The checks of each bitcoind let the first catching up go first, but wait no longer than this. */
const checksDelayMs = 1000

function exportTip(metrics: Metrics, tip: () => BitcoinTip): void {
  const gauge = gaugesIn(metrics)
  gauge('bsad_bitcoin_height', 'The height of the Bitcoin index.', [], () => tip().height)
  gauge('bsad_bitcoin_synced', '1 if roles may act on the Bitcoin index.', [], () => Number(tip().synced))
}

/**
 * Opens the Bitcoin index and keeps it current. Five loops share it, so that none holds up another:
 * blocks, new deposits, old moves, scans for watched scripts, and transactions to keep.
 */
export async function followBitcoin(options: FollowerOptions): Promise<BitcoinFollower> {
  const { config, network, registry, store, logger, health, alerts, pollMs, patienceMs = 60_000 } = options
  const backends = new Backends(config)
  const { rpc } = backends
  const index = await ChainIndex.open(store)
  const reports = new Reports({ health, alerts, logger, patienceMs })
  const parts = { index, backends, rpc, registry, reports, network, logger, pollMs, patienceMs }
  const archive = new Archive({ ...parts, shelfBytes: options.shelfBytes })
  const chain = new Chain({ ...parts, archive })
  const history = new History(parts)
  const locator = new Locator({ ...parts, history })
  const failover = new Failover({ ...parts, chain })
  // The block loop goes first, so that a caller who waits hears of an outage.
  const hurry = (): void => blocks.wake()
  const scripts = new Scripts({ index, rpc, hurry })
  const tip = (): BitcoinTip => {
    const { height, hash } = index.state
    return { height, hash, synced: locator.settled && chain.caughtUp }
  }
  const start = (task: Task): Loop => startTask(parts, task)

  let monitors: Pick<Loop, 'stop'>[] | undefined
  const startMonitors = (): void => {
    monitors ??= backends.all.map((backend) => monitorBackend({ ...parts, failover }, backend))
  }
  const monitorsDue = setTimeout(startMonitors, checksDelayMs)

  health.report('bitcoin', 'bitcoind has not answered yet')
  const blocks = start({
    name: 'bitcoin',
    severity: 'critical',
    waiting: [history.waiters, scripts.waiters],
    pending: () => chain.pending,
    async run(round) {
      const before = chain.caughtUp ? index.state.height : Number.POSITIVE_INFINITY
      await chain.follow(round).finally(startMonitors)
      if (index.state.height > before) announcements.get(backends.followed)?.expect(index.state.hash)
      for (const loop of [deposits, moves, scans, keeping]) loop.wake()
    },
  })
  const deposits = start({
    name: 'bitcoin.deposits',
    severity: 'critical',
    pending: () => locator.pending,
    async run({ signal }) {
      if (!chain.caughtUp) return
      if (await locator.locate(signal)) moves.wake()
      else blocks.wake()
    },
  })
  // While deposits are still being located, each batch would send the reading back to the tip.
  // And in a half-applied registry, a minted deposit may still look Pending.
  const historyIsDue = (): boolean =>
    chain.caughtUp && registry.view().consistent && (locator.settled || history.waiters.keys().length > 0)
  const moves = start({
    name: 'bitcoin.history',
    severity: 'warning',
    waiting: [history.waiters],
    pending: () => history.pending,
    run: ({ signal, progressed }) =>
      history.read(() => !signal.aborted && historyIsDue(), progressed).finally(keeping.wake),
  })
  const scans = start({
    name: 'bitcoin.scripts',
    severity: 'critical',
    waiting: [scripts.waiters],
    pending: () => scripts.pending,
    async run({ signal }) {
      if (!chain.caughtUp) return
      if (await scripts.scan(signal)) keeping.wake()
      else blocks.wake()
    },
  })
  const keeping = start({
    name: 'bitcoin.archive',
    severity: 'warning',
    pending: () => archive.pending,
    async run({ signal }) {
      if (chain.caughtUp) await archive.fill(() => !signal.aborted && chain.caughtUp)
    },
  })
  const announcements = announcementsOf(backends.all, { wake: blocks.wake, health })
  const searches = new Searches(parts)
  backends.onSwitch(blocks.wake)
  const unsubscribe = store.subscribe((events) => {
    if (events.some(({ name }) => name === 'deposit.status' || name === 'ethereum.finalized')) deposits.wake()
  })
  exportTip(options.metrics, tip)

  return {
    rpc,
    fallbacks: () => backends.fallbacks(),
    onSwitch: (listener) => backends.onSwitch(listener),
    tip,
    trail: (id) => index.tables.trails.get(id),
    async *positions() {
      for await (const [id, { position }] of index.tables.trails.entries()) yield [id, position]
    },
    disputeTransactions: (id) => disputeTransactions({ index, history, hurry }, id),
    async unspent(outpoint, { mempool }) {
      const utxo = await askUtxoSince(rpc, index.state, outpoint, mempool)
      return utxo && { script: utxo.script, amount: utxo.amount, confirmations: utxo.confirmations }
    },
    transaction: (txid, height) => archive.transaction(txid, height),
    search: (query) => searches.run(query),
    watchScript: (script) => scripts.watch(script),
    coins: (script) => scripts.coins(script),
    async stop() {
      unsubscribe()
      clearTimeout(monitorsDue)
      monitors ??= []
      const stopped = [blocks, deposits, moves, scans, keeping, ...monitors].map((loop) => loop.stop())
      rpc.close()
      await Promise.all(stopped)
      for (const socket of announcements.values()) socket.close()
      history.waiters.stop()
      scripts.waiters.stop()
      await index.close()
    },
  }
}
