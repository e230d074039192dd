import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { undoBlocks } from '../../support/bitcoin-moves.ts'
import { depositsOf, disputesOf, paymentsOf } from '../../support/broadcast-jobs.ts'
import { startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster under faults', () => {
  const bitcoind = useBitcoind(['-persistmempool=0'])
  const inBlocks = async (blocks) => ({ deadline: (await bitcoind.height()) + blocks })
  const mempool = async () => (await bitcoind.call('getrawmempool')).sort()

  for (const when of ['before', 'after']) {
    it(`pays once when killed just ${when} it sends`, async () => {
      const { name, directory, keys, stop } = await startNode(bitcoind, { coins: [300_000, 300_000] })
      await stop()
      const job = (await paymentsOf(bitcoind, keys))(70_000)
      const best = await bitcoind.call('getbestblockhash')
      const plan = JSON.stringify({ config: bitcoind.config, best, name, directory, job, when })
      const program = fileURLToPath(new URL('doomed-node.ts', import.meta.url))
      const child = spawn(process.execPath, ['--import=tsx', program, plan], {
        stdio: 'inherit',
        timeout: 100_000,
      })
      assert.equal((await once(child, 'exit'))[1], 'SIGKILL')
      assert.equal((await mempool()).length, when === 'before' ? 0 : 1)

      const node = await startNode(bitcoind, { name, directory })
      const txid = await until('the payment', () => node.job(job.id)?.txid)
      assert.deepEqual([await mempool(), node.counts.signatures], [[txid], 0])
      await node.mine(5)
      assert.deepEqual(node.settled(), [{ id: job.id, txid, ours: true }])
    })
  }

  it('keeps its climb over a restart, and learns what was mined meanwhile', async () => {
    let node = await startNode(bitcoind, { coins: [300_000] })
    const { name, directory } = node
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    const { id, txid } = await node.send(deposit.anchored(await inBlocks(6)))
    await node.stop()
    for (let block = 0; block < 4; block++) await bitcoind.mineOnly([])
    node = await startNode(bitcoind, { name, directory })
    await until('the whole budget', () => node.job(id)?.fee === 200_000)
    await node.stop()
    await bitcoind.mine(10)
    node = await startNode(bitcoind, { name, directory })
    assert.deepEqual(await until('the end of the job', node.lastSettled), { id, txid, ours: true })
  })

  it('finds its coins with a lost database, even those that its old versions tie up', async () => {
    const lost = await startNode(bitcoind, { coins: [300_000, 300_000] })
    const [deposit] = await depositsOf(bitcoind, lost.keys)
    const [dispute] = await disputesOf(bitcoind, lost.keys)
    await lost.rested()
    const due = await inBlocks(6)
    const jobs = [deposit.anchored(due), dispute.topUp(due)]
    for (const job of jobs) await lost.send(job)
    await lost.stop()
    const before = await mempool()

    const node = await startNode(bitcoind, { name: lost.name })
    await until('the coins', () => node.feeCoins().total === 600_000)
    for (const job of jobs) assert.equal((await node.send(job)).problem, undefined)
    assert.deepEqual(await mempool(), before)
    await node.mine(10)
    await node.mine(10)
    assert.deepEqual(
      node.settled().map(({ ours }) => ours),
      [true, true],
    )
  })

  it('takes jobs while bitcoind is down, and sends all again to its empty mempool', async () => {
    const node = await startNode(bitcoind, { coins: [300_000, 300_000] })
    const [first, second] = await depositsOf(bitcoind, node.keys, { count: 2 })
    await node.send(first.anchored())
    const sent = await mempool()
    await bitcoind.stop()
    await node.submit(second.anchored())
    assert.match(await until('the outage to show', node.problem), /^bitcoind /)
    await bitcoind.restart()
    await until('both packages', async () => (await mempool()).length === 4 && !node.problem())
    for (const txid of sent) assert.ok((await mempool()).includes(txid))
    assert.equal(node.counts.signatures, 4)
  })

  it('stops while bitcoind hangs', async () => {
    let asked = false
    const call = () => new Promise(() => (asked = true))
    const node = await startNode(bitcoind, { wrapRpc: (rpc) => ({ ...rpc, call }) })
    await until('a call', () => asked)
    await node.stop()
    assert.equal(node.counts.rounds, 0)
  })

  it('bumps a job again after a reorg undoes its block', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    await node.rested()
    const job = deposit.anchored(await inBlocks(8))
    const { txid } = await node.send(job)
    await node.mine(5)
    await undoBlocks(bitcoind, 1)
    await node.mine(20)
    await node.send(job)
    for (let block = 0; block < 3; block++) await node.mine(20)
    assert.deepEqual(node.settled(), Array(2).fill({ id: job.id, txid, ours: true }))
  })

  it('sees a spend that a reorg puts in a block that it has read, and lets go of a coin that the reorg took', async () => {
    const node = await startNode(bitcoind, { coins: [100_000] })
    const [first, second] = await depositsOf(bitcoind, node.keys, { count: 2 })
    const late = await bitcoind.fund(Array(2).fill({ script: node.script, amount: 300_000 }))
    await bitcoind.mineOnly([late.hex])
    await node.rested()
    const due = await inBlocks(20)
    for (const deposit of [first, second]) await node.send(deposit.anchored(due))
    await node.mine(5000)
    await undoBlocks(bitcoind, 2)
    await bitcoind.mineOnly([first.signed('unbond')])
    await bitcoind.mineOnly([])
    await node.rested()
    assert.deepEqual(
      node.settled().map(({ id, ours }) => [id, ours]),
      [[first.anchored().id, false]],
    )
    assert.equal(node.feeCoins().total, 100_000)
    assert.equal(node.jobs()[0]?.problem, undefined)
    const { spentby } = await bitcoind.call('getmempoolentry', node.jobs()[0]?.txid)
    assert.equal(spentby.length, 1)
  })

  it('goes on with the other jobs when the signer fails one', async () => {
    const signer = { signScriptPath: () => Promise.reject(new Error('the signer is locked')) }
    const node = await startNode(bitcoind, { coins: [300_000], signer })
    const [one, other] = await disputesOf(bitcoind, node.keys, { count: 2 })
    assert.equal((await node.send(await one.sweep(await inBlocks(2)))).problem, 'the signer is locked')
    assert.equal((await node.send(other.topUp())).problem, undefined)
  })
})
