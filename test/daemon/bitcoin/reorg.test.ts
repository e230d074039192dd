import assert from 'node:assert/strict'
import fc from 'fast-check'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { encodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { startFollower, stopFollowers } from '../../support/bitcoin-follower.ts'
import {
  moves,
  newDeposits,
  openScript,
  signPath,
  txidOfHex,
  undoBlocks,
} from '../../support/bitcoin-moves.ts'
import { scratch } from '../../support/scratch.ts'

const pick = fc.nat(1000)
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ mine: fc.array(fc.tuple(pick, pick), { maxLength: 5 }) }) },
  { weight: 1, arbitrary: fc.record({ wait: fc.integer({ min: 1, max: 60 }) }) },
  {
    weight: 3,
    arbitrary: fc.record({
      undo: fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 100 })),
    }),
  },
  { weight: 2, arbitrary: fc.constant({ register: true }) },
  { weight: 1, arbitrary: fc.constant({ restart: true }) },
)

describe('reorgs', () => {
  let bitcoind
  before(async () => {
    // Blocks take nothing from the mempool, so what a reorg undoes stays undone until a test mines it again.
    bitcoind = await startBitcoind({ directory: scratch(), args: ['-blockmintxfee=1'] })
    const { scriptPubKey: script } = await bitcoind.call(
      'getaddressinfo',
      await bitcoind.call('getnewaddress'),
    )
    await bitcoind.mineOnly([(await bitcoind.fund(Array(60).fill({ script, amount: 2e6 }))).hex])
  })
  afterEach(stopFollowers)
  after(() => bitcoind.stop())

  /** Deposits with a funding transaction each. */
  async function separateDeposits(count) {
    const deposits: any[] = []
    while (deposits.length < count) deposits.push(...(await newDeposits(bitcoind, 1)))
    return deposits
  }

  it('leave the index equal to a fresh one and to the chain, in every state and up to 100 deep', async () => {
    const undoneIn = new Set()
    let deepest = 0
    const property = fc.asyncProperty(
      fc.array(fc.tuple(step, fc.boolean()), { minLength: 40, maxLength: 40 }),
      async (steps) => {
        const deposits = await separateDeposits(4)
        const watched = openScript()
        const seed = await bitcoind.fund([{ script: watched.script, amount: 1_000_000 }])
        await bitcoind.mineOnly([seed.hex])
        const floor = await bitcoind.height()
        // What the chain holds: each deposit's moves, and the successive places of one coin of the watched script.
        const made = deposits.map(() => [] as any[])
        let hops = [{ ...seed.coins[0], height: floor }]
        const positionOf = (index) => made[index].at(-1)?.position ?? 'unknown'
        const records = [deposits[0].record]
        await bitcoind.mine(30)
        let node = await startFollower(bitcoind, { records, pollMs: 20 })
        await node.watchScript(watched.script)

        async function mine(choices) {
          const height = (await bitcoind.height()) + 1
          const hexes: string[] = []
          for (const [which, how] of choices) {
            const index = which % (deposits.length + 1)
            if (index === deposits.length) {
              const { txid, vout, amount } = hops.at(-1)!
              const inputs = [{ txid, vout, sequence: 0, witness: watched.witness }]
              const outputs = [{ script: watched.script, amount: amount - how }]
              hexes.push(encodeTransaction({ version: 2, inputs, outputs, lockTime: 0 }))
              hops.push({ txid: txidOfHex(hexes.at(-1)), vout: 0, amount: amount - how, height })
              continue
            }
            const fresh = made[index].at(-1)?.height === height
            // Moves that do not end the trail count four times, so that disputes are common.
            const options = Object.entries<any>(moves[positionOf(index)])
              .filter(([name]) => !(fresh && (name === 'finalize' || name === 'claim')))
              .flatMap((option) => Array(option[1][0] === 'spent' ? 1 : 4).fill(option))
            if (options.length === 0) continue
            const [name, [position, sign]] = options[how % options.length]
            hexes.push(sign(deposits[index]))
            made[index].push({ name, txid: txidOfHex(hexes.at(-1)), height, position })
          }
          await bitcoind.mineOnly(hexes)
        }

        async function undo(wanted) {
          const depth = Math.min(wanted, (await bitcoind.height()) - floor)
          if (depth === 0) return
          await undoBlocks(bitcoind, depth)
          const height = await bitcoind.height()
          deepest = Math.max(deepest, depth)
          for (const [index, list] of made.entries()) {
            if (index < records.length && list.at(-1)?.height > height) undoneIn.add(positionOf(index))
            made[index] = list.filter((move) => move.height <= height)
          }
          hops = hops.filter((hop) => hop.height <= height)
        }

        async function check(follower) {
          const seen = await waitFor(
            'a still index',
            async () => {
              const { length } = follower.events
              await follower.idle()
              const trails = await Promise.all(records.map(({ id }) => follower.trail(id)))
              const coins = await follower.coins(watched.script)
              // A block that was on its way when it was undone may still come and go.
              const tips = follower.events.slice(length).filter(({ name }) => name.startsWith('bitcoin.'))
              return tips.length === 0 && { trails, coins }
            },
            { pollMs: 0 },
          )
          const trails = records.map((_, index) => ({
            position: positionOf(index),
            ...(made[index].length > 0 && { height: made[index].at(-1).height }),
            moves: made[index].map(({ name, txid, height }) => ({ name, txid, height })),
          }))
          assert.deepEqual(seen, { trails, coins: hops.slice(-1) })
        }

        for (const [action, settle] of steps as any) {
          if (action.mine) await mine(action.mine)
          if (action.wait) await bitcoind.mine(action.wait)
          if (action.undo) await undo(action.undo)
          if (action.register && records.length < deposits.length)
            await node.register(deposits[records.length].record)
          if (action.restart) {
            await node.stop()
            node = await startFollower(bitcoind, { records, directory: node.directory, pollMs: 20 })
          }
          if (settle) await check(node)
        }
        const fresh = await startFollower(bitcoind, { records })
        await fresh.watchScript(watched.script)
        await check(fresh)
        await check(node)
        await stopFollowers()
      },
    )
    await fc.assert(property, { seed: Number(process.env.BSAD_SEED ?? 1), numRuns: 6, endOnFailure: true })
    assert.deepEqual([...undoneIn].sort(), ['RCA', 'UCA', 'UTA', 'VA', 'spent'])
    assert.ok(deepest >= 90, `the deepest reorg was ${deepest}`)
  })

  it('publish what was undone, and are not synced until the new branch is read', async () => {
    const [deposit] = await separateDeposits(1)
    const node = await startFollower(bitcoind, { records: [deposit.record] })
    await node.idle()
    const [funding, unbond] = signPath(deposit, ['funding', 'unbond'])
    await bitcoind.mineOnly([funding])
    const height = await bitcoind.height()
    await bitcoind.mineOnly([unbond])
    await bitcoind.mine(99)
    await node.stop()
    const caughtUp = await startFollower(bitcoind, { records: [deposit.record], directory: node.directory })
    await caughtUp.synced()
    caughtUp.events.length = 0
    await undoBlocks(bitcoind, 100)
    await bitcoind.mineOnly([])
    await caughtUp.synced()
    assert.deepEqual(
      caughtUp.events.map(({ name, tip }) => [name, tip.synced]),
      [
        ['bitcoin.reorg', false],
        ['deposit.moved', false],
        ['bitcoin.block', true],
      ],
    )
    assert.deepEqual(
      caughtUp.events.slice(0, 2).map(({ data }) => data),
      [
        { height, depth: 100 },
        { depositId: deposit.id, position: 'VA', txid: txidOfHex(funding), height, undone: true },
      ],
    )
  })

  it('bring back a coin that was spent before the index began', async () => {
    const [deposit] = await separateDeposits(1)
    for (const hex of signPath(deposit, ['funding', 'cooperative'])) await bitcoind.mineOnly([hex])
    // The false hint keeps the history from explaining the coin.
    const node = await startFollower(bitcoind, { records: [{ ...deposit.record, birthHeight: 0xffff_ffff }] })
    await bitcoind.mine(3)
    await node.idle()
    await undoBlocks(bitcoind, 4)
    await bitcoind.mineOnly([])
    await node.synced()
    assert.equal((await node.trail(deposit.id))?.position, 'VA')
    assert.equal(node.eventsNamed('deposit.moved').at(-1).undone, true)
  })

  it('that are deeper than the undo data are met by locating every coin anew', async () => {
    const [undone, kept] = await separateDeposits(2)
    const watched = openScript()
    const payment = await bitcoind.fund([{ script: watched.script, amount: 5000 }])
    const node = await startFollower(bitcoind, { records: [undone.record, kept.record] })
    await node.watchScript(watched.script)
    await bitcoind.mineOnly([undone.funding, ...signPath(kept, ['funding', 'cooperative'])])
    const height = await bitcoind.height()
    await bitcoind.mineOnly([signPath(undone, ['funding', 'rebalance'])[1], payment.hex])
    await bitcoind.mine(299)
    await node.idle()
    assert.equal((await node.coins(watched.script)).length, 1)
    const keptTrail = await node.trail(kept.id)
    await node.stop()
    await undoBlocks(bitcoind, 300)
    await bitcoind.mine(2)

    const records = [undone.record, kept.record]
    const restarted = await startFollower(bitcoind, { records, directory: node.directory })
    await restarted.synced()
    assert.deepEqual(restarted.eventsNamed('bitcoin.reorg'), [{ height, depth: 300 }])
    assert.deepEqual(restarted.eventsNamed('deposit.moved'), [
      { depositId: undone.id, position: 'VA', txid: txidOfHex(undone.funding), height, undone: true },
    ])
    assert.deepEqual(await restarted.trail(kept.id), keptTrail)
    assert.deepEqual(await restarted.coins(watched.script), [])
  })

  it('survive a crash before any one of their writes', async () => {
    const [seen, late] = await separateDeposits(2)
    const records = [seen.record]
    const node = await startFollower(bitcoind, { records })
    await node.idle()
    await bitcoind.mineOnly([seen.funding, late.funding])
    await bitcoind.mineOnly([seen, late].map((deposit) => signPath(deposit, ['funding', 'unbond'])[1]))
    await bitcoind.mine(2)
    await node.synced()
    await node.register({ ...late.record, birthHeight: await bitcoind.height() })
    await node.synced()
    await node.stop()
    await undoBlocks(bitcoind, 3)
    await bitcoind.mineOnly([signPath(seen, ['funding', 'rebalance'])[1]])
    await bitcoind.mine(3)

    // Each life writes once, and dies at its second write.
    let lives = 0
    for (let died = true; died; lives++) {
      let writes = 0
      const wrapStore = (store) => ({
        ...store,
        commit: (...batch) =>
          ++writes > 1 ? Promise.reject(new Error('power cut')) : store.commit(...batch),
      })
      const life = await startFollower(bitcoind, { records, directory: node.directory, wrapStore })
      await waitFor('a crash or the end', () => writes > 1 || life.tip().synced, { pollMs: 2 })
      died = !life.tip().synced
      await life.stop()
    }
    assert.ok(lives >= 5, `the reorg took ${lives} writes`)
    const last = await startFollower(bitcoind, { records, directory: node.directory })
    const fresh = await startFollower(bitcoind, { records })
    await Promise.all([last.idle(), fresh.idle()])
    for (const { id } of records) assert.deepEqual(await last.trail(id), await fresh.trail(id))
    assert.deepEqual(
      [(await last.trail(seen.id))?.position, (await last.trail(late.id))?.position],
      ['RCA', 'VA'],
    )
  })
})
