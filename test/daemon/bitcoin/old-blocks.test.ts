import assert from 'node:assert/strict'
import { pino } from 'pino'
import { Registry } from 'prom-client'
import { createHealth } from '../../../daemon/health.ts'
import { openStore, valuesOf } from '../../../daemon/store/store.ts'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { waitFor } from '../../../devnet/wait.ts'
import {
  recovers,
  registryOf,
  reports,
  startFollower,
  stopFollowers,
} from '../../support/bitcoin-follower.ts'
import {
  newDeposits,
  openScript,
  signPath,
  spendOpen,
  txidOfHex,
  undoBlocks,
} from '../../support/bitcoin-moves.ts'
import { editing, gate, lacking, startBitcoindProxy } from '../../support/bitcoind-proxy.ts'
import { importReleased } from '../../support/release.ts'
import { scratch } from '../../support/scratch.ts'

describe('old blocks', () => {
  let bitcoind
  let proxy
  beforeEach(async () => {
    proxy = await startBitcoindProxy(bitcoind)
  })
  afterEach(async () => {
    await stopFollowers()
    await proxy.stop()
  })
  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch(), args: ['-blockmintxfee=1', '-fastprune'] })
  })
  after(() => bitcoind.stop())

  /** Mines one transaction, and gives it with its place. */
  async function confirm(transaction) {
    const hash = await bitcoind.mineOnly([transaction.hex])
    const txid = txidOfHex(transaction.hex)
    return { ...transaction, ...transaction.coins?.[0], txid, hash, height: await bitcoind.height() }
  }
  const pay = async ({ script }, count = 1) =>
    confirm(await bitcoind.fund(Array(count).fill({ script, amount: 5000 })))
  const keptTxids = async (node) =>
    (await valuesOf<any>(node.store.table('bitcoin.transactions'))).map(({ hex }) => txidOfHex(hex))

  describe('are searched', () => {
    it('for every output with a prefix, and for no other', async () => {
      const first = await pay({ script: '6a04aabbcc01' }, 2)
      await pay({ script: '6a04aabbdd01' })
      await pay({ script: '6a04aa' })
      const last = await pay({ script: '6a04aabbcc' })
      const node = await startFollower(bitcoind)
      await node.synced()
      const search = (from, to) => node.search({ prefix: '6a04aabbcc', from, to })
      const found = [first, last].map(({ txid, height }) => ({ txid, height }))
      assert.deepEqual(await search(0, last.height), found)
      assert.deepEqual(await search(first.height, last.height - 1), found.slice(0, 1))
      assert.deepEqual(await search(last.height + 1, last.height), [])
      await assert.rejects(search(0, last.height + 1), { kind: 'unavailable', message: /has not reached/ })
      await assert.rejects(search(-1, 5), { kind: 'invalid' })
      await assert.rejects(node.search({ prefix: '6A', from: 0, to: 1 }), { kind: 'invalid' })
    })

    it('wholly or not at all, across a reorg too', async () => {
      const [hash] = await bitcoind.mine(8)
      const to = await bitcoind.height()
      const node = await startFollower(bitcoind, { config: proxy.config })
      await node.synced()
      const search = () => node.search({ prefix: '6a', from: to - 9, to })
      proxy.intercept = lacking([hash], 'Block not available (pruned data)')
      await assert.rejects(search(), { kind: 'unavailable', message: new RegExp(`lacks block ${to - 7}`) })

      const released = gate()
      proxy.intercept = (request, forward) =>
        request.startsWith(`/rest/block/${hash}`) ? released.opened.then(() => forward()) : forward()
      const searching = assert.rejects(search(), { kind: 'unavailable', message: /changed during a search/ })
      await reports(node, 'bitcoin.search', /still searching/)
      await undoBlocks(bitcoind, 1)
      await bitcoind.mine(2)
      await node.synced()
      released.open()
      await searching
      await recovers(node, 'bitcoin.search')
    })
  })

  describe('that bitcoind has yet to download, as after loadtxoutset,', () => {
    for (const words of ['Block not available (not fully downloaded)', 'Block not found on disk']) {
      it(`hold up only the deposit that needs them, until they come ("${words}")`, async () => {
        const [early] = await newDeposits(bitcoind, 1)
        const earlyMoves = signPath(early, ['funding', 'unbond', 'challenge'])
        await bitcoind.mineOnly(earlyMoves)
        const [late] = await newDeposits(bitcoind, 1)
        const lateMoves = signPath(late, ['funding', 'rebalance'])
        const hash = await bitcoind.mineOnly(lateMoves)
        proxy.intercept = lacking([hash], words)
        const records = [early.record, late.record]
        const node = await startFollower(bitcoind, { records, config: proxy.config, pollMs: 30 })
        await reports(node, 'bitcoin.history', new RegExp(`lacks block ${await bitcoind.height()}`))
        assert.deepEqual(await node.disputeTransactions(early.id), earlyMoves.slice(1))
        await assert.rejects(node.disputeTransactions(late.id), {
          kind: 'unavailable',
          message: /lacks block/,
        })
        proxy.intercept = undefined
        await node.idle()
        assert.deepEqual(await node.disputeTransactions(late.id), lateMoves.slice(1))
        await recovers(node, 'bitcoin.history')
      })
    }

    it('are passed over if the index has not read them', async () => {
      const [deposit] = await newDeposits(bitcoind, 1)
      const records = [deposit.record]
      const first = await startFollower(bitcoind, { records })
      await first.idle()
      await first.stop()
      const hash = await bitcoind.mineOnly(signPath(deposit, ['funding', 'unbond']))
      await bitcoind.mine(5)
      proxy.intercept = lacking([hash], 'Block not available (not fully downloaded)')
      const node = await startFollower(bitcoind, {
        records,
        directory: first.directory,
        config: proxy.config,
      })
      await node.synced()
      assert.equal((await node.trail(deposit.id))?.position, 'UTA')
      assert.deepEqual(node.eventsNamed('bitcoin.reorg'), [])
    })
  })

  describe('leave kept transactions', () => {
    it('that a reorg takes back', async () => {
      const watched = openScript()
      const node = await startFollower(bitcoind)
      await node.watchScript(watched.script)
      const [stays, undone] = [await pay(watched), await pay(watched)]
      await node.kept()
      assert.deepEqual(await keptTxids(node), [stays.txid, undone.txid])
      await undoBlocks(bitcoind, 1)
      await bitcoind.mine(2)
      await node.kept()
      assert.deepEqual(await keptTxids(node), [stays.txid])
      await assert.rejects(node.transaction(undone.txid, undone.height), /No such transaction/)
    })

    it("within their room, giving up a stranger's bulkiest payment first", async () => {
      const watched = openScript()
      const node = await startFollower(bitcoind, { shelfBytes: 5000 })
      await node.watchScript(watched.script)
      const small = await pay(watched)
      await pay(watched, 42)
      const spend = await confirm(spendOpen(watched, small, openScript().script))
      const newest = await pay(watched)
      await node.kept()
      await waitFor('the eviction', async () => (await keptTxids(node)).length === 3)
      assert.deepEqual(await keptTxids(node), [small.txid, spend.txid, newest.txid])
    })

    it('only with all that they spent, and though another block fails', async () => {
      const watched = openScript()
      const [first, second] = [await pay(watched), await pay(watched)]
      const broken = await pay(watched)
      const last = await pay(watched)
      proxy.intercept = editing(({ method, params }, answer) => {
        if (method !== 'getrawtransaction') return
        if (params[0] === first.txid) delete answer.result.vin[0].prevout
        if (params[0] === broken.txid) answer.error = { code: -1, message: 'I/O error' }
      })
      const node = await startFollower(bitcoind, { config: proxy.config, pollMs: 30 })
      await node.watchScript(watched.script)
      await reports(node, 'bitcoin.archive', new RegExp(`block ${broken.height} cannot be kept`))
      assert.deepEqual(await keptTxids(node), [second.txid, last.txid])
      await assert.rejects(node.transaction(first.txid, first.height), {
        kind: 'unavailable',
        message: /Undo data/,
      })
      proxy.intercept = undefined
      await recovers(node, 'bitcoin.archive')
      assert.ok((await keptTxids(node)).includes(broken.txid))
    })

    // Last, since bitcoind stays pruned.
    it('that outlive pruning, whether seen in a new block or gained from a released database', async () => {
      const watched = openScript()
      const deposits = await newDeposits(bitcoind, 20)
      const records = deposits.map(({ record }) => record)
      const directory = scratch()
      const store = await openStore(directory, 'test')
      const logger = pino({ level: 'silent' })
      const released = await (await importReleased('daemon/bitcoin/follower.js')).followBitcoin({
        ...{ config: bitcoind.config, network: 'regtest', registry: registryOf(records), store, logger },
        ...{ health: createHealth(logger), metrics: new Registry(), pollMs: 20 },
      })
      const funded = await pay(watched)
      const change = await confirm(spendOpen(watched, funded, watched.script))
      await bitcoind.mineOnly([deposits[0].funding])
      const disputes = deposits.map((deposit) => signPath(deposit, ['funding', 'rebalance'])[1])
      const oldDispute = await confirm({ hex: disputes[0] })
      try {
        await released.watchScript(watched.script)
        await waitFor('the release', async () => (await released.trail(deposits[0].id))?.position === 'RCA')
      } finally {
        await released.stop()
        await store.close()
      }

      await bitcoind.restart(['-blockmintxfee=1', '-fastprune', '-prune=1'])
      const upgraded = await startFollower(bitcoind, { records, directory })
      await upgraded.kept()
      const stranger = await pay(openScript())
      const spend = await confirm(spendOpen(watched, change, openScript().script))
      await bitcoind.mineOnly(disputes.slice(1))
      const height = await bitcoind.height()
      const claim = await confirm({ hex: signPath(deposits[0], ['funding', 'rebalance', 'claim'])[2] })
      await upgraded.synced()
      await upgraded.stop()

      const newDisputes = disputes.slice(1).map((hex) => ({ txid: txidOfHex(hex), height }))
      const sought = [funded, change, oldDispute, spend, claim, ...newDisputes]
      const ask = (node) => Promise.all(sought.map(({ txid, height }) => node.transaction(txid, height)))
      const expected = await ask(await startFollower(bitcoind))
      assert.deepEqual(expected[1], {
        hex: change.hex,
        spent: [{ script: watched.script, amount: 5000, height: funded.height }],
      })
      await stopFollowers()
      await bitcoind.mine(700)
      assert.ok((await bitcoind.call('pruneblockchain', height + 400)) > claim.height)

      const node = await startFollower(bitcoind, { records, directory })
      await node.synced()
      assert.deepEqual(await ask(node), expected)
      await assert.rejects(node.transaction(stranger.txid, stranger.height), {
        kind: 'unavailable',
        message: new RegExp(`lacks block ${stranger.height}`),
      })
      await waitFor('good health', () => node.checked('bitcoin.relay') && node.problems().length === 0)
    })
  })
})
