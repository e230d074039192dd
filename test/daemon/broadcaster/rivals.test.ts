import assert from 'node:assert/strict'
import { decodeTransaction, encodeTransaction, txidOf } from '../../../protocol/bitcoin/transaction.ts'
import { txidOfHex } from '../../support/bitcoin-moves.ts'
import { depositsOf, disputesOf, keySpendOf, openCoins, spendOf } from '../../support/broadcast-jobs.ts'
import { scriptOfKey, signerOf, startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster against others in the mempool', () => {
  const bitcoind = useBitcoind()
  const inBlocks = async (blocks) => ({ deadline: (await bitcoind.height()) + blocks })
  const mempool = () => bitcoind.call('getrawmempool')
  const holds = async (txid) => (await mempool()).includes(txid)

  /** A resolution with someone else's inputs added, all of which become fee. */
  function copyOf({ hex }, coins) {
    const resolution = decodeTransaction(hex)
    const tx = { ...resolution, inputs: [...resolution.inputs, ...coins] }
    return { txid: txidOf(tx), hex: encodeTransaction(tx) }
  }

  /** An anchored job whose first output is the counterparty's, and a child of theirs that pays `fee` for 950 vbytes. */
  async function withSibling(node, fee) {
    const theirs = signerOf('counterparty')
    const returnScript = await scriptOfKey(theirs, 'depositor')
    const [deposit] = await depositsOf(bitcoind, node.keys, { returnScript })
    const spend = deposit.covenant.cooperative()
    spend.transaction.outputs[1].script = await scriptOfKey(node.keys, 'operator')
    const job = deposit.anchored(await inBlocks(12), spend)
    await node.rested()
    return {
      job,
      child: await keySpendOf(theirs, 'depositor', [{ ...spend.firstOutput, script: returnScript }], fee, 20),
    }
  }

  it('evicts a large, cheap child of the counterparty', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const { job, child } = await withSibling(node, 3000)
    await bitcoind.call('submitpackage', [job.hex, child.hex])
    assert.ok(await holds(child.txid))
    const { fee } = await node.send(job)
    assert.ok(fee > 3000 && fee < 3500, `${fee}`)
    assert.ok(!(await holds(child.txid)))
    await node.mine(5)
    assert.deepEqual(node.jobs(), [])
  })

  it('leaves a sibling that pays enough, and evicts it when it no longer does', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const { job, child } = await withSibling(node, 12_000)
    await node.send(job)
    await bitcoind.call('sendrawtransaction', child.hex)
    await node.rested()
    assert.ok(await holds(child.txid))
    await node.mine(20)
    await node.mine(20)
    assert.ok(!(await holds(child.txid)))
    await node.mine(20)
    assert.deepEqual(node.jobs(), [])
  })

  it('replaces a conflicting spend that would win the race', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 4000 })
    await bitcoind.call('sendrawtransaction', deposit.signed('unbond'))
    const calm = await node.send(deposit.anchored())
    assert.match(calm.problem, /spends its input, at the going rate/)
    const { id, txid } = await node.send(deposit.anchored(await inBlocks(12)))
    await node.mine(5)
    assert.deepEqual(node.settled(), [{ id, txid, ours: true }])
  })

  it('outbids a bloated copy of a resolution, or says that the budget cannot', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [dispute] = await disputesOf(bitcoind, node.keys)
    const copy = copyOf(dispute.topUp(), await openCoins(bitcoind, Array(90).fill(330)))
    await bitcoind.call('sendrawtransaction', copy.hex)
    await node.rested()
    const due = await inBlocks(4)
    await node.send(dispute.topUp({ ...due, atStake: 100_000 }))
    await node.mine(50)
    assert.match(
      node.alert('broadcast-stuck')?.message ?? '',
      /takes (29|30)\d{3} sats, and its budget is 20000/,
    )
    const { id, txid } = await node.send(dispute.topUp(due))
    await node.mine(50)
    assert.deepEqual(node.settled(), [{ id, txid, ours: true }])
  })

  it('goes out again each time that it is cycled out, at no higher fee', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [dispute] = await disputesOf(bitcoind, node.keys)
    const baits = await openCoins(bitcoind, [20_000, 20_000, 20_000, 100_000, 100_000, 100_000])
    await node.rested()
    const job = dispute.topUp(await inBlocks(12))
    const { txid, fee } = await node.send(job)
    for (let cycle = 0; cycle < 3; cycle++) {
      await bitcoind.call('sendrawtransaction', copyOf(job, [baits[cycle]]).hex, 0)
      await node.rested()
      assert.ok(!(await holds(txid)))
      await bitcoind.call('sendrawtransaction', spendOf([baits[cycle], baits[cycle + 3]], 50_000).hex, 0)
      await until('the resolution to be back', () => holds(txid))
    }
    assert.equal(node.job(job.id)?.fee, fee)
  })

  it('does not bid against another AO, and uses the coin of a lost race again', async () => {
    const one = await startNode(bitcoind, { coins: [300_000] })
    const other = await startNode(bitcoind, { coins: [300_000], config: { fallback_sats_per_vbyte: 20 } })
    const [first, second] = await disputesOf(bitcoind, one.keys, { count: 2 })
    await Promise.all([one.rested(), other.rested()])
    const job = first.topUp(await inBlocks(12))
    await one.send(job)
    const winner = await other.send(job)
    assert.equal(winner.feeRate, 20)
    await one.rested()
    assert.ok(await holds(winner.txid))
    assert.equal(one.job(job.id)?.problem, undefined)
    await one.mine(20)
    assert.deepEqual(one.settled(), [{ id: job.id, txid: winner.txid, ours: false }])
    assert.equal(one.feeCoins().total, 300_000)
    const { txid } = await one.send(second.topUp(await inBlocks(12)))
    assert.ok((await one.mine(5)).includes(txid))
  })

  it('frees the coin when a conflict confirms', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const { id } = await node.send(deposit.anchored(await inBlocks(12)))
    assert.equal(node.feeCoins().free, 0)
    const unbond = deposit.signed('unbond')
    await bitcoind.mineOnly([unbond])
    await node.rested()
    assert.deepEqual(node.settled(), [{ id, txid: txidOfHex(unbond), ours: false }])
    assert.deepEqual([node.feeCoins().free, node.feeCoins().total, await mempool()], [1, 300_000, []])
  })
})
