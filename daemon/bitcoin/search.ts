import { headerOf, txidsPaying } from '../../protocol/block.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Height, Hex, Txid } from '../../protocol/units.ts'
import type { Backends } from './backends.ts'
import type { ChainIndex } from './chain-index.ts'
import { askHashes, downloadsOf, hashesPerCall, MissingBlockError } from './downloads.ts'
import { isMissingBlock } from './rpc.ts'

/** Reads a range of the index's chain for the transactions that pay a script with a prefix. It gives all of them, or throws. */
export async function searchBlocks(
  { index, backends }: { index: ChainIndex; backends: Backends },
  { prefix, from, to }: { prefix: Hex; from: Height; to: Height },
): Promise<{ txid: Txid; height: Height }[]> {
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

  const found: { txid: Txid; height: Height }[] = []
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
