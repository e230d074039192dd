import assert from 'node:assert/strict'
import { Transaction } from 'bitcoinjs-lib'
import { tapleafHash } from 'bitcoinjs-lib/src/payments/bip341'
import fc from 'fast-check'
import {
  decodeTransaction,
  encodeTransaction,
  sighashOf,
  sighashTypes,
  txidOf,
  vsizeOf,
} from '../../../protocol/bitcoin/transaction.ts'
import { fromHex, toHex } from '../../../protocol/bytes.ts'
import { decodeInstance } from '../../../protocol/covenant/instance.ts'
import { markerOf, readMarker } from '../../../protocol/covenant/payout.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { testVault } from '../../support/parties.ts'

const seeded = { seed: 341, numRuns: 150 }
const hex = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength, size: 'max' }).map(toHex)
const uint32 = fc.nat(0xffff_ffff)
/** A push that runs past the end, a Taproot key off the curve, an anchor, and a witness program of a wrong length. */
const oddScripts = fc.constantFrom('', '4c', `5120${'00'.repeat(32)}`, '51024e73', '0003010203')
const output = fc.record({ script: fc.oneof(hex(0, 300), oddScripts), amount: fc.nat(21e14) })
const input = fc.record({
  txid: hex(32, 32),
  vout: uint32,
  sequence: uint32,
  scriptSig: hex(0, 30),
  witness: fc.array(hex(0, 300), { maxLength: 3 }),
})
const transaction = fc.record({
  version: fc.constantFrom(0, 1, 2, 3, 4, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff),
  lockTime: uint32,
  inputs: fc.array(input, { minLength: 1, maxLength: 3 }),
  outputs: fc.array(output, { minLength: 1, maxLength: 3 }),
})

describe('transactions', () => {
  it('encode, decode, hash and weigh as in bitcoinjs-lib', () => {
    fc.assert(
      fc.property(transaction, (tx) => {
        const wire = encodeTransaction(tx)
        const theirs = Transaction.fromHex(wire)
        assert.deepEqual(
          [theirs.toHex(), theirs.getId(), theirs.virtualSize()],
          [wire, txidOf(tx), vsizeOf(tx)],
        )
        assert.equal(
          JSON.stringify(decodeTransaction(wire).inputs.map((i) => i.witness)),
          JSON.stringify(tx.inputs.map((i) => i.witness)),
        )
        assert.equal(encodeTransaction(decodeTransaction(wire)), wire)
        assert.equal(decodeTransaction(wire).version, tx.version)
      }),
      seeded,
    )
  })

  it('have the signature hash of bitcoinjs-lib for every type, leaf and annex', () => {
    const optional = (value) => fc.option(value, { nil: undefined })
    const taproot = fc.record({ script: hex(32, 32).map((key) => `5120${key}`), amount: fc.nat(21e14) })
    const annexes = optional(hex(0, 40).map((rest) => `50${rest}`))
    fc.assert(
      fc.property(
        transaction,
        taproot,
        fc.constantFrom(...Object.values(sighashTypes)),
        optional(hex(0, 300)),
        annexes,
        (tx, prevout, type, leafScript, annex) => {
          const spent = tx.inputs.map(() => prevout)
          const theirs = Transaction.fromHex(encodeTransaction(tx)).hashForWitnessV1(
            0,
            spent.map(({ script }) => fromHex(script)),
            spent.map(({ amount }) => BigInt(amount)),
            type,
            leafScript === undefined ? undefined : tapleafHash({ output: fromHex(leafScript) }),
            annex && fromHex(annex),
          )
          assert.equal(sighashOf(tx, { index: 0, spent, type, leafScript, annex }), toHex(theirs))
        },
      ),
      seeded,
    )
  })

  it('have a signature hash that owes nothing to the one before', () => {
    const script = `5120${'01'.repeat(32)}`
    const outputs = [{ script, amount: 1 }]
    const base = { version: 3, inputs: fc.sample(input, { seed: 1, numRuns: 1 }), outputs, lockTime: 0 }
    for (const change of [{}, { version: 2 }, {}, { lockTime: 1 }, {}, { outputs: [] }, {}]) {
      const tx = { ...base, ...change }
      const theirs = Transaction.fromHex(encodeTransaction(tx))
      assert.equal(
        sighashOf(tx, { index: 0, spent: outputs, type: 0x82 }),
        toHex(theirs.hashForWitnessV1(0, [fromHex(script)], [1n], 0x82)),
      )
    }
  })

  it("need only the input's own spent output under ANYONECANPAY", () => {
    const [first, second] = fc.sample(input, { seed: 1, numRuns: 2 })
    const outputs = [{ script: '51', amount: 1 }]
    const tx = { version: 3, inputs: [first, second], outputs, lockTime: 0 }
    const digest = (type, spent) => sighashOf(tx, { index: 0, spent, type })
    assert.equal(digest(0x81, outputs), digest(0x81, [...outputs, { script: '52', amount: 2 }]))
    assert.throws(() => digest(0, outputs))
  })
})

describe('tweakData', () => {
  const { tweakData, instance } = testVault()

  it('reads back as its instance, and is refused when cut or lengthened', () => {
    assert.deepEqual(decodeInstance(tweakData), instance)
    for (let length = 0; length < tweakData.length; length += 2)
      assert.throws(() => decodeInstance(tweakData.slice(0, length)), /ends early/)
    assert.throws(() => decodeInstance(`${tweakData}00`), /trailing bytes/)
  })

  it('with any byte changed is refused, or is another instance', () => {
    fc.assert(
      fc.property(fc.nat(tweakData.length / 2 - 1), fc.integer({ min: 1, max: 255 }), (at, flip) => {
        const bytes = fromHex(tweakData)
        bytes[at] ^= flip
        let other
        try {
          other = decodeInstance(toHex(bytes))
        } catch (error) {
          return error instanceof Refusal
        }
        assert.notDeepEqual(other, instance)
      }),
      seeded,
    )
  })
})

describe('the payout marker', () => {
  const registry = `0x${'ab'.repeat(20)}`
  const change = { script: `5120${'01'.repeat(32)}`, amount: 1000 }
  const marker = markerOf(registry, { first: 258, count: 3 })

  it('has format 1', () => {
    assert.equal(marker.script, `6a2042534101${'ab'.repeat(20)}0000000001020003`)
    assert.deepEqual(readMarker([change, change, marker], registry), { first: 258, count: 3, vout: 2 })
  })

  it('counts for nothing if it is for another registry, or of another length', () => {
    assert.equal(readMarker([change, marker], `0x${'cd'.repeat(20)}`), undefined)
    assert.equal(readMarker([change, { ...marker, script: `${marker.script}00` }], registry), undefined)
  })
})
