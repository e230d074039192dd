import assert from 'node:assert/strict'
import { createLocalSigner, secretKeys } from '../../../daemon/keys/local-signer.ts'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { decodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { txidOfHex } from '../../support/bitcoin-moves.ts'
import { gate } from '../../support/bitcoind-proxy.ts'
import {
  depositsOf,
  disputesOf,
  keySpendOf,
  openCoins,
  paymentsOf,
  spendOf,
} from '../../support/broadcast-jobs.ts'
import { scriptOfKey, signerOf, startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster, by kind of job', () => {
  const bitcoind = useBitcoind()

  /** Mines at the fallback rate, and checks that the job's own transaction ended it. */
  async function confirm(node, { id, txid }) {
    const mined = await node.mine(5)
    assert.deepEqual(node.settled().at(-1), { id, txid, ours: true })
    assert.equal(node.job(id), undefined)
    return mined
  }
  const outputsOf = async (txid) => decodeTransaction(await bitcoind.call('getrawtransaction', txid)).outputs

  it('sends an urgent anchored transaction ahead, while its child is still being signed', async () => {
    const keys = signerOf('slow')
    const signing = gate()
    const signKeyPath = (key, digest) => signing.opened.then(() => keys.signKeyPath(key, digest))
    const node = await startNode(bitcoind, { keys, coins: [300_000], signer: { signKeyPath } })
    const [deposit] = await depositsOf(bitcoind, keys, { hopFee: 500 })
    await node.rested()
    const job = deposit.anchored({ deadline: (await bitcoind.height()) + 12 })
    await node.submit(job)
    const txid = await until('the parent', () => node.job(job.id)?.txid).finally(signing.open)
    await until('its child', async () => (await bitcoind.call('getmempoolentry', txid)).spentby.length === 1)
    assert.ok((await node.mine(5)).includes(txid))
  })

  it('sends a parent that pays nothing with a child, and takes the change back', async () => {
    const words = `${'abandon '.repeat(11)}about`
    const keys = {
      ...createLocalSigner(words, 'regtest'),
      operatorSecret: secretKeys(words, 'regtest')('operator'),
    }
    const node = await startNode(bitcoind, { keys, coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const state = await node.send(deposit.anchored())
    assert.equal(state.feeRate, 5)
    assert.deepEqual(node.feeCoins(), { address: addressOf(node.script, 'regtest'), free: 0, total: 300_000 })
    assert.equal((await confirm(node, state)).length, 2)
    assert.equal(node.feeCoins().total, 300_000 + 330 - state.fee)
    assert.equal(node.feeCoins().free, 1)
    const metrics = await node.metrics.metrics()
    assert.match(metrics, /^bsad_broadcast_settled_total{by="us"} 1$/m)
    assert.match(metrics, new RegExp(`^bsad_broadcast_fees_sats_total ${state.fee}$`, 'm'))
  })

  it('sends without a poll', async () => {
    const node = await startNode(bitcoind, { coins: [300_000], pollMs: 600_000 })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const job = deposit.anchored()
    await node.submit(job)
    await until('the mempool', () => bitcoind.call('getmempoolentry', txidOfHex(job.hex)))
    await bitcoind.mine()
    await until('the end of the job', () => node.settled().length === 1)
  })

  it('uses no fee coin where the signed fee is enough', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 2000 })
    for (const job of [deposit.anchored(), deposit.topUp()]) {
      const state = await node.send(job)
      assert.deepEqual([state.fee, node.feeCoins().free], [2000, 1])
      assert.equal((await confirm(node, state)).length, 1)
    }
  })

  it('pays a kept anchor back in full', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const reserves = await scriptOfKey(node.keys, 'reserves')
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const anchor = { vout: 1, key: 'reserves', keep: true }
    const state = await node.send(deposit.anchored({ anchor }, deposit.covenant.split(400_000, reserves)))
    const [child] = (await bitcoind.call('getmempoolentry', state.txid)).spentby
    assert.deepEqual(await outputsOf(child), [
      { script: reserves, amount: 600_000 },
      { script: node.script, amount: 300_000 - state.fee },
    ])
    await confirm(node, state)
  })

  it('tops up a resolution with a coin cut to size', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [dispute] = await disputesOf(bitcoind, node.keys, { hopFee: 100 })
    const state = await node.send(dispute.topUp())
    assert.equal(state.feeRate, 5)
    await confirm(node, state)
    assert.equal(node.feeCoins().total, 300_000 - (state.fee - 100))
  })

  it('sweeps once the timelock has passed, from the coin itself and at no higher rate for the wait', async () => {
    const node = await startNode(bitcoind)
    const [dispute] = await disputesOf(bitcoind, node.keys, { t2: 12 })
    const job = await dispute.sweep()
    assert.match((await node.send(job)).problem, /non-BIP68-final/)
    await bitcoind.mine(10)
    await node.rested()
    await bitcoind.mine()
    await node.rested()
    const state: any = node.job(job.id)
    assert.deepEqual([state.feeRate, state.problem], [5, undefined])
    assert.deepEqual(await outputsOf(state.txid), [{ script: job.to, amount: job.coin.amount - state.fee }])
    await confirm(node, state)
  })

  it('confirms the other sweeps when one input is taken', async () => {
    const node = await startNode(bitcoind)
    const disputes = await disputesOf(bitcoind, node.keys, { count: 3 })
    for (const dispute of disputes) await node.submit(await dispute.sweep())
    await node.rested()
    await bitcoind.mineOnly([disputes[1].topUp().hex])
    await node.mine(5)
    assert.deepEqual(
      node
        .settled()
        .map(({ ours }) => ours)
        .sort(),
      [false, true, true],
    )
  })

  it('pays exact outputs, with its change after them', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const job = (await paymentsOf(bitcoind, node.keys))(70_000)
    const state = await node.send(job)
    assert.deepEqual(await outputsOf(state.txid), [
      ...job.outputs,
      { script: node.script, amount: 300_000 - state.fee },
    ])
    await confirm(node, state)
  })

  it('replaces a payment only by one that conflicts with it, until it has confirmed', async () => {
    const node = await startNode(bitcoind, { coins: [300_000, 300_000] })
    const payment: any = await paymentsOf(bitcoind, node.keys)
    const first = await node.send(payment(70_000))
    await assert.rejects(node.submit(payment(70_000, 1)), /must have the same first input/)
    const second = await node.send(payment(80_000))
    assert.notEqual(second.txid, first.txid)
    assert.deepEqual(await bitcoind.call('getrawmempool'), [second.txid])
    await node.cancel('payout')
    await assert.rejects(node.submit(payment(70_000, 1)), /may still confirm/)
    const third = await node.send(payment(90_000))
    assert.deepEqual(await bitcoind.call('getrawmempool'), [third.txid])
    await confirm(node, third)
    await confirm(node, await node.send(payment(70_000, 1)))
  })

  it("sends another's package with no keys, and takes no other kind", async () => {
    const node = await startNode(bitcoind, { watchOnly: true })
    const keys = signerOf('another')
    const [deposit] = await depositsOf(bitcoind, keys)
    const anchored = deposit.anchored()
    const anchor = { txid: txidOfHex(anchored.hex), vout: 1, ...decodeTransaction(anchored.hex).outputs[1] }
    const child = await keySpendOf(keys, 'operator', [anchor, ...(await openCoins(bitcoind, [50_000]))], 3000)
    await assert.rejects(node.submit(anchored), /this node has no keys/)
    const state = await node.send({
      kind: 'signed',
      id: 'exit',
      hexes: [anchored.hex, child.hex],
      atStake: 1,
    })
    assert.equal(state.fee, 3000)
    assert.deepEqual(node.feeCoins(), { free: 0, total: 0 })
    await confirm(node, state)
  })

  it('ends a job that a block had already settled', async () => {
    const node = await startNode(bitcoind, { watchOnly: true })
    const { hex, txid } = spendOf(await openCoins(bitcoind, [50_000]), 1000)
    await bitcoind.mineOnly([hex])
    await node.rested()
    assert.equal(await node.send({ kind: 'signed', id: 'späť', hexes: [hex], atStake: 1 }), undefined)
    assert.deepEqual(node.settled(), [{ id: 'späť', txid, ours: true }])
  })

  it('refuses a job that could never be sent, and names the cause', async () => {
    const node = await startNode(bitcoind)
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const anchored = deposit.anchored()
    const payment = (await paymentsOf(bitcoind, node.keys))(70_000)
    for (const [job, cause] of [
      [{ ...anchored, hex: 'abcd' }, /not a Bitcoin transaction/],
      [{ ...anchored, hex: `02${anchored.hex.slice(2)}` }, /not a version-3/],
      [{ ...anchored, anchor: { vout: 0, key: 'operator' } }, /no output 0 to the operator key/],
      [{ ...anchored, atStake: Number.NaN }, /atStake: must be a whole number/],
      [{ ...anchored, deadline: 1.5 }, /deadline: must be a whole number/],
      [{ ...payment, outputs: payment.outputs.slice(1) }, /spends 500000 sats and pays 70000/],
      [{ ...payment, inputs: [{ ...payment.inputs[0], key: 'fees' }] }, /spends a fee coin/],
      [await deposit.sweep({ to: '6a' }), /must be P2PKH/],
      [{ kind: 'signed', id: 'none', hexes: [], atStake: 1 }, /hexes/],
    ] as any)
      await assert.rejects(node.submit(job), { kind: 'invalid', message: cause })
    assert.deepEqual(node.jobs(), [])
    assert.throws(() => node.expect('all', { jobs: -1, atStake: 0 }), /jobs: must be a whole number/)
  })
})
