import { headerOf } from '../../protocol/bitcoin/block.ts'
import { txidsPaying } from '../../protocol/bitcoin/block-search.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Height, Hex, Txid } from '../../protocol/units.ts'
import type { Backends } from './backends.ts'
import type { ChainIndex } from './chain-index.ts'
import { askHashes, downloadsOf, hashesPerCall, MissingBlockError } from './downloads.ts'
import type { Reports } from './reports.ts'
import { isMissingBlock } from './rpc.ts'
import { Activity } from './tasks.ts'

type Query = { prefix: Hex; from: Height; to: Height }
type Found = { txid: Txid; height: Height }

interface Parts {
  index: ChainIndex
  backends: Backends
  reports: Reports
}

/** Reads a range of the index's chain for the transactions that pay a script with a prefix. It gives all of them, or throws. */
async function searchBlocks({ index, backends }: Parts, { prefix, from, to }: Query): Promise<Found[]> {
  if (!/^([0-9a-f]{2})+$/.test(prefix))
    throw new InvalidInputError('a prefix to search for must be lower-case hex')
  if (!Number.isSafeInteger(from) || !Number.isSafeInteger(to) || from < 0)
    throw new InvalidInputError('a search must be from one height to another')
  if (from > to) return []
  const notReached = (who: string, height: Height): Refusal =>
    new Refusal('unavailable', `${who} has not reached block ${height}`)
  const changed = (): Refusal =>
    new Refusal('unavailable', `block ${to} or one below it changed during a search`)
  if (to > index.state.height) throw notReached('the Bitcoin index', to)

  const found: Found[] = []
  let last: Hex | undefined
  for (let height = from; height <= to; ) {
    const hashes = await askHashes(backends.rpc, height, Math.min(to, height + hashesPerCall - 1))
    if (hashes.length === 0) throw notReached('bitcoind', height)
    for (const [hash, download] of downloadsOf(backends, hashes)) {
      const block = await download.catch((error) => {
        throw isMissingBlock(error) ? new MissingBlockError(height, error) : error
      })
      if (last !== undefined && headerOf(block).previous !== last) throw changed()
      for (const txid of txidsPaying(block, prefix)) found.push({ txid, height })
      last = hash
      height++
    }
  }
  if (to > index.state.height || last !== (await index.blockAt(to, backends.rpc))) throw changed()
  return found
}

/** Runs searches, and shows a long one in the health. A failure is its caller's to report. */
export class Searches {
  readonly #parts: Parts
  readonly #running: Query[] = []
  readonly #activity: Activity

  constructor(parts: Parts) {
    this.#parts = parts
    this.#activity = new Activity('bitcoin.search', parts.reports, () => {
      const [query] = this.#running
      return query && `still searching blocks ${query.from} to ${query.to}`
    })
  }

  async run(query: Query): Promise<Found[]> {
    this.#running.push(query)
    this.#activity.begin()
    try {
      return await searchBlocks(this.#parts, query)
    } finally {
      this.#running.splice(this.#running.indexOf(query), 1)
      this.#activity.rest()
    }
  }
}
