import assert from 'node:assert/strict'
import { BitcoindError, createBitcoindRpc } from '../../../daemon/bitcoin/rpc.ts'
import { Mempool } from '../../../daemon/broadcaster/mempool.ts'
import { probeRelay } from '../../../daemon/broadcaster/relay-probe.ts'
import { depositsOf, disputesOf, keySpendOf, paymentsOf } from '../../support/broadcast-jobs.ts'
import {
  dueIn,
  intercepting,
  scriptOfKey,
  signerOf,
  startNode,
  useBitcoind,
} from '../../support/broadcaster.ts'

describe('the broadcaster on Knots with its own policy', () => {
  const bitcoind = useBitcoind()
  before(async function () {
    if (!(await bitcoind.call('getnetworkinfo')).subversion.includes('Knots')) this.skip()
    assert.deepEqual(await probe(), { name: 'bitcoin.relay' })
    await bitcoind.restart(['-corepolicy=0'])
  })

  async function probe(): Promise<any> {
    const rpc = createBitcoindRpc(bitcoind.config)
    return (await probeRelay(rpc).finally(rpc.close))[0]
  }

  it('raises every kind to its budget, and has it mined', async () => {
    const node = await startNode(bitcoind, { coins: Array(5).fill(300_000) })
    const [rebalance, unbond] = await depositsOf(bitcoind, node.keys, { count: 2, hopFee: 500 })
    const [one, other] = await disputesOf(bitcoind, node.keys, { count: 2 })
    const payment: any = (await paymentsOf(bitcoind, node.keys))(9000)
    payment.outputs.push({ script: `6a20${'ab'.repeat(32)}`, amount: 0 })
    await bitcoind.mineOnly([unbond.signed('unbond')])
    await node.rested()
    const due = { ...(await dueIn(bitcoind, 6)), atStake: 1_000_000 }
    const challenge = unbond.anchored({}, unbond.covenant.spend('challenge'))
    for (const job of [
      rebalance.anchored(),
      challenge,
      one.topUp(),
      await other.sweep({ whole: true }),
      payment,
    ])
      assert.equal((await node.send({ ...job, ...due })).problem, undefined)
    for (let block = 0; block < 4; block++) {
      await node.mine(5000)
      assert.deepEqual(
        node.jobs().flatMap(({ problem }) => problem ?? []),
        [],
      )
    }
    assert.deepEqual(
      node.jobs().map(({ fee }) => fee),
      Array(5).fill(200_000),
    )
    await node.mine(400)
    assert.deepEqual(
      node.settled().map(({ ours }) => ours),
      Array(5).fill(true),
    )
  })

  for (const blocks of [12, 1])
    it(`replaces a bare resolution that is in the mempool, ${blocks} blocks before its deadline`, async () => {
      const node = await startNode(bitcoind, { coins: [300_000] })
      const [dispute] = await disputesOf(bitcoind, node.keys, { hopFee: 300 })
      await bitcoind.call('sendrawtransaction', dispute.topUp().hex)
      await node.rested()
      const { id, txid, problem } = await node.send(dispute.topUp(await dueIn(bitcoind, blocks)))
      assert.equal(problem, undefined)
      await node.mine(5)
      assert.deepEqual(node.settled(), [{ id, txid, ours: true }])
    })

  it("pays no more for the counterparty's large child, which stays beside its own", async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const theirs = signerOf('counterparty')
    const returnScript = await scriptOfKey(theirs, 'depositor')
    const [deposit] = await depositsOf(bitcoind, node.keys, { returnScript, hopFee: 500 })
    const spend = deposit.covenant.cooperative()
    spend.transaction.outputs[1].script = await scriptOfKey(node.keys, 'operator')
    const job = deposit.anchored({}, spend)
    const input = { ...spend.firstOutput, script: returnScript }
    await bitcoind.call('submitpackage', [
      job.hex,
      (await keySpendOf(theirs, 'depositor', [input], 50_000, 900)).hex,
    ])
    const { fee, feeRate, problem } = await node.send(job)
    assert.deepEqual([Math.floor(feeRate), problem], [5, undefined])
    await node.mine(5000)
    assert.equal(node.job(job.id)?.fee, fee)
  })

  it('names the setting for a parent that pays too little, in the job and in the probe', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 100 })
    const { problem } = await node.send(deposit.anchored(await dueIn(bitcoind, 12)))
    assert.match(problem, /min relay fee not met.*bitcoind needs mempooltruc=enforce/)
    assert.equal((await probe()).mend, 'set mempooltruc=enforce in bitcoin.conf, and restart bitcoind')
  })

  it('names each other setting that would stop a dispute', async () => {
    await bitcoind.restart([
      '-mempooltruc=reject',
      '-mempoolreplacement=0',
      '-dustrelayfee=0.0001',
      '-datacarriersize=30',
    ])
    const { problem, mend } = await probe()
    assert.match(problem, /refuses version-3/)
    assert.match(mend, /mempooltruc=enforce and mempoolreplacement=.* and dustrelayfee=.* and datacarrier=1/)
  })
})

describe('the broadcaster on a simulated Core 31', () => {
  const bitcoind = useBitcoind()
  const refusal = (method, message) => new BitcoindError(method, { code: -1, message })

  /** With a spender index that is still being built, and with `privatebroadcast` while Tor is down. */
  const core31 = intercepting(async (method, params, forward) => {
    if (method === 'getnetworkinfo')
      return { ...(await forward()), version: 310_000, subversion: '/Satoshi:31.0.0/' }
    if (method === 'sendrawtransaction')
      throw refusal(method, '-privatebroadcast is enabled, but none of the Tor or I2P networks is reachable.')
    if (method !== 'gettxspendingprevout') return forward()
    const answers = await forward([params[0]])
    const [spent, unspent] = [true, false].map((is) =>
      answers.filter(({ spendingtxid }) => !!spendingtxid === is),
    )
    if (unspent.length > 0 && !params[1]?.mempool_only)
      throw refusal(method, 'Mempool lacks a relevant spend, and txospenderindex is unavailable.')
    return [...spent, ...unspent]
  })

  it('sends and raises packages and single transactions', async function () {
    // Version 28, which stands behind the simulation on some machines, takes no package of one.
    if ((await bitcoind.call('getnetworkinfo')).version < 290_000) this.skip()
    const node = await startNode(bitcoind, { coins: [400_000, 300_000, 250_000], wrapRpc: core31 })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const [dispute] = await disputesOf(bitcoind, node.keys)
    await node.rested()
    const due = await dueIn(bitcoind, 2)
    for (const job of [deposit.anchored(due), await dispute.sweep(due)]) await node.send(job)
    await node.mine(5000)
    assert.deepEqual(
      node.jobs().map(({ fee, problem }) => problem ?? fee),
      [200_000, 200_000],
    )
    await node.cancel(deposit.anchored().id)
    await node.rested()
    assert.equal(node.feeCoins().free, 2)
  })

  it('matches spenders by outpoint, takes no block for the mempool, and refuses an answer with a gap', async () => {
    const [a, b, c] = [0, 1, 2].map((vout) => ({ txid: 'aa'.repeat(32), vout }))
    const answers = [{ ...c, spendingtxid: 'waiting' }, { ...b, spendingtxid: 'mined', blockhash: 'bb' }, a]
    const mempool = new Mempool({ call: async () => answers } as any)
    assert.deepEqual(await mempool.spenders([a, b, c] as any), [undefined, undefined, 'waiting'])
    await assert.rejects(mempool.spenders([{ ...a, vout: 3 }] as any), /left an outpoint out/)
  })
})
