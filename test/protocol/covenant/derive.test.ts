import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { derive } from '../../../protocol/covenant/derive.ts'

const vectors = JSON.parse(
  readFileSync(new URL('../../fixtures/covenant-vectors.json', import.meta.url), 'utf8'),
)
const [{ input, expected }] = vectors
const [coin] = input.deposits
const offCurve = '05'.padStart(64, '0')

describe('derive', () => {
  for (const vector of vectors) {
    it(`matches the ${vector.input.network} vector with ${vector.input.oracleKeys.length} AO keys`, () => {
      assert.deepEqual(derive(vector.input), vector.expected)
    })
  }

  it('gives the same result for values as people paste them', () => {
    const pasted = {
      ...input,
      network: ' Regtest',
      registry: ` ${input.registry.toUpperCase()} `,
      account: input.account.slice(2),
      depositorKey: `02${input.depositorKey}`,
      operatorKey: `0x${input.operatorKey.toUpperCase()}\n`,
      oracleKeys: [`03 ${input.oracleKeys[0]}`],
      returnAddress: ` ${input.returnAddress.toUpperCase()}\u200b`,
      deposits: [{ ...coin, txid: `0X${coin.txid}` }],
    }
    assert.deepEqual(derive(pasted), expected)
  })

  const invalid = [
    [{ t1: 0 }, /t1: must be a whole number from 1 to 65535/],
    [{ t2: 65536 }, /t2: must be a whole number from 1 to 65535/],
    [{ t1: 1.5 }, /t1: must be a whole number/],
    [{ hopFee: -1 }, /hopFee/],
    [{ hopFee: 2 ** 32 }, /hopFee/],
    [{ chainId: 2 ** 53 }, /chainId/],
    [{ registry: '0x1234' }, /registry: must be a 20-byte/],
    [{ account: '0xF573641f89ba545d3b8177ae802b658dffa39547' }, /account: has a wrong EIP-55 checksum/],
    [{ depositorKey: undefined }, /depositorKey: is missing/],
    [{ depositorKey: offCurve }, /depositorKey is not on the curve/],
    [{ oracleKeys: ['ff'.repeat(32)] }, /oracleKeys\[0\] is not on the curve/],
    [{ operatorKey: input.depositorKey }, /operatorKey is a duplicate of depositorKey/],
    [{ oracleKeys: [input.operatorKey] }, /oracleKeys\[0\] is a duplicate of operatorKey/],
    [{ oracleKeys: [input.oracleKeys[0], input.oracleKeys[0]] }, /oracleKeys\[1\] is a duplicate/],
    [{ oracleKeys: [] }, /1 to 16 keys/],
    [{ oracleKeys: Array(17).fill(input.oracleKeys[0]) }, /1 to 16 keys/],
    [{ network: 'testnet3' }, /network/],
    [{ returnAddress: vectors[1].input.returnAddress }, /is for mainnet, not regtest/],
    [{ returnAddress: `${input.returnAddress.slice(0, -1)}q` }, /not a valid regtest address/],
    [{ returnAddress: 'bcrt1pfeesnyr2tx' }, /must be P2PKH, P2SH, P2WPKH, P2WSH or P2TR/],
    [{ deposits: [{ ...coin, amount: 3159 }] }, /3159 sats, below the minimum of 3160/],
    [{ deposits: [{ ...coin, amount: 0.01 }] }, /amount: must be a whole number of satoshis/],
    [{ deposits: [{ ...coin, amount: 21e14 + 1 }] }, /amount/],
    [{ deposits: [{ ...coin, vout: -1 }] }, /vout/],
    [{ deposits: [coin, coin] }, /duplicate outpoint/],
    [{ hopfee: 1 }, /hopfee/],
  ]
  for (const [change, cause] of invalid) {
    it(`refuses with ${cause}`, () => assert.throws(() => derive({ ...input, ...change }), cause))
  }

  it('accepts the smallest deposit', () => {
    assert.equal(derive({ ...input, deposits: [{ ...coin, amount: 3160 }] }).deposits.length, 1)
  })
})
