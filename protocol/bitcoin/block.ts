/** Raw blocks, read in place. No count or size is limited here: only consensus limits a block. */

import { sha256, toHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import type { Hex, Outpoint, Output, Txid } from '../units.ts'
import { type BlockFilter, outpointPrintAt, scriptPrintAt, viewOf } from './block-filter.ts'

/** The size of a block's header. */
export const headerBytes = 80
/** BIP-341: a last witness item that begins with this byte is an annex. */
const annexTag = 0x50

/** Bytes that are not a whole block. */
export class MalformedBlockError extends InvalidInputError {
  constructor(options?: ErrorOptions) {
    super('the block is cut short or malformed', options)
  }
}

/** A place in a block. A read past the end throws a RangeError. */
export class Cursor {
  readonly view: DataView
  offset: number

  constructor(view: DataView, offset: number) {
    this.view = view
    this.offset = offset
  }

  /** Reads a CompactSize. */
  count(): number {
    const first = this.view.getUint8(this.offset++)
    return first < 0xfd ? first : this.#wideCount(first)
  }

  /** Passes a length and that many bytes. */
  passSized(): void {
    const length = this.count()
    this.offset += length
  }

  /** Passes a transaction's version, and says whether witnesses follow (BIP-144). */
  passVersion(): boolean {
    const segwit = this.view.getUint8(this.offset + 4) === 0
    this.offset += segwit ? 6 : 4
    return segwit
  }

  passWitness(): void {
    for (let items = this.count(); items > 0; items--) this.passSized()
  }

  #wideCount(first: number): number {
    if (first === 0xff) throw new RangeError('a count that no block has room for')
    const at = this.offset
    this.offset += first === 0xfd ? 2 : 4
    return first === 0xfd ? this.view.getUint16(at, true) : this.view.getUint32(at, true)
  }
}

const reversedHex = (bytes: Uint8Array): Hex => Buffer.from(bytes).reverse().toString('hex')

/** A block's hash and its parent's. */
export function headerOf(block: Buffer): { hash: Hex; previous: Hex } {
  if (block.length <= headerBytes) throw new MalformedBlockError()
  return {
    hash: reversedHex(sha256(sha256(block.subarray(0, headerBytes)))),
    previous: reversedHex(block.subarray(4, 36)),
  }
}

/** Passes one transaction, and says whether the filter has any of its outpoints or scripts. Allocates nothing. */
function passTransaction(cursor: Cursor, filter: BlockFilter): boolean {
  const { view } = cursor
  let hit = false
  const segwit = cursor.passVersion()
  const inputs = cursor.count()
  for (let left = inputs; left > 0; left--) {
    if (filter.has(outpointPrintAt(view, cursor.offset))) hit = true
    cursor.offset += 36
    cursor.passSized()
    cursor.offset += 4
  }
  for (let left = cursor.count(); left > 0; left--) {
    cursor.offset += 8
    const length = cursor.count()
    if (filter.has(scriptPrintAt(view, cursor.offset, length))) hit = true
    cursor.offset += length
  }
  if (segwit) for (let left = inputs; left > 0; left--) cursor.passWitness()
  cursor.offset += 4
  return hit
}

/** A transaction that the filter picked out of a block. Its parts are read when asked for. */
export class Match {
  /** The inputs whose outpoints are in the filter. */
  readonly spends: (Outpoint & { index: number })[] = []
  /** The outputs whose scripts are in the filter. */
  readonly payments: (Output & { vout: number })[] = []
  readonly isCoinbase: boolean
  readonly #bytes: Buffer
  readonly #view: DataView
  /** The inputs and outputs: with the version and the lock time, what the txid covers. */
  readonly #body: Buffer
  readonly #outputOffsets: number[] = []
  readonly #witnessOffsets: number[] = []
  #txid?: Txid

