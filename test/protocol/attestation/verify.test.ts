import assert from 'node:assert/strict'
import { decode, encode } from 'cborg'
import { issue, pemOf } from '../../../devnet/nitro/certificate.ts'
import { awsNitroRoot } from '../../../protocol/attestation/root.ts'
import { verifyDocument } from '../../../protocol/attestation/verify.ts'
import { fromHex, toHex } from '../../../protocol/bytes.ts'
import { InvalidInputError } from '../../../protocol/errors.ts'
import {
  chainOf,
  documentOf,
  fingerprint,
  genuine,
  life,
  madeAtMs,
  payloadOf,
  pcr,
  root,
  signedBy,
} from '../../support/documents.ts'

const refuses = (document, cause, trusted = root) =>
  assert.throws(
    () => verifyDocument(document, trusted),
    (error: Error) => {
      assert.ok(error instanceof InvalidInputError, error.stack)
      assert.match(error.message, cause)
      return true
    },
  )
const parts = () => decode(documentOf(), { useMaps: true })
const withPart = (index, value) => encode(parts().with(index, value))
const [rootCa, ca, leaf] = genuine as any

describe('a Nitro document', () => {
  it('gives what it says, with or without its tag', () => {
    const document = documentOf({ user_data: fromHex('01'), nonce: fromHex('02'), public_key: fromHex('03') })
    const claims = {
      moduleId: 'i-0-enc0',
      timestamp: madeAtMs,
      pcrs: { 0: toHex(pcr(1)), 1: toHex(pcr(2)), 2: toHex(pcr(3)), 8: toHex(pcr(9)) },
      debug: false,
      userData: '01',
      nonce: '02',
      publicKey: '03',
    }
    assert.deepEqual(verifyDocument(document, root), claims)
    assert.deepEqual(verifyDocument(Buffer.concat([fromHex('d2'), document]), root), claims)
  })

  it('is of debug mode if PCR0 is zero or absent, whatever PCR3 and PCR4 hold', () => {
    for (const zero of [[[0, pcr(0)]], []] as any) {
      const pcrs = new Map([...zero, [3, pcr(3)], [4, pcr(4)]])
      assert.equal(verifyDocument(documentOf({ pcrs }), root).debug, true)
    }
  })

  describe('is refused for its COSE wrapper', () => {
    const cases = {
      'no bytes': [() => Buffer.alloc(0), /wrapper that is not CBOR/],
      'a cut end': [() => documentOf().subarray(0, -1), /wrapper that is not CBOR/],
      'a byte after its end': [
        () => Buffer.concat([documentOf(), fromHex('00')]),
        /wrapper that is not CBOR/,
      ],
      'another tag': [() => Buffer.concat([fromHex('d1'), documentOf()]), /wrapper that is not CBOR/],
      'endless nesting': [() => Buffer.alloc(16_384, 0x81), /wrapper that is not CBOR/],
      'its size': [() => Buffer.alloc(16_385), /larger than 16384 bytes/],
      'a fifth part': [() => encode([...parts(), 0]), /malformed wrapper/],
      'an unprotected header': [() => withPart(1, new Map([[1, -7]])), /malformed wrapper/],
      'a short signature': [() => withPart(3, Buffer.alloc(64)), /must have 96 to 96 bytes/],
      'another algorithm': [() => withPart(0, encode(new Map([[1, -7]]))), /must be ES384/],
      'no algorithm': [() => withPart(0, encode(new Map())), /malformed header/],
    } as any
    for (const [name, [make, cause]] of Object.entries<any>(cases)) it(name, () => refuses(make(), cause))
  })

  describe('is refused for a field, though its module signed it', () => {
    const cases = {
      module_id: ['', null, 7],
      digest: ['SHA256', null],
      timestamp: [0, -1, madeAtMs + 0.5, 2n ** 63n, String(madeAtMs)],
      pcrs: [new Map(), new Map([[32, pcr(1)]]), new Map([['0', pcr(1)]]), new Map([[0, Buffer.alloc(47)]])],
      certificate: [null, Buffer.alloc(0), Buffer.alloc(1025)],
      cabundle: [[], [Buffer.alloc(1025)], ['text']],
      public_key: [Buffer.alloc(0), Buffer.alloc(1025)],
      user_data: ['text', Buffer.alloc(1025)],
      nonce: [1, Buffer.alloc(1025)],
    }
    for (const [name, values] of Object.entries(cases)) {
      it(name, () => {
        for (const value of values) refuses(documentOf({ [name]: value }), new RegExp(`payload: ${name}`))
      })
    }

    it('any that comes twice', () => {
      const once = encode(payloadOf())
      const twice = Buffer.concat([Buffer.of(once[0]! + 1), once.subarray(1), encode('nonce'), encode(null)])
      refuses(signedBy(leaf, twice), /repeat map key "nonce"/)
    })
  })

  describe('is refused for its certificates', () => {
    it("a simulated root where AWS's is trusted, and another root of the same name", () => {
      refuses(documentOf(), /not the trusted 641a0321/, awsNitroRoot)
      refuses(documentOf({}, chainOf()), /is under the root/)
    })

    it('a chain that only starts with the trusted root', () => {
      refuses(documentOf({}, [rootCa, ...chainOf().slice(1)]), /position 1 that is not signed by its issuer/)
      refuses(documentOf({}, [rootCa, ca, chainOf()[2]]), /position 2 that is not signed by its issuer/)
      refuses(documentOf({}, [rootCa, leaf]), /position 1 that names another issuer/)
    })

    it("one that an enclave's own leaf issued", () => {
      const below = issue({ name: 'below', ...life }, leaf)
      const chain = chainOf({ root: { pathLength: 3 }, ca: { pathLength: 2 } })
      refuses(documentOf({}, [...genuine, below]), /path length/)
      const under = issue({ name: 'below', ...life }, chain[2])
      refuses(documentOf({}, [...chain, under]), /position 2 that is not a CA/, fingerprint(chain[0]))
    })

    it('one that is not DER alone', () => {
      for (const certificate of [fromHex('3000'), fromHex(`${leaf.der}00`), Buffer.from(pemOf(leaf))])
        refuses(documentOf({ certificate }), /malformed certificate at position 2/)
    })

    const cases = {
      'a path that is too long': [{ root: { pathLength: 0 } }, /position 0 that has more CAs under it/],
      'a CA without keyCertSign': [{ ca: { usage: 0x80 } }, /position 1 that may not sign certificates/],
      'a leaf that is a CA': [{ leaf: { pathLength: 0 } }, /position 2 that is a CA/],
      'a leaf without digitalSignature': [{ leaf: { usage: 0x40 } }, /may not sign documents/],
      'a key on another curve': [{ ca: { curve: 'prime256v1' } }, /position 1 .* not on P-384/],
      'an unknown critical extension': [{ ca: { critical: '1.2.3.4' } }, /critical extension 1.2.3.4/],
      'an expired root': [{ root: { untilMs: madeAtMs - 1000 } }, /position 0 that is not valid at/],
      'an expired CA': [{ ca: { untilMs: madeAtMs - 1000 } }, /position 1 that is not valid at/],
      'a leaf of the future': [{ leaf: { fromMs: madeAtMs + 1000 } }, /position 2 that is not valid at/],
    }
    for (const [name, [changes, cause]] of Object.entries(cases)) {
      it(name, () => {
        const chain = chainOf(changes)
        refuses(documentOf({}, chain), cause, fingerprint(chain[0]))
      })
    }

    it('a chain that has just passed, a millisecond outside its life', () => {
      for (const timestamp of [life.fromMs, life.untilMs + 999])
        assert.equal(verifyDocument(documentOf({ timestamp }), root).timestamp, timestamp)
      for (const timestamp of [life.fromMs - 1, life.untilMs + 1000])
        refuses(documentOf({ timestamp }), /is not valid at/)
    })
  })

  it("is refused for a signature that is not its leaf's, or is over another payload", () => {
    refuses(signedBy(ca, encode(payloadOf())), /signature that does not verify/)
    refuses(withPart(2, encode(payloadOf({ nonce: fromHex('01') }))), /signature that does not verify/)
    refuses(withPart(3, Buffer.alloc(96)), /signature that does not verify/)
  })
})
