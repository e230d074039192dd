import assert from 'node:assert/strict'
import { probeBitcoin } from '../../../daemon/bitcoin/probe.ts'
import { isMissingBlock } from '../../../daemon/bitcoin/rpc.ts'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { recovers, reports, startFollower, stopFollowers } from '../../support/bitcoin-follower.ts'
import { newDeposits, relayBlocks, signPath, txidOfHex } from '../../support/bitcoin-moves.ts'
import { editing, gate, lacking, startBitcoindProxy } from '../../support/bitcoind-proxy.ts'
import { scratch } from '../../support/scratch.ts'

const down = () => ({ status: 502, body: '' })
const standby = 'bitcoin.fallback.1.standby'

describe('two bitcoinds', () => {
  let first
  let second
  let proxy
  before(async () => {
    ;[first, second] = await Promise.all([0, 1].map(() => startBitcoind({ directory: scratch() })))
  })
  beforeEach(async () => {
    await first.mine(Math.max(0, (await second.height()) - (await first.height())) + 1)
    await relayBlocks(first, second)
    proxy = await startBitcoindProxy(first)
  })
  afterEach(async () => {
    await stopFollowers()
    await proxy.stop()
  })
  after(() => Promise.all([first.stop(), second.stop()]))

  const atTipOf = async (node, bitcoind) => {
    const best = await bitcoind.call('getbestblockhash')
    await waitFor('the tip', () => node.tip().synced && node.tip().hash === best, { pollMs: 5 })
  }

  describe('of which one has lost blocks', () => {
    it('is no reorg: the index waits for them, with their headers or without', async () => {
      const [deposit] = await newDeposits(first, 1)
      const records = [deposit.record]
      await first.mineOnly(signPath(deposit, ['funding', 'unbond']))
      await first.mine(3)
      const before = await startFollower(first, { records })
      await before.idle()
      await before.stop()
      const node = await startFollower(second, { records, directory: before.directory, pollMs: 20 })
      await reports(node, 'bitcoin', /is behind block/)
      assert.equal(node.alert('bitcoin')?.severity, 'critical')
      await assert.rejects(node.unspent(deposit.record, { mempool: true }), { kind: 'unavailable' })
      await node.stop()

      // Nor is it one when bitcoind has a shorter branch of its own.
      await second.mine()
      await relayBlocks(first, second, { headersOnly: true })
      const again = await startFollower(second, { records, directory: before.directory, pollMs: 20 })
      await reports(again, 'bitcoin', /is behind block/)
      assert.deepEqual(again.tip(), { ...before.tip(), synced: false })
      await relayBlocks(first, second)
      await again.synced()
      await recovers(again, 'bitcoin')
      assert.equal(again.alert('bitcoin'), undefined)
      assert.equal((await again.trail(deposit.id))?.position, 'UTA')
      assert.deepEqual(
        [node, again].flatMap((one) => one.eventsNamed('bitcoin.reorg')),
        [],
      )
    })
  })

  describe("of which one has only the other's headers", () => {
    it('is followed on its own chain, and says what it lacks', async () => {
      const [deposit] = await newDeposits(first, 1)
      await second.mine(8)
      await relayBlocks(second, first, { headersOnly: true })
      const node = await startFollower(first, { records: [deposit.record], pollMs: 20 })
      await first.mineOnly(signPath(deposit, ['funding', 'unbond']))
      await node.synced()
      assert.equal((await node.trail(deposit.id))?.position, 'UTA')
      await reports(node, 'bitcoin.tip', /headers of a longer chain/)
      const lacked = await second.call('getbestblockhash')
      await assert.rejects(node.rpc.block(lacked), isMissingBlock)
      await first.mine(8)
      await recovers(node, 'bitcoin.tip')
    })

    it('is waited for while its tip is old, but not for ever', async () => {
      await second.mine(8)
      await relayBlocks(second, first, { headersOnly: true })
      proxy.intercept = editing(({ method }, { result }) => {
        if (method === 'getblockchaininfo') result.time -= 86_400
      })
      const patient = await startFollower(first, { config: proxy.config, pollMs: 20 })
      await reports(patient, 'bitcoin', /still downloading/)
      assert.deepEqual([patient.tip().height, patient.tip().synced], [await first.height(), false])
      await (await startFollower(first, { config: proxy.config, pollMs: 20, patienceMs: 200 })).synced()
      await relayBlocks(second, first)
      await patient.synced()
    })
  })

  describe('of which one is a fallback', () => {
    async function startWithFallback(options = {}) {
      const config = { ...proxy.config, fallback: [second.config] }
      const node: any = await startFollower(first, { config, pollMs: 20, patienceMs: 700, ...options })
      node.switches = []
      node.onSwitch(() => node.switches.push(node.fallbacks().map(({ name }) => name)))
      await node.idle()
      return node
    }

    for (const [fault, intercept] of [
      ['fails', down],
      ['hangs', () => gate().opened],
    ] as const) {
      it(`takes over when the first ${fault}, and keeps on when that is back`, async () => {
        const [deposit] = await newDeposits(first, 1)
        const node = await startWithFallback({ records: [deposit.record] })
        proxy.intercept = intercept
        await waitFor('the switch', () => node.switches.length > 0)
        await second.mineOnly(signPath(deposit, ['funding', 'unbond']))
        await atTipOf(node, second)
        assert.equal((await node.trail(deposit.id))?.position, 'UTA')
        assert.equal(await node.rpc.call('getblockcount'), await second.height())
        await recovers(node, 'bitcoin')
        await reports(node, 'bitcoin.standby', /bitcoind/)
        assert.deepEqual([node.switches, node.eventsNamed('bitcoin.reorg')], [[['bitcoin']], []])
        if (fault === 'hangs') return
        await relayBlocks(second, first)
        proxy.intercept = undefined
        await recovers(node, 'bitcoin.standby')
        assert.equal(node.switches.length, 1)
      })
    }

    it('takes over when it has had more work for long', async () => {
      const node = await startWithFallback()
      await second.mine(2)
      await atTipOf(node, second)
      await reports(node, 'bitcoin.standby', /less work/)
      await first.mine(3)
      await atTipOf(node, first)
      assert.deepEqual(node.switches, [['bitcoin'], ['bitcoin.fallback.1']])
      assert.deepEqual(
        node.eventsNamed('bitcoin.reorg').map(({ depth }) => depth),
        [2],
      )
    })

    it('never takes over with less work than the index has', async () => {
      await first.mine(2)
      const node = await startWithFallback()
      proxy.intercept = down
      await waitFor('both alerts', () => node.alert('bitcoin') && node.alert(standby))
      assert.match(node.alert(standby).message, /cannot take over/)
      assert.deepEqual([node.switches, node.tip().synced], [[], false])
      await relayBlocks(first, second)
      await atTipOf(node, second)
      await waitFor('the alerts to clear', () => !node.alert('bitcoin') && !node.alert(standby))
      assert.deepEqual(node.eventsNamed('bitcoin.reorg'), [])
    })

    it('gives the blocks that the first has pruned', async () => {
      const [deposit] = await newDeposits(first, 1)
      const moves = signPath(deposit, ['funding', 'rebalance'])
      const hash = await first.mineOnly(moves)
      const height = await first.height()
      await relayBlocks(first, second)
      proxy.intercept = lacking([hash], 'Block not available (pruned data)')
      const node = await startWithFallback({ records: [deposit.record] })
      assert.deepEqual(await node.disputeTransactions(deposit.id), moves.slice(1))
      assert.equal((await node.transaction(txidOfHex(moves[1]), height)).hex, moves[1])
      assert.equal((await node.search({ prefix: '6a10', from: height, to: height })).length, 1)
    })

    it('is checked like the first, and its faults stop nothing', async () => {
      proxy.intercept = down
      const config = { ...second.config, fallback: [proxy.config, first.config] }
      const node = await startFollower(second, { config, pollMs: 20 })
      await node.synced()
      await waitFor('the checks', () => node.alert(standby) && node.checked('bitcoin.fallback.2.methods'))
      assert.deepEqual(
        node.problems().map(({ name }) => name),
        [standby],
      )
      const findings = await probeBitcoin(config, 'regtest')
      assert.deepEqual(
        findings.filter(({ problem }) => problem).map(({ name }) => name),
        ['bitcoin.fallback.1'],
      )
      assert.ok(findings.some(({ name }) => name === 'bitcoin.fallback.2.relay'))
    })
  })
})
