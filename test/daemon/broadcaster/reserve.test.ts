import assert from 'node:assert/strict'
import { feesConfig } from '../../../config/fees.ts'
import { shortfallOf } from '../../../daemon/broadcaster/fee-reserve.ts'
import { probeFeeCoins } from '../../../daemon/broadcaster/probe.ts'
import { decodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { depositsOf, disputesOf, paymentsOf } from '../../support/broadcast-jobs.ts'
import { dueIn, startNode, until, useBitcoind } from '../../support/broadcaster.ts'
import { importReleased } from '../../support/release.ts'

describe('payments, claims and dust', () => {
  const bitcoind = useBitcoind()
  const needOf = (jobs) => ({ jobs, atStake: jobs * 1_000_000 })
  const market = (rate, more = {}) => ({ fallback_sats_per_vbyte: rate, ...more })

  /** A payout of `count` redemptions of the least amount. */
  async function dustPayout(node, count = 80) {
    const job: any = (await paymentsOf(bitcoind, node.keys))(count * 330)
    const [change, { script }] = job.outputs
    await node.rested()
    return { ...job, outputs: [change, ...Array(count).fill({ script, amount: 330 })] }
  }

  async function mineUntilDone(node, rate, most) {
    let blocks = 0
    for (; node.jobs().length > 0 && blocks < most; blocks++) await node.mine(rate)
    assert.deepEqual(node.jobs(), [])
    return blocks
  }

  it('pays the market for a payout of little worth, on the funds of a devnet', async () => {
    const node = await startNode(bitcoind, { coins: Array(8).fill(2_000_000), config: market(60) })
    node.expect('challenges', { jobs: 7, atStake: 70_000_000 })
    const { feeRate, problem } = await node.send(await dustPayout(node))
    assert.deepEqual([feeRate, problem], [60, undefined])
    await mineUntilDone(node, 60, 1)
  })

  it('keeps raising a payout that blocks pass over, though redemptions join it', async () => {
    const node = await startNode(bitcoind, { coins: [300_000], config: market(20) })
    const payment: any = await paymentsOf(bitcoind, node.keys)
    await node.rested()
    await node.send(payment(330))
    await bitcoind.call('prioritisetransaction', node.job('payout')?.txid, 0, -1_000_000)
    await bitcoind.mine(16)
    await bitcoind.call('prioritisetransaction', node.job('payout')?.txid, 0, 1_000_000)
    await node.rested()
    assert.ok((await node.send(payment(660))).feeRate >= 20 * 1.1 ** 10)
  })

  it('says so when the bound keeps a payout under the market, and raises an alert with no new block', async () => {
    const config = market(50, { max_budget_sats: 40_000 })
    const node = await startNode(bitcoind, { coins: [300_000], config, patienceMs: 100 })
    const { fee, problem } = await node.send(await dustPayout(node))
    assert.equal(fee, 40_000)
    assert.match(problem, /^its budget of 40000 sats pays 11 sat\/vB, and the market asks 50 sat\/vB$/)
    const alert = await until('the alert', () => node.alert('broadcast-stuck'))
    assert.deepEqual([alert.severity, alert.message], ['warning', `payout is stuck: ${problem}`])
  })

  for (const [coins, jobs] of [
    [[81_000], 1],
    [Array(3).fill(81_000), 3],
    [[10_000_000], 1],
    [Array(6).fill(80_000), 10],
  ] as any)
    it(`cuts a coin for a payout from ${coins.length} of ${coins[0]} sats, and leaves ${jobs} for challenges`, async () => {
      const node = await startNode(bitcoind, { coins, config: market(2) })
      const job = await dustPayout(node, 3)
      node.expect('challenges', needOf(jobs))
      assert.match((await node.send(job)).problem, /^no free fee coin/)
      await node.mine(2)
      assert.equal(node.job(job.id)?.problem, undefined)
      assert.ok(node.feeCoins().free >= jobs)
      await mineUntilDone(node, 2, 1)
    })

  it('does not let a payout spend the reserve, even after a restart, and pays it once there is more', async () => {
    let node = await startNode(bitcoind, { coins: Array(3).fill(28_000) })
    node.expect('challenges', needOf(2))
    const job = await dustPayout(node)
    assert.match((await node.send(job)).problem, /kept for urgent transactions/)
    await node.stop()
    node = await startNode(bitcoind, { name: node.name, directory: node.directory })
    await until('a try', () => /kept for urgent transactions/.test(node.job(job.id)?.problem ?? ''))
    assert.deepEqual(await bitcoind.call('getrawmempool'), [])
    await bitcoind.mineOnly([(await bitcoind.fund([{ script: node.script, amount: 40_000 }])).hex])
    await node.rested()
    await mineUntilDone(node, 5, 1)
  })

  it('claims the whole coin, with fee coins', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [dispute] = await disputesOf(bitcoind, node.keys)
    const job = await dispute.sweep({ whole: true })
    const { txid, fee } = await node.send(job)
    assert.deepEqual(decodeTransaction(await bitcoind.call('getrawtransaction', txid)).outputs, [
      { script: job.to, amount: job.coin.amount },
      { script: node.script, amount: 300_000 - fee },
    ])
    await mineUntilDone(node, 5, 1)
  })

  it('gets 200 claims through on a few coins, with a coin left for each expected challenge all along', async () => {
    const node = await startNode(bitcoind, { coins: Array(8).fill(2_000_000), pollMs: 100 })
    const disputes = await disputesOf(bitcoind, node.keys, { count: 200 })
    const deposits = await depositsOf(bitcoind, node.keys, { count: 5 })
    node.expect('challenges', needOf(5))
    await node.rested()
    await Promise.all(disputes.map(async (dispute) => node.submit(await dispute.sweep({ whole: true }))))
    await node.rested()
    await node.mine(5)
    assert.ok(node.jobs().some(({ problem }) => problem))
    const due = await dueIn(bitcoind, 12)
    for (const deposit of deposits) assert.equal((await node.send(deposit.anchored(due))).problem, undefined)
    await mineUntilDone(node, 5, 8)
    assert.equal(node.settled().filter(({ ours }) => ours).length, 205)
  })

  for (const kind of ['anchored', 'topUp'])
    it(`offers as high a rate for ${kind} beside a stranger's dust as without it`, async () => {
      const rates: number[] = []
      for (const dust of [[], [...Array(11).fill(1000), 9000]]) {
        const node = await startNode(bitcoind, { coins: [81_000, ...dust] })
        const [deposit] = await (kind === 'topUp' ? disputesOf : depositsOf)(bitcoind, node.keys)
        await node.rested()
        rates.push((await node.send(deposit[kind](await dueIn(bitcoind, 1)))).feeRate)
        assert.equal(node.feeCoins().free, dust.length > 0 ? 1 : 0)
        await node.stop()
      }
      assert.ok(Number(rates[0]) > 190 && rates[1] === rates[0], `${rates}`)
    })

  it('drops the small coins that it took when a large one comes', async () => {
    const node = await startNode(bitcoind, { coins: Array(12).fill(1000) })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    const { id, fee } = await node.send(deposit.anchored(await dueIn(bitcoind, 1)))
    assert.equal(fee, 12_000)
    await bitcoind.mineOnly([(await bitcoind.fund([{ script: node.script, amount: 300_000 }])).hex])
    await until('the whole budget', () => node.job(id)?.fee === 200_000)
    assert.ok(Number(node.job(id)?.feeRate) > 500)
  })

  it('counts a coin towards the cover only for what it can add', () => {
    const config = feesConfig.parse({})
    const lack = (amounts, jobs = 1) =>
      shortfallOf(config, needOf(jobs), { coins: amounts.map((amount) => ({ amount })), address: 'here' })
    assert.equal(lack([80_330]), undefined)
    assert.ok(lack(Array(200).fill(1000)))
    assert.ok(lack([70_000, 11_000]))
    assert.ok(lack([45_000, 45_000]))
    assert.equal(lack([47_000, 47_000]), undefined)
    for (const [held, jobs] of [
      [[], 1],
      [[45_000, 45_000], 1],
      [Array(30).fill(13_000), 2],
      [[90_000], 3],
    ] as any) {
      const text = /at least ([\d.,]+) (BTC|sats)/.exec(lack(held, jobs)?.mend ?? '') as any
      const sent = Math.round(Number(text[1].replaceAll(',', '')) * (text[2] === 'BTC' ? 1e8 : 1))
      assert.equal(lack([...held, sent], jobs), undefined, `${held} and ${sent}`)
    }
  })

  it("does not let doctor count dust or a miner's immature reward", async () => {
    const node = await startNode(bitcoind, { coins: Array(90).fill(1000) })
    await bitcoind.call('generatetoaddress', 1, node.feeCoins().address)
    const config: any = { network: 'regtest', bitcoin: bitcoind.config, fees: feesConfig.parse({}) }
    assert.match((await probeFeeCoins(config, node.keys)).problem ?? '', /^the fee coins can pay 0\.0+ BTC/)
  })

  it('carries on with every kind of job that the first release stored', async () => {
    const { startBroadcaster: start } = await importReleased('daemon/broadcaster/broadcaster.js')
    const { createBitcoindRpc } = await importReleased('daemon/bitcoin/rpc.js')
    const rpc = createBitcoindRpc(bitcoind.config)
    const old = await startNode(bitcoind, { coins: Array(3).fill(300_000), start, wrapRpc: () => rpc })
    const [deposit, signed] = await depositsOf(bitcoind, old.keys, { count: 2, hopFee: 1000 })
    const [one, other] = await disputesOf(bitcoind, old.keys, { count: 2 })
    const payment = (await paymentsOf(bitcoind, old.keys))(70_000)
    await old.rested()
    const due = await dueIn(bitcoind, 12)
    const exit = { kind: 'signed', id: 'exit', hexes: [signed.signed('unbond')], atStake: 1 }
    for (const job of [deposit.anchored(due), one.topUp(due), await other.sweep(), payment, exit])
      await old.send(job)
    const sent = old.jobs().map(({ id, txid }) => ({ id, txid, ours: true }))
    await old.stop()
    rpc.close()

    const node = await startNode(bitcoind, { name: old.name, directory: old.directory })
    await node.rested()
    await mineUntilDone(node, 1, 1)
    assert.deepEqual(new Set(node.settled()), new Set(sent))
    assert.deepEqual([sent.length, node.counts.signatures], [5, 0])
  })
})
