import assert from 'node:assert/strict'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { decodeTransaction, encodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { recordOf, startFollower, stopFollowers } from '../../support/bitcoin-follower.ts'
import { moves, newDeposits, newVault, signPath, timedOut, txidOfHex } from '../../support/bitcoin-moves.ts'
import { scratch } from '../../support/scratch.ts'

/** Every path from `position` onwards, the unfinished ones too, with where each ends. */
const pathsFrom = (position, names: string[] = []) => [
  { names, position },
  ...Object.entries<any>(moves[position]).flatMap(([name, [next]]) => pathsFrom(next, [...names, name])),
]

const namesOf = (trail) => trail.moves.map(({ name }) => name)

describe('the Bitcoin follower', () => {
  let bitcoind
  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch() })
  })
  afterEach(stopFollowers)
  after(() => bitcoind.stop())

  it('names every move, whether it sees the block come or learns of the deposit afterwards', async () => {
    const paths = pathsFrom('VA', ['funding'])
    const deposits = await newDeposits(bitcoind, paths.length)
    const records = deposits.map(({ record }) => record)
    const live = await startFollower(bitcoind, { records })
    await live.synced()
    const start = await bitcoind.height()
    const signed = paths.map(({ names }, index) => signPath(deposits[index], names))
    for (let step = 0; step < 4; step++)
      await bitcoind.mineOnly([...new Set(signed.flatMap((hexes) => hexes[step] ?? []))])

    const late = await startFollower(bitcoind, { records })
    for (const node of [live, late]) {
      await node.idle()
      for (const [index, { names, position }] of paths.entries()) {
        assert.deepEqual(await node.trail(deposits[index].id), {
          position,
          height: start + names.length,
          moves: names.map((name, step) => ({
            name,
            txid: txidOfHex(signed[index][step]),
            height: start + 1 + step,
          })),
        })
      }
      const positions = new Map()
      for await (const [id, position] of node.positions()) positions.set(id, position)
      assert.deepEqual(positions, new Map(paths.map(({ position }, index) => [deposits[index].id, position])))
    }
  })

  it('follows a chain of moves inside one block, and publishes them with the block', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const node = await startFollower(bitcoind, { records: [deposit.record] })
    await node.synced()
    assert.deepEqual(node.eventsNamed('deposit.moved'), [
      { depositId: deposit.id, position: 'unknown', undone: false },
    ])
    const batches: any[] = []
    node.store.subscribe((batch) => batches.push(batch))
    const names = ['funding', 'unbond', 'challenge', 'resolveChallenge']
    const signed = signPath(deposit, names)
    const hash = await bitcoind.mineOnly(signed)
    await node.synced()

    const height = await bitcoind.height()
    const moved = ['VA', 'UTA', 'UCA', 'spent'].map((position, step) => ({
      depositId: deposit.id,
      position,
      txid: txidOfHex(signed[step]),
      height,
      undone: false,
    }))
    assert.deepEqual(
      batches.map((batch) => batch.map(({ data }) => data)),
      [[...moved, { height, hash }]],
    )
    assert.deepEqual(node.events.at(-5).tip, { height, hash, synced: true })
    assert.deepEqual(await node.disputeTransactions(deposit.id), signed.slice(1, 3))

    const late = await startFollower(bitcoind, { records: [deposit.record] })
    await late.idle()
    assert.deepEqual(namesOf(await late.trail(deposit.id)), names)
  })

  it('knows a resolution with a fee input, and a claim with an annex', async () => {
    const [resolved, claimed] = await newDeposits(bitcoind, 2)
    const node = await startFollower(bitcoind, { records: [resolved.record, claimed.record] })
    await node.synced()
    const [funding, rebalance, resolution] = signPath(resolved, ['funding', 'rebalance', 'resolveRebalance'])
    const feeScript = (await bitcoind.call('getaddressinfo', await bitcoind.call('getnewaddress')))
      .scriptPubKey
    const fee = await bitcoind.fund([{ script: feeScript, amount: 5000 }])
    await bitcoind.mineOnly([funding, rebalance, signPath(claimed, ['funding', 'rebalance'])[1], fee.hex])

    const tx = decodeTransaction(resolution)
    tx.inputs.unshift({ txid: fee.txid, vout: 0, sequence: 0 })
    const { hex } = await bitcoind.call('signrawtransactionwithwallet', encodeTransaction(tx))
    await bitcoind.mineOnly([hex, timedOut(claimed.covenant, 'RCA', '50aa')])
    await node.synced()
    const height = await bitcoind.height()
    assert.notEqual(txidOfHex(hex), txidOfHex(resolution))
    assert.deepEqual((await node.trail(resolved.id))?.moves.at(-1), {
      name: 'resolveRebalance',
      txid: txidOfHex(hex),
      height,
    })
    assert.equal(namesOf(await node.trail(claimed.id)).at(-1), 'claim')

    const { coin } = resolved.covenant.timeout('RCA')
    assert.deepEqual(await node.transaction(txidOfHex(hex), height), {
      hex,
      spent: [
        { script: feeScript, amount: 5000, height: height - 1 },
        { script: coin.script, amount: coin.amount, height: height - 1 },
      ],
    })
  })

  it('stays synced through new blocks and new records', async () => {
    const node = await startFollower(bitcoind)
    await node.synced()
    node.events.length = 0
    for (const deposit of await newDeposits(bitcoind, 3)) {
      await node.register(deposit.record)
      assert.equal(node.tip().synced, true)
      await bitcoind.mineOnly([])
      await node.synced()
    }
    assert.equal(node.eventsNamed('bitcoin.block').length, 3)
    assert.ok(node.events.every(({ tip }) => tip.synced))
  })

  it('resumes after a restart, and is not synced until it has caught up', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const records = [deposit.record]
    const first = await startFollower(bitcoind, { records })
    await first.synced()
    await first.stop()
    for (const hex of signPath(deposit, ['funding', 'unbond', 'challenge'])) await bitcoind.mineOnly([hex])
    await bitcoind.mine(7)

    const node = await startFollower(bitcoind, { records, directory: first.directory })
    await node.synced()
    assert.deepEqual(
      node.eventsNamed('deposit.moved').map(({ position }) => position),
      ['VA', 'UTA', 'UCA'],
    )
    const blocks = node.events.filter(({ name }) => name === 'bitcoin.block')
    assert.deepEqual(
      blocks.map(({ tip }) => tip.synced),
      [...Array(9).fill(false), true],
    )
  })

  it('locates coins that move while they are being looked for', async () => {
    const deposits = await newDeposits(bitcoind, 12)
    const signed = deposits.map((deposit) => signPath(deposit, ['funding', 'unbond', 'challenge']))
    await bitcoind.mineOnly([deposits[0].funding])
    const node = await startFollower(bitcoind)
    for (const [index, { record }] of deposits.entries()) {
      const mining = bitcoind.mineOnly([signed[index][1]]).then(() => bitcoind.mineOnly([signed[index][2]]))
      await Promise.all([node.register(record), mining])
    }
    await node.idle()
    for (const { id } of deposits)
      assert.deepEqual(namesOf(await node.trail(id)), ['funding', 'unbond', 'challenge'])
    assert.ok(node.eventsNamed('deposit.moved').every(({ position }) => position !== 'unknown'))
  })

  it('is not stopped by a record that can have no coin', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    await bitcoind.mineOnly([deposit.funding])
    const garbled = recordOf('01ff', { txid: '11'.repeat(32), vout: 0, amount: 100_000 }, 0)
    const tiny = recordOf(newVault().tweakData, { txid: '22'.repeat(32), vout: 0, amount: 1 }, 0)
    const node = await startFollower(bitcoind, { records: [garbled, tiny, deposit.record] })
    await node.synced()
    for (const { id } of [garbled, tiny])
      assert.deepEqual(await node.trail(id), { position: 'unknown', moves: [] })
    assert.equal((await node.trail(deposit.id))?.position, 'VA')
    assert.equal(await node.trail('33'.repeat(32)), undefined)
  })

  it('marks a record that overstates its coin or names another vault, and calls the coins strays', async () => {
    const [one, other] = await newDeposits(bitcoind, 2)
    const records = [
      { ...one.record, amount: 200_000 },
      { ...other.record, tweakData: one.record.tweakData },
    ]
    const known = recordOf(
      other.record.tweakData,
      { txid: '44'.repeat(32), vout: 0, amount: 100_000 },
      0xffff_ffff,
    )
    const live = await startFollower(bitcoind, { records: [...records, known] })
    await live.synced()
    await bitcoind.mineOnly([one.funding])
    for (const node of [live, await startFollower(bitcoind, { records })]) {
      await node.idle()
      for (const { id } of records)
        assert.deepEqual(await node.trail(id), { position: 'unknown', moves: [], mismatch: true })
    }
    assert.deepEqual(
      live.eventsNamed('vault.stray'),
      [one, other].map(({ covenant }) => ({ instanceId: covenant.vault.id, ...covenant.coin })),
    )
  })

  it("keeps following a coin when another record names its unbond's output", async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const squatter = recordOf(
      newVault().tweakData,
      deposit.covenant.coinAt('UTA'),
      deposit.record.birthHeight,
    )
    const node = await startFollower(bitcoind, { records: [deposit.record, squatter] })
    await node.synced()
    for (const hex of signPath(deposit, ['funding', 'unbond', 'challenge'])) await bitcoind.mineOnly([hex])
    await node.idle()
    assert.equal((await node.trail(deposit.id))?.position, 'UCA')
    assert.equal((await node.trail(squatter.id))?.position, 'unknown')
  })

  it('reports a reused vault address, and no registered coin', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const { vault } = deposit.covenant
    const node = await startFollower(bitcoind, { records: [deposit.record] })
    await node.synced()
    const again = await bitcoind.fund([{ script: vault.tree('VA').script, amount: 7000 }])
    await bitcoind.mineOnly([deposit.funding, again.hex])
    await node.synced()
    assert.deepEqual(node.eventsNamed('vault.stray'), [{ instanceId: vault.id, ...again.coins[0] }])
  })

  for (const birthHeight of [0, 0xffff_ffff]) {
    it(`finds the dispute and the whole trail of a late deposit whose birthHeight is ${birthHeight}`, async () => {
      const [deposit, resting] = await newDeposits(bitcoind, 2, { birthHeight })
      const signed = signPath(deposit, ['funding', 'unbond', 'challenge'])
      for (const hex of signed) {
        await bitcoind.mineOnly([hex])
        await bitcoind.mine(5)
      }
      const node = await startFollower(bitcoind, { records: [deposit.record, resting.record] })
      await node.synced()
      assert.equal((await node.trail(deposit.id))?.position, 'UCA')
      assert.deepEqual(
        await waitFor('the dispute', () => node.disputeTransactions(deposit.id)),
        signed.slice(1),
      )
      await assert.rejects(node.disputeTransactions(resting.id), { kind: 'conflict' })
      await assert.rejects(node.disputeTransactions('55'.repeat(32)), { kind: 'not-found' })
      await node.idle()
      assert.deepEqual(namesOf(await node.trail(deposit.id)), ['funding', 'unbond', 'challenge'])
    })
  }

  it('finds where a minted coin went though its birthHeight is false, and takes the hint for any other', async () => {
    const deposits = await newDeposits(bitcoind, 2, { birthHeight: 0xffff_ffff })
    const [minted, pending] = deposits
    await bitcoind.mineOnly([
      minted.funding,
      ...deposits.map((one) => signPath(one, ['funding', 'unbond'])[1]),
    ])
    await bitcoind.mineOnly(deposits.map((one) => signPath(one, ['funding', 'unbond', 'finalize'])[2]))
    await bitcoind.mine(3)
    const node = await startFollower(bitcoind, {
      records: [{ ...minted.record, status: 'Active' }, pending.record],
    })
    await node.idle()
    assert.deepEqual(namesOf(await node.trail(minted.id)), ['funding', 'unbond', 'finalize'])
    assert.deepEqual(await node.trail(pending.id), { position: 'unknown', moves: [] })
  })

  it('tells confirmed outputs from those in the mempool', async () => {
    const node = await startFollower(bitcoind)
    const output = { script: newVault().tree('VA').script, amount: 12_345 }
    await bitcoind.mine()
    const [coin] = (await bitcoind.send([output])).coins
    assert.equal(await node.unspent(coin, { mempool: false }), undefined)
    assert.deepEqual(await node.unspent(coin, { mempool: true }), { ...output, confirmations: 0 })
    await bitcoind.mine(2)
    assert.deepEqual(await node.unspent(coin, { mempool: false }), { ...output, confirmations: 2 })
    await waitFor('a healthy follower', () => node.problem('bitcoin') === undefined)
  })
})
