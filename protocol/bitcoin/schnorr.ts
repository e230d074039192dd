import { fromHex } from '../bytes.ts'
import * as secp from '../platform/secp256k1.ts'
import type { Hex, Signature, XOnlyKey } from '../units.ts'

/** A signature with the digest that it should be over. */
export interface Signed {
  digest: Hex
  signature: Signature
}

/** Whether a key is the x coordinate of a point on the curve. */
export function isKey(key: XOnlyKey): boolean {
  return secp.isXOnlyPoint(fromHex(key))
}

/** BIP-340 verification. Anything malformed is simply not valid. */
export function verifySignature(key: XOnlyKey, { digest, signature }: Signed): boolean {
  try {
    return secp.verifySchnorr(fromHex(digest), fromHex(key), fromHex(signature))
  } catch {
    return false
  }
}

/** The first of one key's signatures that does not verify, if any. */
export function findInvalid<Item extends Signed>(key: XOnlyKey, items: Item[]): Item | undefined {
  return items.find((item) => !verifySignature(key, item))
}
