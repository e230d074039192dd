/**
 * Catching up over 30 full blocks of a real bitcoind, through to each block's committed batch and events.
 *
 * The blocks are regtest ones of 4,150 payments and 1.7 MB, and each also funds one deposit and unbonds another.
 * 100,000 more deposits are in the filter. Each round starts from a copy of the same database.
 * - Ours is the daemon's follower, which reads bitcoind's binary REST.
 * - The peer asks `getblock` for hex, as far ahead as we do, parses with bitcoinjs-lib and looks up in the same
 *   filter. It hands what it finds to the daemon's index, so both sides commit the same, which is checked.
 * - `block-ingest-fetch` holds ours against downloading the bytes over REST and doing nothing with them.
 * The figures are medians of 5 rounds, after one that warms up.
 */
import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { ChainIndex } from '../../daemon/bitcoin/chain-index.ts'
import { connectBlock } from '../../daemon/bitcoin/connect.ts'
import { createBitcoindRpc } from '../../daemon/bitcoin/rpc.ts'
import { openStore, valuesOf } from '../../daemon/store/store.ts'
import { startBitcoind } from '../../devnet/bitcoind.ts'
import { headerBytes } from '../../protocol/bitcoin/block.ts'
import { fromHex } from '../../protocol/bytes.ts'
import { startFollower, stopFollowers } from '../support/bitcoin-follower.ts'
import { newDeposits, signPath } from '../support/bitcoin-moves.ts'
import { restingDeposits, searchWithBitcoinjs } from '../support/block-peer.ts'
import { startTraffic } from '../support/full-blocks.ts'
import { median } from '../support/median.ts'
import { scratch } from '../support/scratch.ts'

const [blocks, rounds, blocksAhead] = [30, 5, 3]

async function timed(work) {
  const start = performance.now()
  await work()
  return (performance.now() - start) / blocks
}

/** Takes blocks in order, while the next ones download. */
async function pipeline(hashes, download, take) {
  const downloads = hashes.slice(0, blocksAhead).map(download)
  for (const [at, hash] of hashes.entries()) {
    if (at + blocksAhead < hashes.length) downloads.push(download(hashes[at + blocksAhead]))
    await take(hash, await downloads.shift())
  }
}

async function withIndex(directory, work) {
  const store = await openStore(directory, 'test')
  const index = await ChainIndex.open(store)
  try {
    return await work(index, store)
  } finally {
    await index.close()
    await store.close()
  }
}

/** A database at bitcoind's tip, and then the blocks that it has yet to read. */
async function prepare(bitcoind) {
  const traffic = await startTraffic(bitcoind)
  const { scriptPubKey: script } = await bitcoind.call('getaddressinfo', await bitcoind.call('getnewaddress'))
  await bitcoind.mineOnly([traffic.pay(Array(blocks).fill({ script, amount: 1e6 })).hex])
  const deposits: any[] = []
  while (deposits.length < blocks) deposits.push(...(await newDeposits(bitcoind, 1)))
  const records = deposits.map(({ record }) => record)
  const node = await startFollower(bitcoind, { records })
  await node.idle()
  await node.stop()
  await withIndex(node.directory, (index) =>
    index.change(async ({ watched }) => {
      for (const deposit of restingDeposits()) {
        watched.addOutpoint(deposit)
        watched.addScript(deposit.script)
      }
    }),
  )
  const hashes: string[] = []
  for (const [at, { funding }] of deposits.entries()) {
    const unbonds = at > 0 ? signPath(deposits[at - 1], ['funding', 'unbond']).slice(1) : []
    hashes.push(await traffic.mineFull([funding, ...unbonds]))
  }
  return { records, hashes, base: node.directory }
}

export async function run() {
  const bitcoind = await startBitcoind({ directory: scratch() })
  const rpc = createBitcoindRpc(bitcoind.config)
  try {
    const { records, hashes, base } = await prepare(bitcoind)

    async function ours(directory) {
      const node = await startFollower(bitcoind, { records, directory })
      const time = await timed(
        () =>
          new Promise<void>((done) =>
            node.store.subscribe(() => node.tip().hash === hashes.at(-1) && done()),
          ),
      )
      await node.stop()
      return time
    }

    const asHex = async (hash) => fromHex(await rpc.call('getblock', [hash, 0], { lane: 'bulk' }))
    const peer = (directory) =>
      withIndex(directory, (index) =>
        timed(() =>
          pipeline(hashes, asHex, (hash, bytes) =>
            index.change((draft) => {
              const hits = searchWithBitcoinjs(bytes, draft.watched.filter)
              const found = hits.map(({ transaction }) => transaction.toBuffer())
              const digest = Buffer.concat([
                bytes.subarray(0, headerBytes),
                Buffer.of(found.length),
                ...found,
              ])
              return connectBlock(draft, hash, digest)
            }),
          ),
        ),
      )

    const times = { ours: [] as number[], peer: [] as number[], fetch: [] as number[] }
    for (let round = 0; round <= rounds; round++) {
      const results: any[] = []
      for (const [name, side] of Object.entries({ ours, peer })) {
        const directory = scratch()
        cpSync(base, directory, { recursive: true })
        times[name].push(await side(directory))
        results.push(
          await withIndex(directory, async ({ tables }, store) => ({
            trails: await valuesOf(tables.trails),
            events: await store.eventsAfter(0, 1000),
          })),
        )
      }
      assert.equal(results[0].trails.filter(({ position }) => position === 'UTA').length, blocks - 1)
      assert.deepEqual(results[0], results[1])
      times.fetch.push(await timed(() => pipeline(hashes, rpc.block, () => {})))
    }
    const row = (name, side, peerName) => ({
      name,
      ours: median(times.ours.slice(1)),
      peer: median(times[side].slice(1)),
      peerName,
      unit: 'ms/block',
    })
    return [
      row('block-ingest', 'peer', 'getblock and bitcoinjs-lib'),
      row('block-ingest-fetch', 'fetch', 'fetching the bytes alone'),
    ]
  } finally {
    rpc.close()
    await stopFollowers()
    await bitcoind.stop()
  }
}
