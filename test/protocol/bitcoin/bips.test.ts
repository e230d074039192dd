import assert from 'node:assert/strict'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { decodePsbt } from '../../../protocol/bitcoin/psbt.ts'
import { verifySignature } from '../../../protocol/bitcoin/schnorr.ts'
import { keyPathScript, treeOf } from '../../../protocol/bitcoin/taproot.ts'
import { decodeTransaction, sighashOf } from '../../../protocol/bitcoin/transaction.ts'
import { fromHex } from '../../../protocol/bytes.ts'
import * as noble from '../../../protocol/platform/secp256k1.browser.ts'
import { describeWithData, readData } from '../../support/data.ts'

const json = (name) => JSON.parse(readData(`bips/${name}`).toString())

describeWithData("the BIPs' vectors", () => {
  it('BIP-340: verification, in Node and as in a browser', () => {
    const rows = readData('bips/bip340-test-vectors.csv').toString().toLowerCase().trim().split('\n').slice(1)
    const cases = rows.map((row) => row.split(',')).filter((row) => row[4].length === 64)
    assert.equal(cases.length, 15)
    for (const [index, , key, , digest, signature, valid] of cases) {
      assert.equal(verifySignature(key, { digest, signature }), valid === 'true', `vector ${index}`)
      assert.equal(
        noble.verifySchnorr(fromHex(digest), fromHex(key), fromHex(signature)),
        valid === 'true',
        `vector ${index}`,
      )
    }
  })

  it('BIP-341: outputs and control blocks of trees with up to two leaves', () => {
    let checked = 0
    for (const { given, expected } of json('bip341-wallet-test-vectors.json').scriptPubKey) {
      const leaves = [given.scriptTree ?? []].flat()
      if (leaves.some((leaf) => leaf.leafVersion !== 0xc0)) continue
      const tree =
        leaves.length > 0
          ? treeOf(
              given.internalPubkey,
              leaves.map(({ script }) => script),
            )
          : undefined
      const script = tree?.script ?? keyPathScript(given.internalPubkey)
      assert.equal(addressOf(script, 'mainnet'), expected.bip350Address)
      assert.deepEqual(
        tree?.leaves.map(({ controlBlock }) => controlBlock),
        expected.scriptPathControlBlocks,
      )
      checked++
    }
    assert.equal(checked, 4)
  })

  it('BIP-341: the signature hash of every type', () => {
    const [{ given, inputSpending }] = json('bip341-wallet-test-vectors.json').keyPathSpending
    const spent = given.utxosSpent.map((utxo) => ({ script: utxo.scriptPubKey, amount: utxo.amountSats }))
    assert.equal(inputSpending.length, 7)
    for (const { given: input, intermediary } of inputSpending) {
      assert.equal(
        sighashOf(decodeTransaction(given.rawUnsignedTx), {
          index: input.txinIndex,
          spent,
          type: input.hashType,
        }),
        intermediary.sigHash,
      )
    }
  })

  for (const bip of [174, 371]) {
    it(`BIP-${bip}: invalid PSBTs are refused and valid ones read`, () => {
      const cases = json(`bip${bip}-psbt-cases.json`).filter(
        ({ group }) => group === 'valid' || group === 'invalid',
      )
      const reads = ({ base64 }) => {
        try {
          return Boolean(decodePsbt(base64))
        } catch (error) {
          assert.match(error.message, /^not a PSBT/)
          return false
        }
      }
      assert.ok(cases.length > 15)
      assert.deepEqual(
        cases.filter((vector) => reads(vector) !== (vector.group === 'valid')).map((vector) => vector.case),
        [],
      )
    })
  }
})
