import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { Publisher } from 'zeromq'
import { probeBitcoin } from '../../../daemon/bitcoin/probe.ts'
import { createBitcoindRpc } from '../../../daemon/bitcoin/rpc.ts'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { freePort } from '../../../devnet/process.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { treeOf } from '../../../protocol/bitcoin/taproot.ts'
import { encodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { recovers, reports, startFollower, stopFollowers } from '../../support/bitcoin-follower.ts'
import { newDeposits, openScript, signPath, txidOfHex } from '../../support/bitcoin-moves.ts'
import { gate } from '../../support/bitcoind-proxy.ts'
import { party } from '../../support/parties.ts'
import { withProxiedBitcoind } from '../../support/proxied-bitcoind.ts'
import { scratch } from '../../support/scratch.ts'

describe('a faulty bitcoind', () => {
  let bitcoind
  let proxy
  withProxiedBitcoind([], (parts) => ({ bitcoind, proxy } = parts))

  it('with silent ZMQ is followed by the poll, and reported until ZMQ speaks', async () => {
    const silent = new Publisher({ linger: 0 })
    await silent.bind(`tcp://127.0.0.1:${await freePort()}`)
    try {
      const node = await startFollower(bitcoind, { config: { zmq_url: silent.lastEndpoint }, pollMs: 30 })
      await waitFor(
        'the silence to be reported',
        async () => {
          await bitcoind.mine()
          await node.synced()
          return /announced no new block/.test(node.problem('bitcoin.zmq') ?? '')
        },
        { pollMs: 200 },
      )
      await waitFor('the new socket to hear', async () => {
        await silent.send(['hashblock', Buffer.alloc(32), Buffer.alloc(4)])
        return node.problem('bitcoin.zmq') === undefined
      })
    } finally {
      silent.close()
    }
  })

  it('with no publisher at zmq_url is reported before any block, until one answers', async () => {
    const zmq_url = `tcp://127.0.0.1:${await freePort()}`
    const node = await startFollower(bitcoind, { config: { zmq_url }, pollMs: 30 })
    await waitFor('the report', () => /no ZMQ publisher answers/.test(node.problem('bitcoin.zmq') ?? ''))
    const late = new Publisher({ linger: 0 })
    try {
      await late.bind(zmq_url)
      await waitFor('the handshake', () => node.problem('bitcoin.zmq') === undefined)
    } finally {
      late.close()
    }
  })

  it('that stops is reported, and followed again with its new cookie', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const cookie = readFileSync(bitcoind.cookieFile, 'utf8')
    const node = await startFollower(bitcoind, { records: [deposit.record], pollMs: 30 })
    const unpolled = await startFollower(bitcoind)
    await Promise.all([node.synced(), unpolled.synced()])
    await bitcoind.stop()
    await reports(node, 'bitcoin', /does not answer/)
    await assert.rejects(node.unspent(deposit.record, { mempool: true }), { kind: 'unavailable' })
    await assert.rejects(node.watchScript(openScript().script), { kind: 'unavailable' })
    assert.equal((await node.trail(deposit.id))?.position, 'unknown')
    const newcomer = await startFollower(bitcoind, { records: [deposit.record], pollMs: 30 })
    await reports(newcomer, 'bitcoin', /is not running/)
    assert.equal(newcomer.tip().synced, false)

    await bitcoind.restart()
    assert.notEqual(readFileSync(bitcoind.cookieFile, 'utf8'), cookie)
    await bitcoind.mineOnly([deposit.funding])
    await unpolled.synced()
    for (const follower of [node, newcomer]) {
      await follower.synced()
      await recovers(follower, 'bitcoin')
      assert.equal((await follower.trail(deposit.id))?.position, 'VA')
    }
  })

  it('with a full work queue is reported, and followed once it has room', async () => {
    await bitcoind.restart(['-rpcthreads=1', '-rpcworkqueue=1'])
    const node = await startFollower(bitcoind, { pollMs: 10 })
    await node.synced()
    const hog = createBitcoindRpc(bitcoind.config)
    let hogging = true
    const hogs = [0, 1, 2].map(async () => {
      while (hogging)
        await hog.call('waitfornewblock', [100]).catch(() => new Promise((go) => setTimeout(go, 5)))
    })
    try {
      await reports(node, 'bitcoin', /is busy.*rpcworkqueue/)
    } finally {
      hogging = false
      await Promise.all(hogs)
      hog.close()
    }
    await recovers(node, 'bitcoin')
    await bitcoind.restart([])
    await bitcoind.mine()
    await node.synced()
  })

  it('that cuts a block short changes nothing', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const node = await startFollower(bitcoind, {
      records: [deposit.record],
      config: proxy.config,
      pollMs: 30,
    })
    await node.idle()
    const tip = node.tip()
    proxy.intercept = async (request, forward) => {
      const reply = await forward()
      return request.startsWith('/rest/') ? { ...reply, body: reply.body.subarray(0, -1) } : reply
    }
    await bitcoind.mineOnly(signPath(deposit, ['funding', 'unbond']))
    await reports(node, 'bitcoin', /cut short/)
    assert.deepEqual(node.tip(), tip)
    assert.equal((await node.trail(deposit.id))?.position, 'unknown')
    proxy.intercept = undefined
    await node.synced()
    assert.equal((await node.trail(deposit.id))?.moves.length, 2)
  })

  it('on the wrong network is not followed', async () => {
    const node = await startFollower(bitcoind, { network: 'mainnet' })
    await reports(node, 'bitcoin', /on the chain "regtest", and this node is for mainnet/)
    assert.deepEqual([node.tip().height, node.tip().synced], [0, false])
    assert.match((await probeBitcoin(bitcoind.config, 'mainnet'))[0].mend!, /at a mainnet node/)
  })

  it('that is too old is not followed until it is upgraded', async () => {
    proxy.intercept = async (_, forward) => {
      const reply = await forward()
      return { ...reply, body: reply.body.toString().replace(/"version":\d+/, '"version":270100') }
    }
    const node = await startFollower(bitcoind, { config: proxy.config, pollMs: 30 })
    await reports(node, 'bitcoin', /version 27.*upgrade to Bitcoin Core 28/)
    assert.equal(node.tip().synced, false)
    proxy.intercept = undefined
    await node.synced()
  })

  it('that is still syncing makes the index wait', async () => {
    const node = await startFollower(bitcoind, { pollMs: 30 })
    await node.synced()
    await bitcoind.restart(['-minimumchainwork=ffffffff'])
    await reports(node, 'bitcoin', /still syncing/)
    assert.equal(node.tip().synced, false)
    await bitcoind.restart([])
    await node.synced()
    assert.deepEqual(node.eventsNamed('bitcoin.reorg'), [])
  })

  it('that is slow with an old block holds up no new block, record or dispute', async () => {
    const [liar, honest] = await newDeposits(bitcoind, 2)
    const oldBlock = await bitcoind.call('getblockhash', 50)
    const [reached, released] = [gate(), gate()]
    proxy.intercept = async (request, forward) => {
      if (request.includes(`/rest/block/${oldBlock}`)) {
        reached.open()
        await released.opened
      }
      return forward()
    }
    const node = await startFollower(bitcoind, {
      records: [{ ...liar.record, birthHeight: 0 }],
      config: proxy.config,
    })
    await reached.opened
    await node.register(honest.record)
    await node.synced()
    const signed = signPath(honest, ['funding', 'rebalance'])
    await bitcoind.mineOnly(signed)
    await node.synced()
    assert.equal((await node.trail(liar.id))?.position, 'VA')
    assert.deepEqual(await node.disputeTransactions(honest.id), signed.slice(1))
    released.open()
  })

  it('is asked once for a block of many disputes that were learned late', async () => {
    const deposits = await newDeposits(bitcoind, 60)
    await bitcoind.mineOnly([deposits[0].funding])
    const rebalances = deposits.map((deposit) => signPath(deposit, ['funding', 'rebalance'])[1])
    const hash = await bitcoind.mineOnly(rebalances)
    await bitcoind.mine(3)
    const node = await startFollower(bitcoind, {
      records: deposits.map(({ record }) => record),
      config: proxy.config,
    })
    await node.synced()
    const found = await Promise.all(
      deposits.map(({ id }) => waitFor('a dispute', () => node.disputeTransactions(id))),
    )
    assert.deepEqual(found.flat(), rebalances)
    assert.equal(proxy.seen.filter((request) => request.startsWith(`/rest/block/${hash}`)).length, 1)
  })

  for (const [what, items] of [
    ['a witness item of 3.5 MB', ['ab'.repeat(3_500_000)]],
    ['500,003 witness items', Array(500_001).fill('')],
  ] as const) {
    it(`whose block has ${what} is followed past it`, async () => {
      // OP_SUCCESS lifts every limit on the witness.
      const { script, leaves } = treeOf(party('anyone').key, ['bb'])
      const [deposit] = await newDeposits(bitcoind, 1)
      const source = await bitcoind.fund([{ script, amount: 10_000 }])
      await bitcoind.mineOnly([source.hex])
      const node = await startFollower(bitcoind, { records: [deposit.record] })
      await node.watchScript(script)
      const input = {
        txid: source.txid,
        vout: 0,
        sequence: 0,
        witness: [...items, 'bb', leaves[0].controlBlock],
      }
      const { vault } = deposit.covenant
      const tx = {
        version: 2,
        inputs: [input],
        outputs: [{ script: vault.tree('VA').script, amount: 9000 }],
        lockTime: 0,
      }
      await node.idle()
      await bitcoind.mineOnly([encodeTransaction(tx), ...signPath(deposit, ['funding', 'unbond'])])
      await node.synced()
      assert.equal((await node.trail(deposit.id))?.position, 'UTA')
      assert.deepEqual(await node.coins(script), [])
      const txid = txidOfHex(encodeTransaction({ ...tx, inputs: [{ ...input, witness: [] }] }))
      assert.deepEqual(node.eventsNamed('vault.stray'), [
        { instanceId: vault.id, txid, vout: 0, amount: 9000 },
      ])
    })
  }

  it('that pruned past the index has every coin located anew', async () => {
    const pruning = await startBitcoind({ directory: scratch(), args: ['-prune=1', '-fastprune'] })
    try {
      const deposits = await newDeposits(pruning, 4)
      const [resting, disputed, gone, moved] = deposits
      const records = deposits.map(({ record }) => record)
      const watched = openScript()
      const payment = await pruning.fund([{ script: watched.script, amount: 5000 }])
      const before = await startFollower(pruning, { records })
      await before.watchScript(watched.script)
      const dispute = signPath(disputed, ['funding', 'unbond', 'challenge'])
      await before.synced()
      await pruning.mineOnly([...dispute, signPath(gone, ['funding', 'cooperative'])[1]])
      await before.idle()
      const trails = await Promise.all([resting, disputed, gone].map(({ id }) => before.trail(id)))
      await before.stop()

      const rebalance = signPath(moved, ['funding', 'rebalance'])[1]
      await pruning.mineOnly([rebalance, payment.hex])
      const height = await pruning.height()
      await pruning.mine(700)
      assert.ok((await pruning.call('pruneblockchain', height + 400)) > height)

      const node = await startFollower(pruning, { records, directory: before.directory })
      await node.idle()
      assert.deepEqual(await Promise.all([resting, disputed, gone].map(({ id }) => node.trail(id))), trails)
      assert.deepEqual(node.eventsNamed('deposit.moved'), [
        { depositId: moved.id, position: 'RCA', txid: txidOfHex(rebalance), height, undone: false },
      ])
      assert.deepEqual(node.eventsNamed('bitcoin.reorg'), [])
      assert.deepEqual(await node.coins(watched.script), [{ ...payment.coins[0], height }])
      assert.deepEqual(await node.disputeTransactions(disputed.id), dispute.slice(1))
      await waitFor('the refusal', () =>
        node.disputeTransactions(moved.id).then(
          () => false,
          ({ message }) => /pruned.*getblockfrompeer/.test(message),
        ),
      )
    } finally {
      await stopFollowers()
      await pruning.stop()
    }
  })

  it('is diagnosed by the probe, with how to mend each problem', async () => {
    const probe = (changes) => probeBitcoin({ ...bitcoind.config, ...changes }, 'regtest')
    const otherTopic = `tcp://127.0.0.1:${await freePort()}`
    await bitcoind.restart([`-zmqpubrawtx=${otherTopic}`])
    const [well, unset, wrongTopic, deaf, down] = await Promise.all([
      probe({}),
      probe({ zmq_url: undefined }),
      probe({ zmq_url: otherTopic }),
      probe({ zmq_url: proxy.config.rpc_url.replace('http', 'tcp') }),
      probe({ cookie_file: `${bitcoind.cookieFile}.missing` }),
    ])
    const checks = ['', '.zmq', '.peers', '.tip', '.methods', '.blocks', '.mempool', '.relay']
    assert.deepEqual(
      well,
      checks.map((check) => ({ name: `bitcoin${check}` })),
    )
    assert.match(unset[1].problem!, /is not set/)
    assert.match(wrongTopic[1].problem!, /pubrawtx, not for block hashes/)
    assert.match(deaf[1].problem!, /no ZMQ publisher answers/)
    for (const findings of [unset, wrongTopic, deaf]) assert.ok(findings[1].mend!.includes(bitcoind.zmqUrl))
    assert.match(`${down[0].problem}; ${down[0].mend}`, /cookie file cannot be read.*bitcoin.cookie_file/)
  })
})
