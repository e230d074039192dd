import assert from 'node:assert/strict'
import { encodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { depositsOf, disputesOf, openCoins, paymentsOf, spendOf } from '../../support/broadcast-jobs.ts'
import { startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster in a fee market', () => {
  const bitcoind = useBitcoind(['-maxmempool=5'])
  const inBlocks = async (blocks) => ({ deadline: (await bitcoind.height()) + blocks })

  it('raises every kind each block, and offers the whole budget before the deadline', async () => {
    const node = await startNode(bitcoind, { coins: Array(3).fill(300_000) })
    const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 200 })
    const [one, other] = await disputesOf(bitcoind, node.keys, { count: 2, hopFee: 200 })
    const payment: any = await paymentsOf(bitcoind, node.keys)
    await node.rested()
    const due = { ...(await inBlocks(6)), atStake: 1_000_000 }
    for (const job of [deposit.anchored(), one.topUp(), await other.sweep(), payment(9000)])
      await node.submit({ ...job, ...due })
    await node.rested()
    const fees = () => node.jobs().map(({ fee }) => fee as number)
    for (let block = 1; block <= 4; block++) {
      const before = fees()
      assert.deepEqual(await node.mine(5000), [])
      assert.ok(
        fees().every((fee, at) => fee > 2 * Number(before[at])),
        `${before} to ${fees()}`,
      )
    }
    assert.deepEqual(fees(), Array(4).fill(200_000))
    const { signatures } = node.counts
    await node.mine(5000)
    assert.equal(node.counts.signatures, signatures)
    assert.equal((await node.mine(400)).length, 6)
    assert.deepEqual(
      node.settled().map(({ ours }) => ours),
      Array(4).fill(true),
    )
  })

  it('adds coins as the fee outgrows them, and says when they are too few', async () => {
    const node = await startNode(bitcoind, { coins: Array(3).fill(20_000) })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    const { id } = await node.send(deposit.anchored(await inBlocks(3)))
    assert.equal(node.feeCoins().free, 2)
    await node.mine(5000)
    await node.mine(5000)
    assert.equal(node.job(id)?.fee, 60_000)
    assert.match(node.alert('broadcast-stuck')?.message ?? '', /can pay only 60000 of 200000 sats/)
    await node.mine(100)
    assert.deepEqual([node.jobs(), node.alert('broadcast-stuck')], [[], undefined])
  })

  it('bumps a job with no deadline too, with no estimate', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    await node.send(deposit.anchored())
    let blocks = 0
    for (; node.jobs().length > 0 && blocks < 20; blocks++) await node.mine(6)
    assert.ok(blocks > 6 && blocks < 12, `${blocks} blocks`)
  })

  it('neither compounds the fee nor signs again while bitcoind refuses', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const job = deposit.anchored(await inBlocks(12), deposit.covenant.spend('challenge'))
    await node.rested()
    assert.match((await node.send(job)).problem, /bitcoind refused it: .*missing/)
    const { rounds, signatures } = node.counts
    await until('retries', () => node.counts.rounds > rounds + 5)
    assert.deepEqual([node.counts.signatures, node.feeCoins().free], [signatures, 1])
    await bitcoind.mineOnly([deposit.signed('unbond')])
    await node.rested()
    const { feeRate = 0 } = node.job(job.id) ?? {}
    assert.ok(feeRate > 5 && feeRate < 10, `${feeRate}`)
  })

  it('stops paying for a child once its parent is mined', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const { txid } = await node.send(deposit.anchored(await inBlocks(6)))
    await bitcoind.mineOnly([txid])
    await node.rested()
    const left = await bitcoind.call('getrawmempool')
    await node.mine(5000)
    assert.deepEqual([node.jobs(), await bitcoind.call('getrawmempool')], [[], left])
  })

  it("starts from bitcoind's estimate once it has one", async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const coins = await openCoins(bitcoind, Array(80).fill(50_000))
    while (coins.length > 0) {
      for (const coin of coins.splice(0, 10))
        await bitcoind.call('sendrawtransaction', spendOf([coin], 4000).hex)
      await bitcoind.mine()
    }
    await node.rested()
    const estimate = (await bitcoind.call('estimatesmartfee', 2)).feerate * 1e5
    const { feeRate } = await node.send(deposit.anchored(await inBlocks(12)))
    assert.ok(estimate > 30 && Math.abs(feeRate - estimate) < 0.1, `${feeRate} for ${estimate}`)
  })

  it('comes back above the minimum of a full mempool that evicted it', async () => {
    const node = await startNode(bitcoind, { coins: [300_000, 300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 200 })
    const [dispute] = await disputesOf(bitcoind, node.keys, { hopFee: 200 })
    const coins = await openCoins(bitcoind, Array(70).fill(20_000_000))
    await node.rested()
    const due = await inBlocks(12)
    for (const job of [deposit.anchored(due), dispute.topUp(due)])
      assert.ok((await node.send(job)).feeRate < 100)
    const floor = async () => (await bitcoind.call('getmempoolinfo')).mempoolminfee * 1e5
    for (let fee = 10_000_000; (await floor()) < 100; fee += 100_000) {
      const hex = encodeTransaction({ ...spendOf([coins.pop()], fee, 2200).tx, version: 2 })
      await bitcoind.call('sendrawtransaction', hex, 0)
    }
    await until('both to be back', () => node.jobs().every(({ feeRate = 0 }) => feeRate > 100))
    for (const { txid } of node.jobs()) await bitcoind.call('getmempoolentry', txid)
  })
})
