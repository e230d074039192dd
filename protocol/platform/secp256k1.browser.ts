/** `secp256k1.ts` for a browser, on noble. */
import { schnorr } from '@noble/curves/secp256k1.js'
import { bytesToNumberBE } from '@noble/curves/utils.js'

const { Point } = schnorr
const lift = (key: Uint8Array): typeof Point.BASE => Point.fromBytes(Uint8Array.of(2, ...key))

/** Whether 32 bytes are the x coordinate of a point. */
export function isXOnlyPoint(key: Uint8Array): boolean {
  try {
    return Boolean(lift(key))
  } catch {
    return false
  }
}

/** BIP-340 verification. Like libsecp256k1's binding, it takes only a digest of 32 bytes. */
export function verifySchnorr(digest: Uint8Array, key: Uint8Array, signature: Uint8Array): boolean {
  return digest.length === 32 && schnorr.verify(signature, digest, key)
}

/** `key + tweak·G`, or null for the point at infinity. Both are public, so the time may vary. */
export function xOnlyPointAddTweak(
  key: Uint8Array,
  tweak: Uint8Array,
): { xOnlyPubkey: Uint8Array; parity: number } | null {
  const sum = lift(key).add(Point.BASE.multiplyUnsafe(bytesToNumberBE(tweak)))
  if (sum.is0()) return null
  const compressed = sum.toBytes(true)
  return { xOnlyPubkey: compressed.subarray(1), parity: compressed[0] === 3 ? 1 : 0 }
}
