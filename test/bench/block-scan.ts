/**
 * Finding watched spends and outputs in three mainnet blocks: the daemon's walk against bitcoinjs-lib's parser.
 *
 * Watched are the outpoints and scripts of 100,000 deposits and, so that there is something to find, ten scripts
 * of each block and the first outpoints of ten of its transactions, evenly spaced.
 * Both sides start from the raw bytes, ask the same filter, confirm its hits in
 * the same exact set, and give the txid of each find. The figure is the mean over the blocks of the median time
 * of 31 rounds; the sides take turns, so each finds the processor's caches filled by the other.
 */
import assert from 'node:assert/strict'
import { Block } from 'bitcoinjs-lib'
import { outpointKey } from '../../daemon/bitcoin/tables.ts'
import { matchesIn } from '../../protocol/bitcoin/block.ts'
import { BlockFilter, outpointPrint, scriptPrint } from '../../protocol/bitcoin/block-filter.ts'
import { toHex } from '../../protocol/bytes.ts'
import { restingDeposits, searchWithBitcoinjs } from '../support/block-peer.ts'
import { readData } from '../support/data.ts'
import { median } from '../support/median.ts'

const [warmUps, rounds] = [5, 31]

const outpointOf = ({ hash, index }) => ({ txid: toHex(Buffer.from(hash).reverse()), vout: index })
const tenOf = (items) =>
  Array.from({ length: 10 }, (_, at) => items[Math.floor(((at + 0.5) * items.length) / 10)])

/** The scripts that a block pays once, as a vault's is. */
function paidOnce(transactions) {
  const counts = new Map()
  for (const { script } of transactions.flatMap(({ outs }) => outs))
    counts.set(toHex(script), (counts.get(toHex(script)) ?? 0) + 1)
  return [...counts].filter(([, count]) => count === 1).map(([script]) => script)
}

export async function run() {
  const blocks = [540107, 702861, 866342].map((height) => readData(`blocks/mainnet-${height}.raw`))
  const resting = restingDeposits()
  const outpoints: any[] = [...resting]
  const scripts = resting.map(({ script }) => script)
  for (const bytes of blocks) {
    const transactions = Block.fromBuffer(bytes).transactions!
    outpoints.push(...tenOf(transactions).map(({ ins }) => outpointOf(ins[0])))
    scripts.push(...tenOf(paidOnce(transactions)))
  }
  const filter = new BlockFilter(1)
  for (const print of [...outpoints.map(outpointPrint), ...scripts.map(scriptPrint)]) filter.add(print)
  const watched = new Set([...outpoints.map(outpointKey), ...scripts])
  const confirm = (keys, txid) => keys.filter((key) => watched.has(key)).map((key) => `${txid()} ${key}`)

  const sides = {
    ours: (bytes) =>
      [...matchesIn(bytes, filter)].flatMap((match) =>
        confirm(
          [...match.spends.map(outpointKey), ...match.payments.map(({ script }) => script)],
          () => match.txid,
        ),
      ),
    peer: (bytes) =>
      searchWithBitcoinjs(bytes, filter).flatMap(({ transaction, spends, payments }) =>
        confirm(
          [...spends.map(outpointOf).map(outpointKey), ...payments.map(({ script }) => toHex(script))],
          () => transaction.getId(),
        ),
      ),
  }
  const times = { ours: blocks.map((): number[] => []), peer: blocks.map((): number[] => []) }
  for (let round = -warmUps; round < rounds; round++) {
    for (const [at, bytes] of blocks.entries()) {
      const [ours, peer] = Object.entries(sides).map(([name, side]) => {
        const start = performance.now()
        const found = side(bytes)
        if (round >= 0) times[name][at].push(performance.now() - start)
        return found
      })
      assert.equal(ours.length, 20)
      assert.deepEqual(ours, peer)
    }
  }
  const mean = (lists) => lists.reduce((sum, list) => sum + median(list), 0) / lists.length
  return [
    {
      name: 'block-scan',
      ours: mean(times.ours),
      peer: mean(times.peer),
      peerName: 'bitcoinjs-lib',
      unit: 'ms/block',
    },
  ]
}
