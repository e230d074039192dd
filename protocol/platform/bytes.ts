/** Hex and SHA-256 on Node's native code. In a browser, package.json puts `bytes.browser.ts` in its place. */
import { hash } from 'node:crypto'
import type { Hex } from '../units.ts'

/** A Buffer in Node, and a plain Uint8Array in a browser. */
export type Bytes = Buffer<ArrayBuffer>

/** Bytes as hex. */
export function toHex(bytes: Uint8Array): Hex {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('hex')
}

/** Hex as bytes. Input from outside goes through `schema.ts` first, so bad hex here is a bug. */
export function fromHex(hex: Hex): Bytes {
  const bytes = Buffer.from(hex, 'hex')
  if (bytes.length * 2 !== hex.length) throw new TypeError('not hex')
  return bytes
}

/** SHA-256 of the parts, joined. */
export function sha256(...parts: Uint8Array[]): Bytes {
  return hash('sha256', parts.length === 1 ? (parts[0] as Uint8Array) : Buffer.concat(parts), 'buffer')
}
