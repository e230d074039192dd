import { type Bytes, sha256 } from './platform/bytes.ts'
import type { EthHex, Hex } from './units.ts'

export { type Bytes, fromHex, sha256, toHex } from './platform/bytes.ts'

/** Text as UTF-8. */
export function utf8(text: string): Uint8Array {
  return new TextEncoder().encode(text)
}

/** Bitcoin's hex as Ethereum's. */
export function toEthHex(hex: Hex): EthHex {
  return `0x${hex}`
}

/** Ethereum's hex as Bitcoin's. */
export function fromEthHex(hex: EthHex): Hex {
  return hex.slice(2).toLowerCase()
}

/** A whole number as big-endian hex of a fixed number of bytes. */
export function uintToHex(value: number, bytes: number): Hex {
  return value.toString(16).padStart(bytes * 2, '0')
}

/** Makes BIP-340's tagged hash for one tag. */
export function taggedHash(tag: string): (...parts: Uint8Array[]) => Bytes {
  const prefix = sha256(utf8(tag))
  return (...parts) => sha256(prefix, prefix, ...parts)
}
