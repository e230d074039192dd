import assert from 'node:assert/strict'
import { fromHex, toHex } from '../../../protocol/bytes.ts'
import { verifyDecision, verifyIdentity, verifyStatus } from '../../../protocol/enclave/attested.ts'
import { checkpointHash } from '../../../protocol/enclave/checkpoint.ts'
import { bindingOf } from '../../../protocol/enclave/image-config.ts'
import { decisionHashOf, encodeStatement, sealHashOf } from '../../../protocol/enclave/statement.ts'
import { chains } from '../../../protocol/light-client/chain.ts'
import { documentOf, madeAtMs, pcr, root } from '../../support/documents.ts'

const word = (byte) => byte.repeat(32)
const [key, registry] = [word('aa'), `0x${'11'.repeat(20)}` as const]
const finalized = { slot: 1, root: word('cc'), blockNumber: 2, blockTime: 3 }
const dispute = { kind: 'rebalance' as const, depositId: word('dd'), rebalance: '0102' }
const signature = word('eeee')
const common = { chainId: 1, registry, binding: word('bb'), key, finalized }
const statements = {
  identity: { ...common, sealHash: word('ff') },
  status: { ...common, expiry: 4 },
  decision: {
    ...common,
    depositId: dispute.depositId,
    status: 'Active',
    outcome: 'signed',
    decisionHash: decisionHashOf(dispute, signature),
  },
}
const versions = [{ pcr0: toHex(pcr(1)), expiry: madeAtMs / 1000 + 1 }]
const expected = { root, chainId: 1, registry, pcr8: toHex(pcr(9)), key, nonce: '07', versions }

const attest = (kind, changes = {}, fields = {}) => {
  const user_data = encodeStatement(kind, { ...statements[kind], ...changes })
  return toHex(documentOf({ user_data, nonce: fromHex('07'), ...fields }))
}
const signed = (attestation): any => ({ outcome: 'signed', status: 'Active', signature, attestation })
const verifiers = {
  identity: (attestation, changes = {}) => verifyIdentity(attestation, { ...expected, ...changes }),
  status: (attestation, changes = {}) => verifyStatus(attestation, { ...expected, ...changes }),
  decision: (attestation, changes = {}) =>
    verifyDecision(dispute, signed(attestation), { ...expected, ...changes }),
}
const measured = (pcr0, pcr8) => ({
  pcrs: new Map([
    [0, pcr(pcr0)],
    [8, pcr(pcr8)],
  ]),
})

describe("an AO's statement", () => {
  for (const [kind, verify] of Object.entries(verifiers)) {
    describe(kind, () => {
      it('gives its fields, its image and its time', () => {
        const image = { pcr0: versions[0]!.pcr0, pcr8: expected.pcr8, time: madeAtMs / 1000, nonce: '07' }
        assert.deepEqual(verify(attest(kind)), { ...statements[kind], ...image })
      })

      it('is never trusted from debug mode or an unsigned image, even where zero is listed and expected', () => {
        const zero = toHex(pcr(0))
        for (const pcr8 of [null, zero]) {
          const careless = { pcr8, versions: [...versions, { pcr0: zero, expiry: 2 ** 39 }] }
          assert.throws(() => verify(attest(kind, {}, measured(0, 0)), careless), /debug mode/)
          assert.throws(() => verify(attest(kind, {}, measured(1, 0)), careless), /unsigned image/)
        }
      })

      it('is refused from another certificate, chain, registry or key', () => {
        assert.throws(() => verify(attest(kind, {}, measured(1, 5))), /another certificate/)
        assert.throws(() => verify(attest(kind, { chainId: 2 })), /is for chain 2/)
        assert.throws(() => verify(attest(kind, { registry: `0x${'22'.repeat(20)}` })), /for the registry/)
        assert.throws(() => verify(attest(kind, { key: word('ab') })), /is for the AO key abab/)
      })

      it('is not read from another kind, or from no user data', () => {
        const others = Object.keys(statements).filter((other) => other !== kind)
        for (const attestation of [...others.map((other) => attest(other)), toHex(documentOf())])
          assert.throws(() => verify(attestation), new RegExp(`does not hold an AO's ${kind}`))
      })
    })
  }

  it('proves no identity from a version that is unlisted, or had expired by then', () => {
    assert.throws(() => verifiers.identity(attest('identity', {}, measured(2, 9))), /not listed/)
    const expired = [{ ...versions[0], expiry: madeAtMs / 1000 }]
    assert.throws(() => verifiers.identity(attest('identity'), { versions: expired }), /had expired/)
  })

  it('proves no status with another nonce, or with no key', () => {
    assert.throws(() => verifiers.status(attest('status'), { nonce: '08' }), /may be a replay/)
    assert.throws(() => verifiers.status(attest('status', { key: null })), /holds no key/)
  })

  it('proves no other decision, and none on another dispute', () => {
    const decision = signed(attest('decision'))
    const { signature: _, ...unsigned } = decision
    const others = [
      [{ ...dispute, depositId: word('de') }, decision],
      [{ ...dispute, rebalance: '0103' }, decision],
      [{ kind: 'challenge', depositId: dispute.depositId, unbond: '01', challenge: '02' }, decision],
      [dispute, { ...decision, status: 'Pending' }],
      [dispute, { ...decision, signature: word('efef') }],
      [dispute, { ...unsigned, outcome: 'upheld' }],
    ]
    for (const [asked, said] of others)
      assert.throws(() => verifyDecision(asked, said, expected), /another dispute or another decision/)
  })

  // A change to any of these strands sealed keys, or voids what the registry lists.
  it('keeps the formats of version 1', () => {
    const fields = [
      `00000012${toHex(Buffer.from('bsad/ao/identity/1'))}`,
      '000000080000000000000001',
      `00000014${'11'.repeat(20)}`,
      `00000020${word('bb')}`,
      `00000020${key}`,
      `00000038${'0000000000000001'}${'0000000000000002'}${'0000000000000003'}${word('cc')}`,
      `00000020${word('ff')}`,
    ]
    assert.equal(toHex(encodeStatement('identity', statements.identity)), fields.join(''))
    const { genesisValidatorsRoot } = chains.mainnet
    assert.deepEqual(
      {
        binding: bindingOf({ version: 1, chain: chains.mainnet, registry, checkpointSigners: [registry] }),
        seal: sealHashOf({ key, keyArn: 'arn', wrappedKey: '01', ciphertext: '02' }),
        decision: decisionHashOf(dispute, signature),
        checkpoint: checkpointHash({
          chainId: 1,
          registry,
          genesisValidatorsRoot,
          slot: 1,
          root: word('cc'),
        }),
      },
      {
        binding: 'b253e61ec96199a0dfa28afd4b1cedf406041bd591554302923c366057189023',
        seal: '52fafd1d96d784999f15896dfb75c5eed4c7d1878c3fdbbc0ffd4e67f973da18',
        decision: '8ae08af0ae8a67393e9c698dd26191abbf26710ab316921539b264cc0aafb1dd',
        checkpoint: '26c05425e0f37c3a5d2830cd30c0096c2fb80178e7286e137f514bbeb8ff6888',
      },
    )
  })
})
