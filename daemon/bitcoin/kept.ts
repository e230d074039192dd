/** The rows of the transactions that are kept for when bitcoind has pruned their blocks. */
import type { Height, Txid } from '../../protocol/units.ts'
import { numberKey } from '../store/store.ts'
import type { Draft } from './draft.ts'
import type { ArchiveState, KeptTransaction, Shelf } from './tables.ts'

/** The key of the one row of `archive`. */
export const archiveKey = 'state'

const blank: ArchiveState = { version: 1, backfilled: false, bytes: { moved: 0, received: 0 } }
/** For a row's keys and field names. */
const overheadBytes = 300

/** The key of a transaction in `wanted` and `transactions`. */
export function keptKey(txid: Txid, height: Height): string {
  return `${numberKey(height)}!${txid}`
}

/** The transaction that a key names. */
export function readKeptKey(key: string): { txid: Txid; height: Height } {
  const [height, txid] = key.split('!') as [string, Txid]
  return { txid, height: Number(height) }
}

function bytesOf({ hex, spent }: KeptTransaction): number {
  return hex.length + JSON.stringify(spent).length + overheadBytes
}

/**
 * Sorts first what is given up first. Anyone can pay a watched script, so of those payments the largest
 * go: a few bulky ones cannot push out the many ordinary ones. Of the others, the oldest go.
 */
function evictionKey(key: string, row: KeptTransaction): string {
  return row.shelf === 'moved' ? `moved!${key}` : `received!${numberKey(1e11 - bytesOf(row))}!${key}`
}

/** How much is kept. */
export async function archiveState(draft: Draft): Promise<ArchiveState> {
  return (await draft.get(draft.tables.archive, archiveKey)) ?? blank
}

async function count(draft: Draft, shelf: Shelf, bytes: number): Promise<void> {
  const state = await archiveState(draft)
  draft.set(draft.tables.archive, archiveKey, {
    ...state,
    bytes: { ...state.bytes, [shelf]: state.bytes[shelf] + bytes },
  })
}

/** Notes that a transaction is to be fetched and kept. */
export async function want(draft: Draft, txid: Txid, height: Height, shelf: Shelf): Promise<void> {
  const key = keptKey(txid, height)
  if ((await draft.get(draft.tables.wanted, key)) === 'moved') return
  draft.set(draft.tables.wanted, key, shelf)
  draft.wanted.add(key)
}

async function forget(draft: Draft, key: string): Promise<void> {
  const row = await draft.get(draft.tables.transactions, key)
  if (!row) return
  draft.set(draft.tables.transactions, key, undefined)
  draft.set(draft.tables.evictions, evictionKey(key, row), undefined)
  await count(draft, row.shelf, -bytesOf(row))
}

/** Stores a transaction. */
export async function keep(draft: Draft, key: string, row: KeptTransaction): Promise<void> {
  await forget(draft, key)
  draft.set(draft.tables.transactions, key, row)
  draft.set(draft.tables.evictions, evictionKey(key, row), key)
  await count(draft, row.shelf, bytesOf(row))
}

/** Drops what is kept or wanted of the blocks above `height`. */
export async function forgetAbove(draft: Draft, height: Height): Promise<void> {
  const above = { after: numberKey(height + 1) }
  for await (const [key] of draft.tables.wanted.entries(above)) draft.set(draft.tables.wanted, key, undefined)
  for await (const [key] of draft.tables.transactions.entries(above)) await forget(draft, key)
}

/** Gives up transactions until each shelf is within `limit` bytes. Says how many. */
export async function evict(draft: Draft, limit: number): Promise<number> {
  let evicted = 0
  for (const shelf of ['moved', 'received'] as const) {
    const isFull = async (): Promise<boolean> => (await archiveState(draft)).bytes[shelf] > limit
    if (!(await isFull())) continue
    for await (const [, key] of draft.tables.evictions.entries({ prefix: `${shelf}!` })) {
      await forget(draft, key)
      evicted++
      if (!(await isFull())) break
    }
  }
  return evicted
}
