import assert from 'node:assert/strict'
import { feesConfig } from '../../../config/fees.ts'
import { probeFeeCoins } from '../../../daemon/broadcaster/probe.ts'
import { depositsOf, disputesOf } from '../../support/broadcast-jobs.ts'
import { startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the fee coins', () => {
  const bitcoind = useBitcoind()
  const inBlocks = async (blocks) => ({ deadline: (await bitcoind.height()) + blocks })
  const needOf = (jobs) => ({ jobs, atStake: jobs * 1_000_000 })

  it('are cut ahead of need, once', async () => {
    const node = await startNode(bitcoind, { coins: [10_000_000] })
    node.expect('one', needOf(12))
    node.expect('other', needOf(4))
    await node.rested()
    assert.equal((await node.mine(5)).length, 1)
    assert.equal(node.feeCoins().free, 21)
    node.expect('other', needOf(6))
    await node.rested()
    assert.deepEqual(
      [await node.mine(1), node.jobs(), node.settled(), node.alert('fee-coins')],
      [[], [], [], undefined],
    )
  })

  it('raise an alert while they could not cover what is at risk, and are not cut too small for it', async () => {
    const node = await startNode(bitcoind)
    const config: any = { network: 'regtest', bitcoin: bitcoind.config, fees: feesConfig.parse({}) }
    const fund = async (amount) => {
      await bitcoind.mineOnly([(await bitcoind.fund([{ script: node.script, amount }])).hex])
      await node.rested()
    }
    node.expect('all', needOf(10))
    await fund(500)
    assert.equal((await until('the alert', () => node.alert('fee-coins'))).severity, 'critical')
    assert.match((await probeFeeCoins(config, node.keys)).problem ?? '', /one urgent transaction could take/)
    await fund(400_000)
    const finding = await probeFeeCoins(config, node.keys, needOf(10))
    assert.match(
      finding.mend ?? '',
      new RegExp(`^send at least (0.004033|403,?300).* to ${node.feeCoins().address}$`),
    )
    assert.equal(node.alert('fee-coins')?.message, `${finding.problem}: ${finding.mend}`)
    assert.equal(node.alert('fee-coins')?.severity, 'warning')
    await node.mine(5)
    assert.equal(node.feeCoins().free, 5)
    await fund(500_000)
    assert.equal(node.alert('fee-coins'), undefined)
    assert.deepEqual(await probeFeeCoins(config, node.keys, needOf(10)), { name: 'fee-coins' })
  })

  it('go to the most urgent jobs first', async () => {
    const node = await startNode(bitcoind)
    const deposits = await depositsOf(bitcoind, node.keys, { count: 4 })
    const height = await bitcoind.height()
    const deadlines = [undefined, height + 20, height + 10, height + 15]
    for (const [at, deposit] of deposits.entries())
      await node.submit(deposit.anchored({ deadline: deadlines[at] }))
    await node.rested()
    assert.match(node.jobs()[0]?.problem ?? '', /no free fee coin/)
    await bitcoind.mineOnly([(await bitcoind.fund(Array(2).fill({ script: node.script, amount: 7000 }))).hex])
    await until('the coins', () => node.feeCoins().total > 0)
    await node.rested()
    assert.deepEqual(
      node.jobs().map(({ txid }) => txid !== undefined),
      [false, false, true, true],
    )
  })

  it('are cut in a hurry for jobs that nobody expected', async () => {
    const node = await startNode(bitcoind, { coins: [10_000_000] })
    const deposits = await depositsOf(bitcoind, node.keys, { count: 10 })
    await node.rested()
    const due = await inBlocks(11)
    await Promise.all(deposits.map((deposit) => node.submit(deposit.anchored(due))))
    await node.rested()
    while (node.jobs().length > 0 && (await bitcoind.height()) < due.deadline) await node.mine(60)
    assert.deepEqual(node.jobs(), [])
  })

  it('are not all taken by jobs with no deadline', async () => {
    const node = await startNode(bitcoind, { coins: Array(9).fill(7000) })
    const [urgent, ...others] = await depositsOf(bitcoind, node.keys, { count: 10 })
    for (const deposit of others) await node.submit(deposit.anchored())
    await node.rested()
    assert.equal(node.feeCoins().free, 1)
    assert.equal((await node.send(urgent.anchored(await inBlocks(12)))).problem, undefined)
  })

  it('hurry a split that is stuck when a job comes to wait for it', async () => {
    const node = await startNode(bitcoind, { coins: [10_000_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    node.expect('all', needOf(2))
    await node.rested()
    const due = await inBlocks(6)
    assert.match((await node.send(deposit.anchored(due))).problem, /no free fee coin/)
    while (node.jobs().length > 0 && (await bitcoind.height()) < due.deadline) await node.mine(100)
    assert.deepEqual(node.jobs(), [])
  })

  it('are not kept from a job by a split that cannot go out', async () => {
    const lose = (rpc) => ({
      ...rpc,
      call: (method, params, options) =>
        rpc.call(method, method === 'sendrawtransaction' ? ['00'] : params, options),
    })
    const node = await startNode(bitcoind, { coins: [10_000_000], wrapRpc: lose })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    node.expect('all', needOf(5))
    await node.rested()
    assert.match(await node.metrics.metrics(), /kind="payment",outcome="refused"} 1$/m)
    assert.equal((await node.send(deposit.anchored(await inBlocks(6)))).problem, undefined)
  })

  it('are taken back from a cancelled job that will not confirm', async () => {
    const first = await startNode(bitcoind, { coins: [300_000], config: { fallback_sats_per_vbyte: 2 } })
    const [cancelled, wanted] = await depositsOf(bitcoind, first.keys, { count: 2 })
    await first.cancel((await first.send(cancelled.anchored())).id)
    await first.stop()
    const { name, directory } = first
    const node = await startNode(bitcoind, { name, directory, config: { fallback_sats_per_vbyte: 30 } })
    assert.deepEqual(node.jobs(), [])
    await node.send(wanted.anchored(await inBlocks(12)))
    await node.mine(30)
    await node.mine(30)
    assert.deepEqual(
      node.settled().map(({ id }) => id),
      [wanted.anchored().id],
    )
  })

  describe('in a mass exit', () => {
    /** 500 jobs at once, in a market that ignores the first rate offered. Gives the blocks that they took. */
    async function blocksFor(make, jobOf, window) {
      const node = await startNode(bitcoind, { coins: [200_000_000], pollMs: 200 })
      node.expect('all', needOf(500))
      const deposits = await make(bitcoind, node.keys, { count: 500, hopFee: 200 })
      await node.rested()
      await node.mine(5)
      const due = await inBlocks(window - 1)
      await Promise.all(deposits.map((deposit) => node.submit(jobOf(deposit, due))))
      await node.rested()
      let blocks = 0
      for (; node.jobs().length > 0 && blocks < window; blocks++) await node.mine(6)
      assert.equal(node.settled().filter(({ ours }) => ours).length, 500)
      return blocks
    }

    it('pay for 500 anchored jobs well within 12 blocks', async () => {
      assert.equal(await blocksFor(depositsOf, (deposit, due) => deposit.anchored(due), 12), 2)
    }).timeout(300_000)

    it('pay for 500 top-ups well within 24 blocks', async () => {
      assert.equal(await blocksFor(disputesOf, (dispute, due) => dispute.topUp(due), 24), 2)
    }).timeout(300_000)
  })
})
