/** Searches a raw block by the start of a script, which a filter of fingerprints cannot do. */

import { fromHex } from '../bytes.ts'
import type { Hex, Txid } from '../units.ts'
import { Cursor, headerBytes, MalformedBlockError, Match } from './block.ts'
import { BlockFilter, viewOf } from './block-filter.ts'

/** Passes one transaction, and says whether the script of one of its outputs starts with `prefix`. */
function passSeeking(cursor: Cursor, block: Buffer, prefix: Uint8Array): boolean {
  let hit = false
  const segwit = cursor.passVersion()
  const inputs = cursor.count()
  for (let left = inputs; left > 0; left--) {
    cursor.offset += 36
    cursor.passSized()
    cursor.offset += 4
  }
  for (let left = cursor.count(); left > 0; left--) {
    cursor.offset += 8
    const length = cursor.count()
    const start = cursor.offset
    hit ||= length >= prefix.length && prefix.every((byte, at) => block[start + at] === byte)
    cursor.offset += length
  }
  if (segwit) for (let left = inputs; left > 0; left--) cursor.passWitness()
  cursor.offset += 4
  return hit
}

/** The transactions of a block that have an output whose script starts with `prefix`. */
export function txidsPaying(block: Buffer, prefix: Hex): Txid[] {
  const sought = fromHex(prefix)
  const nothing = new BlockFilter(1)
  const txids: Txid[] = []
  const cursor = new Cursor(viewOf(block), headerBytes)
  try {
    for (let index = 0, count = cursor.count(); index < count; index++) {
      const start = cursor.offset
      if (passSeeking(cursor, block, sought))
        txids.push(new Match(block.subarray(start, cursor.offset), nothing, index === 0).txid)
    }
  } catch (cause) {
    throw cause instanceof RangeError ? new MalformedBlockError({ cause }) : cause
  }
  if (cursor.offset !== block.length) throw new MalformedBlockError()
  return txids
}
