import { schnorr } from '@noble/curves/secp256k1.js'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import { fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { checkInstance, encodeInstance } from '../../protocol/covenant/instance.ts'
import { Vault } from '../../protocol/covenant/vault.ts'

/** A Bitcoin key made from a name, so that tests repeat. */
export function party(name) {
  const secret = sha256(Buffer.from(`bsad test ${name}`))
  const key = toHex(schnorr.getPublicKey(secret))
  return { secret, key, sign: (digest) => toHex(schnorr.sign(fromHex(digest), secret)) }
}

export const depositor = party('depositor')
export const operator = party('operator')
export const oracles = Array.from({ length: 16 }, (_, index) => party(`oracle ${index}`))

/** The fields of a valid instance of these parties, with one AO. */
export const instanceFields = (changes = {}) => ({
  chainId: 31337,
  registry: `0x${'11'.repeat(20)}`,
  account: `0x${'22'.repeat(20)}`,
  t1: 6,
  t2: 12,
  hopFee: 500,
  depositorKey: depositor.key,
  operatorKey: operator.key,
  oracleKeys: [oracles[0].key],
  returnScript: keyPathScript(party('return').key),
  ...changes,
})

export const testVault = (changes = {}) => new Vault(encodeInstance(checkInstance(instanceFields(changes))))
