import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import type { BitcoinConfig } from '../../config/bitcoin.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { DepositId, Network } from '../../protocol/units.ts'
import type { Registry } from '../ethereum/interface.ts'
import { gaugesIn } from '../gauge.ts'
import type { Health } from '../health.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Store } from '../store/store.ts'
import { Announcements } from './announcements.ts'
import { Backends } from './backends.ts'
import { Chain } from './chain.ts'
import { ChainIndex } from './chain-index.ts'
import { disputeTransactions } from './disputes.ts'
import { History } from './history.ts'
import type { Bitcoin, Bitcoinds, BitcoinTip, Position } from './interface.ts'
import { Locator } from './locator.ts'
import { askUtxo } from './lookups.ts'
import { Scripts } from './scripts.ts'
import { searchBlocks } from './search.ts'
import { askTransaction } from './transactions.ts'
import type { Waiters } from './waiters.ts'

/** What the follower needs. */
export interface FollowerOptions {
  config: BitcoinConfig
  network: Network
  registry: Pick<Registry, 'record' | 'records' | 'recordCount' | 'view'>
  store: Store
  logger: Logger
  health: Health
  metrics: Metrics
  /** How often bitcoind is asked when ZMQ says nothing. */
  pollMs: number
}

/** The running follower. */
export interface BitcoinFollower extends Bitcoin, Bitcoinds {
  /** Every located deposit, in the order of their ids. */
  positions(): AsyncIterable<[DepositId, Position]>
  stop(): Promise<void>
}

function exportTip(metrics: Metrics, tip: () => BitcoinTip): void {
  const gauge = gaugesIn(metrics)
  gauge('bsad_bitcoin_height', 'The height of the Bitcoin index.', [], () => tip().height)
  gauge('bsad_bitcoin_synced', '1 if roles may act on the Bitcoin index.', [], () => Number(tip().synced))
}

/**
 * Opens the Bitcoin index and keeps it current. Four loops share it, so that none holds up another:
 * blocks, new deposits, old moves, and scans for watched scripts.
 */
export async function followBitcoin(options: FollowerOptions): Promise<BitcoinFollower> {
  const { config, network, registry, store, logger, health, pollMs } = options
  const backends = new Backends(config)
  const { rpc } = backends
  const index = await ChainIndex.open(store)
  const chain = new Chain({ index, rpc, network, logger })
  const history = new History({ index, rpc, registry, network })
  const locator = new Locator({ index, rpc, registry, history, logger })
  // The block loop goes first, so that a caller who waits hears of an outage.
  const hurry = (): void => blocks.wake()
  const scripts = new Scripts({ index, rpc, hurry })
  const tip = (): BitcoinTip => {
    const { height, hash } = index.state
    return { height, hash, synced: locator.settled && chain.caughtUp }
  }

  const startTask = (
    name: string,
    run: (signal: AbortSignal) => Promise<void>,
    ...waiting: Waiters[]
  ): Loop =>
    startLoop({
      pollMs,
      async run(signal) {
        await run(signal)
        health.report(name)
      },
      onError(error) {
        if (!(error instanceof Refusal)) logger.error({ err: error }, `${name} failed`)
        health.report(name, messageOf(error))
        for (const waiters of waiting) waiters.failAll(error)
      },
    })

  health.report('bitcoin', 'bitcoind has not answered yet')
  const blocks = startTask(
    'bitcoin',
    async (signal) => {
      const before = chain.caughtUp ? index.state.height : Number.POSITIVE_INFINITY
      await chain.follow(signal)
      if (index.state.height > before) announcements?.expect(index.state.hash)
      for (const loop of [deposits, moves, scans]) loop.wake()
    },
    history.waiters,
    scripts.waiters,
  )
  const deposits = startTask('bitcoin.deposits', async (signal) => {
    if (!chain.caughtUp) return
    if (await locator.locate(signal)) moves.wake()
    else blocks.wake()
  })
  // While deposits are still being located, each batch would send the reading back to the tip.
  // And in a half-applied registry, a minted deposit may still look Pending.
  const historyIsDue = (): boolean =>
    chain.caughtUp && registry.view().consistent && (locator.settled || history.waiters.keys().length > 0)
  const moves = startTask(
    'bitcoin.history',
    async (signal) => {
      while (!signal.aborted && historyIsDue() && (await history.step())) health.report('bitcoin.history')
    },
    history.waiters,
  )
  const scans = startTask(
    'bitcoin.scripts',
    async (signal) => {
      if (chain.caughtUp && !(await scripts.scan(signal))) blocks.wake()
    },
    scripts.waiters,
  )
  const announcements = config.zmq_url
    ? new Announcements(config.zmq_url, {
        wake: blocks.wake,
        report: (problem) => health.report('bitcoin.zmq', problem),
      })
    : undefined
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
      const utxo = await askUtxo(rpc, outpoint, mempool)
      return utxo && { script: utxo.script, amount: utxo.amount, confirmations: utxo.confirmations }
    },
    transaction: async (txid, height) =>
      askTransaction(backends, txid, { height, hash: await rpc.call('getblockhash', [height]) }),
    search: (query) => searchBlocks({ index, backends }, query),
    watchScript: (script) => scripts.watch(script),
    coins: (script) => scripts.coins(script),
    async stop() {
      unsubscribe()
      const stopped = [blocks, deposits, moves, scans].map((loop) => loop.stop())
      rpc.close()
      await Promise.all(stopped)
      announcements?.close()
      history.waiters.stop()
      scripts.waiters.stop()
      await index.close()
    },
  }
}
