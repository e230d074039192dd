import assert from 'node:assert/strict'
import { BitcoindError, rpcCodes } from '../../../daemon/bitcoin/rpc.ts'
import { BitcoindUnavailableError } from '../../../daemon/bitcoin/transport.ts'
import { stuckOf } from '../../../daemon/broadcaster/warnings.ts'
import { sha256, toHex } from '../../../protocol/bytes.ts'
import { gate } from '../../support/bitcoind-proxy.ts'
import { depositsOf, disputesOf } from '../../support/broadcast-jobs.ts'
import { dueIn, intercepting, signerOf, startNode, until, useBitcoind } from '../../support/broadcaster.ts'

describe('the broadcaster when something is stuck', () => {
  const bitcoind = useBitcoind()
  const stuck = (node, pattern) =>
    until(
      `an alert of ${pattern}`,
      () => pattern.test(node.alert('broadcast-stuck')?.message) && node.alert('broadcast-stuck'),
    )
  const failures = {
    forbidden: (method) => new BitcoindError(method, { code: rpcCodes.forbidden, message: 'forbidden' }),
    garbled: () => new BitcoindUnavailableError('gave a reply that is not JSON (HTTP 502)'),
  }

  /** A node on which `fault.method` fails while it is set. */
  async function faultyNode(options = {}) {
    const fault: any = {}
    const wrapRpc = intercepting((method, _, forward) =>
      method === fault.method || fault.method === '*' ? fault.fail(method) : forward(),
    )
    const node = await startNode(bitcoind, {
      coins: [300_000, 300_000],
      wrapRpc,
      patienceMs: 100,
      ...options,
    })
    return { node, fault }
  }

  for (const [name, errorOf] of Object.entries(failures))
    it(`raises a challenge each block, whichever one method is ${name}`, async () => {
      const { node, fault } = await faultyNode()
      const [deposit] = await depositsOf(bitcoind, node.keys, { hopFee: 500 })
      await node.rested()
      const { id } = await node.send(deposit.anchored(await dueIn(bitcoind, 12)))
      fault.fail = (method) => Promise.reject(errorOf(method))
      const methods =
        'getbestblockhash getmempoolinfo getnetworkinfo estimatesmartfee gettxout gettxspendingprevout getmempoolentry'
      for (const method of [
        ...methods.split(' '),
        name === 'forbidden' ? 'submitpackage' : 'sendrawtransaction',
      ]) {
        const before = Number(node.job(id)?.fee)
        fault.method = method
        await bitcoind.mineOnly([])
        await until(`a higher fee without ${method}`, () => Number(node.job(id)?.fee) > before)
      }
    })

  it('sends the others, and the most urgent as it is, when its method gives no answer', async () => {
    const { node, fault } = await faultyNode()
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const [dispute, swept] = await disputesOf(bitcoind, node.keys, { count: 2, hopFee: 300 })
    await node.rested()
    Object.assign(fault, { method: 'submitpackage', fail: () => Promise.reject(failures.garbled()) })
    const jobs = [
      deposit.anchored(await dueIn(bitcoind, 100)),
      dispute.topUp(await dueIn(bitcoind, 200)),
      await swept.sweep(),
    ]
    for (const job of jobs) await node.send(job)
    assert.deepEqual(
      node.jobs().map(({ txid }) => txid !== undefined),
      [false, true, true],
    )
    assert.equal(
      (await stuck(node, /^anchored.* must confirm by block \d+ and is stuck.*HTTP 502/)).severity,
      'critical',
    )
    fault.method = undefined
    await until('the alert to clear', () => !node.alert('broadcast-stuck'))
    assert.deepEqual(
      node.jobs().map(({ feeRate }) => feeRate),
      [5, 5, 5],
    )
  })

  it('sends the others while the signer hangs on one, and uses its answer when it comes', async () => {
    const [keys, signing] = [signerOf('hanging'), gate()]
    let asked = 0
    const signScriptPath = (key, digest) =>
      ++asked && signing.opened.then(() => keys.signScriptPath(key, digest))
    const { node } = await faultyNode({ keys, signer: { signScriptPath } })
    const [one, other] = await disputesOf(bitcoind, keys, { count: 2 })
    await node.rested()
    const { id } = await node.send(await one.sweep(await dueIn(bitcoind, 100)))
    assert.equal((await node.send(other.topUp())).problem, undefined)
    await stuck(node, /the signer has not answered/)
    signing.open()
    await until('the sweep', () => node.job(id)?.txid)
    assert.equal(asked, 1)
  })

  for (const [name, fail, pattern] of [
    ['fails', () => Promise.reject(failures.garbled()), /is stuck: .*HTTP 502/],
    ['hangs', () => new Promise(() => {}), /is stuck: .*still waiting for bitcoind/],
  ] as any)
    it(`raises an alert for a job with no deadline while every round ${name}, and keeps it over a restart`, async () => {
      const { node, fault } = await faultyNode()
      const [deposit] = await depositsOf(bitcoind, node.keys)
      const { id } = await node.send(deposit.anchored())
      Object.assign(fault, { method: '*', fail })
      const { since } = await stuck(node, pattern)
      assert.ok(node.problem() && node.job(id)?.problem)
      await node.stop()
      const again = await startNode(bitcoind, {
        name: node.name,
        directory: node.directory,
        wrapRpc: intercepting(fail),
      })
      assert.equal((await stuck(again, /not been tried since the node started/)).since, since)
    })

  it("goes by bitcoind's tip and coins while the index stands still", async () => {
    let [index, frozen]: any[] = []
    const wrapBitcoin = (follower) => {
      index = follower
      return {
        tip: () => frozen?.tip ?? index.tip(),
        coins: async (script) => frozen?.coins ?? index.coins(script),
      }
    }
    const node = await startNode(bitcoind, { coins: [300_000, 400_000], wrapBitcoin })
    const [first, second] = await depositsOf(bitcoind, node.keys, { count: 2 })
    await node.rested()
    const mined = await node.send(first.anchored())
    frozen = { tip: index.tip(), coins: await index.coins(node.script) }
    await bitcoind.mine()
    const job = second.anchored(await dueIn(bitcoind, 1))
    await node.submit(job)
    await until('the whole budget', () => node.job(job.id)?.fee === 200_000)
    assert.match(await until('the health', node.problem), /^the index is at block \d+ and bitcoind at/)
    frozen = undefined
    assert.equal((await until('the first to be settled', () => node.settled()[0])).txid, mined.txid)
  })

  it('goes on while bitcoind has headers without their blocks', async () => {
    const node = await startNode(bitcoind, { coins: [300_000] })
    const [deposit] = await depositsOf(bitcoind, node.keys)
    const { id, fee } = await node.send(deposit.anchored(await dueIn(bitcoind, 12)))
    const tip = await bitcoind.call('getblockheader', await bitcoind.call('getbestblockhash'))
    let previous = tip.hash
    for (let lead = 1; lead <= 6; lead++) previous = await submitHeader(bitcoind, previous, tip.time + lead)
    await bitcoind.mineOnly([])
    await until('a higher fee', () => Number(node.job(id)?.fee) > fee)
    const { headers, blocks } = await bitcoind.call('getblockchaininfo')
    assert.equal(headers - blocks, 5)
  })
})

