/** `bytes.ts` for a browser. */
import { sha256 as hash } from '@noble/hashes/sha2.js'
import { concatBytes } from '@noble/hashes/utils.js'

export { bytesToHex as toHex, hexToBytes as fromHex } from '@noble/hashes/utils.js'

/** A browser has no Buffer. */
export type Bytes = Uint8Array<ArrayBuffer>

/** SHA-256 of the parts, joined. */
export function sha256(...parts: Uint8Array[]): Bytes {
  return hash(concatBytes(...parts))
}
