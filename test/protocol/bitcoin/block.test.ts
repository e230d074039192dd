import assert from 'node:assert/strict'
import { Block, Transaction } from 'bitcoinjs-lib'
import fc from 'fast-check'
import { headerOf, MalformedBlockError, matchesIn } from '../../../protocol/bitcoin/block.ts'
import { BlockFilter, outpointPrint, scriptPrint } from '../../../protocol/bitcoin/block-filter.ts'
import { txidsPaying } from '../../../protocol/bitcoin/block-search.ts'
import { toHex } from '../../../protocol/bytes.ts'
import { describeWithData, readData } from '../../support/data.ts'

const outpointOf = ({ hash, index }) => ({ txid: toHex(Buffer.from(hash).reverse()), vout: index })
const outputOf = ({ script, value }) => ({ script: toHex(script), amount: Number(value) })

function leafOf(witness) {
  const items = witness.at(-1)?.[0] === 0x50 ? witness.slice(0, -1) : witness
  return items.length < 2 ? undefined : { script: toHex(items.at(-2)), controlBlock: toHex(items.at(-1)) }
}

/** Watches every `nth` outpoint and script of a block, and holds our reading of it against bitcoinjs-lib's. */
function compare(bytes, nth) {
  const block = Block.fromBuffer(bytes)
  const transactions = block.transactions!
  for (const prefix of ['6a', '0014', '76a914']) {
    const paying = transactions.filter(({ outs }) =>
      outs.some(({ script }) => toHex(script).startsWith(prefix)),
    )
    assert.deepEqual(
      txidsPaying(bytes, prefix),
      paying.map((tx) => tx.getId()),
    )
  }
  assert.throws(() => txidsPaying(bytes.subarray(0, -1), '6a'), MalformedBlockError)
  const filter = new BlockFilter(nth)
  const prints = new Set<number>()
  const all = transactions.flatMap(({ ins, outs }) => [
    ...ins.map((input) => outpointPrint(outpointOf(input))),
    ...outs.map(({ script }) => scriptPrint(toHex(script))),
  ])
  for (const print of all.filter((_, at) => at % nth === 0))
    assert.equal(filter.add(print), prints.size < prints.add(print).size)

  const expected = transactions
    .map((tx, number) => ({
      txid: tx.getId(),
      hex: tx.toHex(),
      isCoinbase: number === 0,
      spends: tx.ins
        .map((input, index) => ({ index, ...outpointOf(input), leaf: leafOf(input.witness) }))
        .filter((spend) => prints.has(outpointPrint(spend))),
      payments: tx.outs
        .map((output, vout) => ({ vout, ...outputOf(output) }))
        .filter(({ script }) => prints.has(scriptPrint(script))),
      outputs: [tx.outs[0] && outputOf(tx.outs[0]), undefined],
      count: tx.outs.length,
    }))
    .filter(({ spends, payments }) => spends.length + payments.length > 0)
  const actual = [...matchesIn(bytes, filter)].map((match, at) => ({
    txid: match.txid,
    hex: match.hex,
    isCoinbase: match.isCoinbase,
    spends: match.spends.map((spend) => ({ ...spend, leaf: match.leaf(spend.index) })),
    payments: match.payments,
    outputs: [match.output(0), match.output(expected[at].count)],
  }))
  assert.deepEqual(
    actual,
    expected.map(({ count: _, ...rest }) => rest),
  )
  assert.deepEqual(headerOf(bytes), {
    hash: block.getId(),
    previous: toHex(Buffer.from(block.prevHash!).reverse()),
  })
}

const uint32 = fc.integer({ min: 0, max: 0xffff_ffff })
const hash = fc.uint8Array({ minLength: 32, maxLength: 32 })
// Lengths on both sides of each CompactSize boundary, filled with bytes that look like counts and annexes.
const blob = fc.oneof(
  { weight: 12, arbitrary: fc.uint8Array({ maxLength: 40 }) },
  fc
    .tuple(
      fc.constantFrom(0, 1, 252, 253, 254, 255, 256, 65_535, 65_536),
      fc.constantFrom(0, 0x50, 0xfd, 0xff),
    )
    .map(([length, byte]) => new Uint8Array(length).fill(byte)),
)
const listOf = (item, minLength) =>
  fc.oneof(
    { weight: 40, arbitrary: fc.array(item, { minLength, maxLength: 4 }) },
    fc.tuple(fc.constantFrom(252, 253), item).map(([length, one]) => Array(length).fill(one)),
  )
