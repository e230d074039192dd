import { fromHex } from '../bytes.ts'
import type { Outpoint, Script } from '../units.ts'

/** 32 bits of an outpoint or a script. Never 0, which marks an empty slot. */
export type Fingerprint = number

/** Fibonacci hashing's multiplier: it spreads small numbers over all 32 bits. */
const spread = 0x9e37_79b1 | 0

const cacheLineBytes = 64

/** A view of exactly these bytes. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/** The fingerprint of the serialized outpoint at `offset`. */
export function outpointPrintAt(view: DataView, offset: number): Fingerprint {
  return view.getInt32(offset, true) ^ Math.imul(view.getInt32(offset + 32, true), spread) || 1
}

/** The fingerprint of the script at `offset`. In every standard script, the four bytes before the last two are of a hash or a key. */
export function scriptPrintAt(view: DataView, offset: number, length: number): Fingerprint {
  return (length < 6 ? 0 : view.getInt32(offset + length - 6, true)) ^ length || 1
}

/** The fingerprint of an outpoint. */
export function outpointPrint({ txid, vout }: Outpoint): Fingerprint {
  const bytes = Buffer.concat([fromHex(txid).reverse()], 36)
  bytes.writeUInt32LE(vout, 32)
  return outpointPrintAt(viewOf(bytes), 0)
}

/** The fingerprint of a script. */
export function scriptPrint(script: Script): Fingerprint {
  return scriptPrintAt(viewOf(fromHex(script)), 0, script.length / 2)
}

/**
 * A set of fingerprints, at 10 to 20 bytes each. It never misses a member. A stranger passes about
 * once in 2^32 / size look-ups, so a hit must be confirmed.
 */
export class BlockFilter {
  #slots = new Int32Array(1024)
  /** Eight bits a slot, few of them set. Most strangers stop here, which is kinder to the processor's cache and branch predictor. */
  #sieve = new Uint8Array(1024)
  #shift = 22
  #size = 0
  readonly #multiplier: number

  /** A secret `seed` keeps others from choosing outpoints that crowd into one run of slots. */
  constructor(seed: number) {
    this.#multiplier = (seed ^ spread) | 1
  }

  has(print: Fingerprint): boolean {
    const bit = this.#bitOf(print)
    return (
      ((this.#sieve[bit >>> 3] as number) & (1 << (bit & 7))) !== 0 && this.#slots[this.#slotOf(print)] !== 0
    )
  }

  /**
   * Reads the sieve in order, which brings it into the processor's cache several times faster than a block's
   * look-ups would. The sum means nothing: it keeps the compiler from dropping the reads.
   */
  prefetch(): number {
    const sieve = this.#sieve
    let sum = 0
    for (let at = 0; at < sieve.length; at += cacheLineBytes) sum += sieve[at] as number
    return sum
  }

  /** Says whether it was new. */
  add(print: Fingerprint): boolean {
    if (this.has(print)) return false
    if (++this.#size * 2 > this.#slots.length) this.#grow()
    this.#place(print)
    return true
  }

  #bitOf(print: Fingerprint): number {
    return Math.imul(print, this.#multiplier) >>> (this.#shift - 3)
  }

  #place(print: Fingerprint): void {
    const bit = this.#bitOf(print)
    this.#sieve[bit >>> 3] = (this.#sieve[bit >>> 3] as number) | (1 << (bit & 7))
    this.#slots[this.#slotOf(print)] = print
  }

  /** The slot that holds the fingerprint, or the empty one where it would go. */
  #slotOf(print: Fingerprint): number {
    const slots = this.#slots
    let slot = this.#bitOf(print) >>> 3
    while (slots[slot] !== 0 && slots[slot] !== print) slot = (slot + 1) & (slots.length - 1)
    return slot
  }

  #grow(): void {
    const old = this.#slots
    this.#slots = new Int32Array(old.length * 2)
    this.#sieve = new Uint8Array(old.length * 2)
    this.#shift--
    for (const print of old) if (print !== 0) this.#place(print)
  }
}