  constructor(bytes: Buffer, filter: BlockFilter, isCoinbase: boolean) {
    this.isCoinbase = isCoinbase
    this.#bytes = bytes
    this.#view = viewOf(bytes)
    const cursor = new Cursor(this.#view, 0)
    const segwit = cursor.passVersion()
    const bodyStart = cursor.offset
    const inputs = cursor.count()
    for (let index = 0; index < inputs; index++) {
      const at = cursor.offset
      if (filter.has(outpointPrintAt(this.#view, at)))
        this.spends.push({
          index,
          txid: reversedHex(bytes.subarray(at, at + 32)),
          vout: bytes.readUInt32LE(at + 32),
        })
      cursor.offset += 36
      cursor.passSized()
      cursor.offset += 4
    }
    for (let vout = 0, outputs = cursor.count(); vout < outputs; vout++) {
      this.#outputOffsets.push(cursor.offset)
      cursor.offset += 8
      const length = cursor.count()
      if (filter.has(scriptPrintAt(this.#view, cursor.offset, length)))
        this.payments.push({ vout, ...(this.output(vout) as Output) })
      cursor.offset += length
    }
    this.#body = bytes.subarray(bodyStart, cursor.offset)
    for (let index = 0; segwit && index < inputs; index++) {
      this.#witnessOffsets.push(cursor.offset)
      cursor.passWitness()
    }
  }

  get txid(): Txid {
    this.#txid ??= reversedHex(
      sha256(sha256(this.#bytes.subarray(0, 4), this.#body, this.#bytes.subarray(-4))),
    )
    return this.#txid
  }

  /** The wire form, with witnesses. */
  get hex(): Hex {
    return toHex(this.#bytes)
  }

  output(vout: number): Output | undefined {
    const at = this.#outputOffsets[vout]
    if (at === undefined) return undefined
    return { script: toHex(this.#sizedAt(at + 8)), amount: Number(this.#bytes.readBigUInt64LE(at)) }
  }

  /** The last two witness items of an input, past any annex: in a Taproot script spend, the leaf and its proof. */
  leaf(index: number): { script: Hex; controlBlock: Hex } | undefined {
    const at = this.#witnessOffsets[index]
    if (at === undefined) return undefined
    const cursor = new Cursor(this.#view, at)
    const last: Buffer[] = []
    for (let left = cursor.count(); left > 0; left--) {
      if (left <= 3) last.unshift(this.#sizedAt(cursor.offset))
      cursor.passSized()
    }
    const [controlBlock, script] = last[0]?.[0] === annexTag ? last.slice(1) : last
    return script && controlBlock && { script: toHex(script), controlBlock: toHex(controlBlock) }
  }

  #sizedAt(offset: number): Buffer {
    const cursor = new Cursor(this.#view, offset)
    const length = cursor.count()
    return this.#bytes.subarray(cursor.offset, cursor.offset + length)
  }
}

/** One pass over a block's transactions. */
class Walk {
  readonly #block: Buffer
  readonly #cursor: Cursor
  readonly #count: number
  #passed = 0

  constructor(block: Buffer) {
    this.#block = block
    this.#cursor = new Cursor(viewOf(block), headerBytes)
    this.#count = this.#cursor.count()
  }

  nextMatch(filter: BlockFilter): Match | undefined {
    const cursor = this.#cursor
    while (this.#passed < this.#count) {
      const start = cursor.offset
      this.#passed++
      if (passTransaction(cursor, filter) && cursor.offset <= this.#block.length)
        return new Match(this.#block.subarray(start, cursor.offset), filter, this.#passed === 1)
    }
    if (cursor.offset !== this.#block.length) throw new MalformedBlockError()
    return undefined
  }
}

/**
 * The transactions of a block that spend an outpoint, or pay a script, in the filter. What is added
 * to the filter on the way counts for the rest of the block, so a chain of spends can be followed.
 */
export function* matchesIn(block: Buffer, filter: BlockFilter): Generator<Match> {
  try {
    const walk = new Walk(block)
    filter.prefetch()
    for (let match = walk.nextMatch(filter); match; match = walk.nextMatch(filter)) yield match
  } catch (cause) {
    throw cause instanceof RangeError ? new MalformedBlockError({ cause }) : cause
  }
}