/** Gives bitcoind a header on `previous` whose block it will never get, and returns its hash. */
async function submitHeader(bitcoind, previous, time) {
  const header = Buffer.alloc(80)
  header.writeUInt32LE(0x2000_0000)
  Buffer.from(previous, 'hex').reverse().copy(header, 4)
  header.writeUInt32LE(time, 68)
  header.writeUInt32LE(0x207f_ffff, 72)
  for (let nonce = 0; ; nonce++) {
    header.writeUInt32LE(nonce, 76)
    const hash = toHex(sha256(sha256(header)).reverse())
    if (hash >= '7f') continue
    await bitcoind.call('submitheader', header.toString('hex'))
    return hash
  }
}

describe('when a job counts as stuck', () => {
  const judge = (job, state, height, now = 0) => {
    const found = stuckOf({ job, since: 100, ...state }, { height, now, patienceMs: 60 })
    return found && (found.isCritical ? 'critical' : 'warning')
  }
  const troubled = { problem: 'refused', trouble: { at: 0, height: 100 } }

  it('with a problem, after the patience, a few blocks, or half of its time', () => {
    const far = { deadline: 244 }
    assert.deepEqual(
      [
        judge(far, troubled, 102, 59),
        judge(far, troubled, 100, 60),
        judge(far, troubled, 103),
        judge({ deadline: 102 }, troubled, 100),
      ],
      [undefined, 'critical', 'critical', 'critical'],
    )
    assert.deepEqual(
      [judge({}, troubled, 105), judge({}, troubled, 106), judge({}, troubled, 100, 60)],
      [undefined, 'warning', 'warning'],
    )
    const waiting = { ...troubled, starved: true }
    assert.deepEqual([judge({}, waiting, 100, 3599), judge({}, waiting, 100, 3600)], [undefined, 'warning'])
  })

  it('with none, when blocks pass it over', () => {
    assert.deepEqual(
      [170, 171, 240, 241].map((height) => judge({ deadline: 244 }, {}, height)),
      [undefined, 'warning', 'warning', 'critical'],
    )
    assert.deepEqual(
      [135, 136].map((height) => judge({}, {}, height)),
      [undefined, 'warning'],
    )
  })
})
