import assert from 'node:assert/strict'
import { waitFor } from '../../../devnet/wait.ts'
import { encodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { recovers, reports, startFollower } from '../../support/bitcoin-follower.ts'
import { openScript, undoBlocks } from '../../support/bitcoin-moves.ts'
import { editing, gate } from '../../support/bitcoind-proxy.ts'
import { withProxiedBitcoind } from '../../support/proxied-bitcoind.ts'

const spendOf = ({ witness }, { txid, vout }) =>
  encodeTransaction({
    version: 2,
    inputs: [{ txid, vout, sequence: 0, witness }],
    outputs: [{ script: openScript().script, amount: 500 }],
    lockTime: 0,
  })

describe('watched scripts', () => {
  let bitcoind
  let proxy
  withProxiedBitcoind(['-blockmintxfee=1'], (parts) => ({ bitcoind, proxy } = parts))

  async function pay({ script }, amount) {
    const { hex, coins } = await bitcoind.fund([{ script, amount }])
    await bitcoind.mineOnly([hex])
    return { ...coins[0], height: await bitcoind.height() }
  }

  it('have their old coins found, and new ones followed across a restart', async () => {
    const watched = openScript()
    const old = await pay(watched, 1000)
    const first = await startFollower(bitcoind)
    await assert.rejects(first.coins(watched.script), { kind: 'not-found' })
    await assert.rejects(first.watchScript('xyz'), { kind: 'invalid' })
    await first.watchScript(watched.script)
    assert.deepEqual(await first.coins(watched.script), [old])
    await first.stop()

    const newer = [await pay(watched, 2000), await pay(watched, 3000)]
    const node = await startFollower(bitcoind, { directory: first.directory, config: proxy.config })
    await node.watchScript(watched.script)
    await node.synced()
    assert.deepEqual(await node.coins(watched.script), [old, ...newer])
    await bitcoind.mineOnly([spendOf(watched, old)])
    await node.synced()
    assert.deepEqual(await node.coins(watched.script), newer)
    assert.deepEqual(node.eventsNamed('script.changed'), Array(3).fill({ script: watched.script }))
    assert.ok(!proxy.seen.some((request) => /scantxoutset.*start/.test(request)))
  })

  it('are right when blocks come during the scan', async () => {
    const watched = openScript()
    const [spent, kept] = [await pay(watched, 1000), await pay(watched, 2000)]
    const [scanned, released] = [gate(), gate()]
    proxy.intercept = async (request, forward) => {
      const reply = await forward()
      if (!/scantxoutset.*start/.test(request)) return reply
      scanned.open()
      await released.opened
      return reply
    }
    const node = await startFollower(bitcoind, { config: proxy.config })
    const watching = node.watchScript(watched.script)
    await scanned.opened
    await bitcoind.mineOnly([spendOf(watched, spent)])
    const added = await pay(watched, 3000)
    await node.synced()
    released.open()
    await watching
    assert.deepEqual(await node.coins(watched.script), [kept, added])
  })

  it('get back a coin whose spend, made before the scan, is undone', async () => {
    const watched = openScript()
    const coin = await pay(watched, 1000)
    await bitcoind.mineOnly([spendOf(watched, coin)])
    const node = await startFollower(bitcoind)
    await node.watchScript(watched.script)
    assert.deepEqual(await node.coins(watched.script), [])
    await undoBlocks(bitcoind, 1)
    await bitcoind.mine(2)
    await node.synced()
    assert.deepEqual(await node.coins(watched.script), [coin])
  })

  it("wait their turn while another client's scan runs", async () => {
    const watched = openScript()
    const coin = await pay(watched, 1000)
    let refusals = 2
    const error = { code: -8, message: 'Scan already in progress, use action "abort" or "status"' }
    proxy.intercept = (request, forward) =>
      /scantxoutset.*start/.test(request) && refusals-- > 0
        ? { status: 500, body: JSON.stringify({ result: null, error, id: 0 }) }
        : forward()
    const node = await startFollower(bitcoind, { config: proxy.config })
    await node.watchScript(watched.script)
    assert.deepEqual(await node.coins(watched.script), [coin])
  })

  it('are not read from a scan that was aborted', async () => {
    const watched = openScript()
    const coins = [await pay(watched, 1000), await pay(watched, 2000)]
    let aborts = 4
    proxy.intercept = editing(({ method, params }, { result }) => {
      if (method === 'scantxoutset' && params[0] === 'start' && aborts-- > 0)
        Object.assign(result, { success: false, unspents: result.unspents.slice(1) })
    })
    const node = await startFollower(bitcoind, { config: proxy.config })
    await assert.rejects(node.watchScript(watched.script), {
      kind: 'unavailable',
      message: /does not finish a scan/,
    })
    await reports(node, 'bitcoin.scripts', /does not finish a scan/)
    assert.deepEqual(await node.coins(watched.script), coins)
    await recovers(node, 'bitcoin.scripts')
  })

  it('are not read from a scan of a block that the index had passed', async () => {
    const watched = openScript()
    const stale = await bitcoind.call('scantxoutset', 'start', [`raw(${watched.script})`])
    const coin = await pay(watched, 1000)
    const answers = [stale]
    proxy.intercept = editing(({ method, params }, answer) => {
      if (method === 'scantxoutset' && params[0] === 'start') answer.result = answers.pop() ?? answer.result
    })
    const node = await startFollower(bitcoind, { config: proxy.config })
    await node.watchScript(watched.script)
    assert.deepEqual([answers, await node.coins(watched.script)], [[], [coin]])
  })

  it('show a long scan in the health, and keep it through a reorg of later blocks', async () => {
    const watched = openScript()
    const coin = await pay(watched, 1000)
    const released = gate()
    const isScan = (request) => /scantxoutset.*start/.test(request)
    proxy.intercept = async (request, forward) => {
      const reply = await forward()
      if (isScan(request)) await released.opened
      return reply
    }
    const node = await startFollower(bitcoind, { config: proxy.config })
    const watching = node.watchScript(watched.script)
    await reports(node, 'bitcoin.scripts', /still scanning/)
    await pay(watched, 2000)
    await node.synced()
    await undoBlocks(bitcoind, 1)
    await bitcoind.mine(2)
    await node.synced()
    released.open()
    await watching
    assert.deepEqual(await node.coins(watched.script), [coin])
    assert.equal(proxy.seen.filter(isScan).length, 1)
    await recovers(node, 'bitcoin.scripts')
  })

  it('count a coinbase output only once it can be spent', async () => {
    const watched = openScript()
    const live = await startFollower(bitcoind)
    await live.watchScript(watched.script)
    await bitcoind.call('generatetodescriptor', 1, `raw(${watched.script})`)
    await bitcoind.mine(98)
    const late = await startFollower(bitcoind)
    await late.watchScript(watched.script)
    for (const node of [live, late]) {
      await node.synced()
      assert.deepEqual(await node.coins(watched.script), [])
      node.events.length = 0
    }
    await bitcoind.mine()
    for (const node of [live, late]) {
      await waitFor('the event', () => node.eventsNamed('script.changed').length === 1)
      const [coin] = await node.coins(watched.script)
      const [verdict] = await bitcoind.call('testmempoolaccept', [spendOf(watched, coin)])
      assert.equal(verdict['reject-reason'], 'max-fee-exceeded')
    }
  })
})