const small = fc.uint8Array({ maxLength: 3 })
const transaction = fc
  .record({
    version: fc.integer({ min: 0, max: 3 }),
    locktime: uint32,
    ins: fc.array(
      fc.record({
        hash,
        index: uint32,
        script: blob,
        sequence: uint32,
        witness: fc.oneof(fc.constant([]), fc.array(blob, { maxLength: 4 }), listOf(small, 0)),
      }),
      { minLength: 1, maxLength: 4 },
    ),
    outs: fc.oneof(
      fc.array(fc.record({ script: blob, value: fc.bigInt(0n, 21n * 10n ** 14n) }), { maxLength: 4 }),
      listOf(fc.record({ script: small, value: fc.constant(1n) }), 1),
    ),
  })
  .map((fields) => Object.assign(new Transaction(), fields))
const blockBytes = fc
  .record({
    prevHash: hash,
    merkleRoot: hash,
    transactions: fc.array(transaction, { minLength: 1, maxLength: 5 }),
  })
  .map((fields) => Buffer.from(Object.assign(new Block(), fields).toBuffer()))

const everything = Object.assign(new BlockFilter(0), { has: () => true })

describe('the block walk', () => {
  it('agrees with bitcoinjs-lib on random blocks', () => {
    fc.assert(fc.property(blockBytes, fc.integer({ min: 1, max: 9 }), compare), { seed: 1, numRuns: 200 })
  })

  it('refuses a block that is cut short or runs on', () => {
    const property = fc.property(blockBytes, fc.nat(), (bytes, at) => {
      for (const broken of [bytes.subarray(0, at % bytes.length), Buffer.concat([bytes, Buffer.of(0)])])
        for (const filter of [new BlockFilter(0), everything])
          assert.throws(() => [...matchesIn(broken, filter)], MalformedBlockError)
    })
    fc.assert(property, { seed: 2, numRuns: 200 })
  })

  it('reads a damaged block or refuses it, and does nothing else', () => {
    const property = fc.property(
      blockBytes,
      fc.nat(400),
      fc.constantFrom(0, 0xfc, 0xfd, 0xfe, 0xff),
      (bytes, at, byte) => {
        bytes[80 + at] = byte
        try {
          for (const match of matchesIn(bytes, everything)) {
            assert.equal(match.txid.length, 64)
            for (const { index } of match.spends) match.leaf(index)
          }
        } catch (error) {
          assert.ok(error instanceof MalformedBlockError, String(error))
        }
      },
    )
    fc.assert(property, { seed: 3, numRuns: 300 })
  })

  it('keeps the fingerprints that databases hold', () => {
    assert.equal(outpointPrint({ txid: `${'ab'.repeat(28)}01020304`, vout: 0 }), 0x01020304)
    assert.equal(outpointPrint({ txid: `${'ab'.repeat(28)}01020304`, vout: 1 }), 0x01020304 ^ 0x9e3779b1)
    assert.equal(outpointPrint({ txid: '00'.repeat(32), vout: 0 }), 1)
    assert.equal(scriptPrint(`5120${'ab'.repeat(26)}00030201ffff`), 0x01020300 + 34)
  })
})

describeWithData('the block walk on mainnet blocks', () => {
  for (const height of [540107, 702861, 866342]) {
    it(`agrees with bitcoinjs-lib on block ${height}`, () => {
      const bytes = readData(`blocks/mainnet-${height}.raw`)
      const { hash } = JSON.parse(readData('blocks/expected.json').toString()).find(
        (block) => block.height === height,
      )
      assert.equal(headerOf(bytes).hash, hash)
      for (const nth of [1, 97]) compare(bytes, nth)
    })
  }
})
