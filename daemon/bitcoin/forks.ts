/** Where the index's chain leaves bitcoind's. */
import type { Height, Hex } from '../../protocol/units.ts'
import type { ChainIndex } from './chain-index.ts'
import { askHashes } from './downloads.ts'
import { undoDepth } from './rollback.ts'
import { BitcoindError, type BitcoindRpc, rpcCodes } from './rpc.ts'
import type { BlockId } from './transactions.ts'

/** The highest block that the two share, if the undo data reaches it. */
export async function recentFork(index: ChainIndex, rpc: BitcoindRpc): Promise<BlockId | undefined> {
  const tip = index.state.height
  const from = Math.max(0, tip - undoDepth)
  const theirs = await askHashes(rpc, from, tip)
  for (let height = from + theirs.length - 1; height >= from; height--) {
    const hash = theirs[height - from] as Hex
    if (hash === (await index.hashAt(height))) return { height, hash }
  }
  return undefined
}

/** The height of that block however deep, by bitcoind's headers. 0 if it has never seen the index's chain. */
export async function distantFork(index: ChainIndex, rpc: BitcoindRpc): Promise<Height> {
  type Header = { height: Height; confirmations: number; previousblockhash: Hex }
  try {
    for (let { hash } = index.state; ; ) {
      const header = await rpc.call<Header>('getblockheader', [hash])
      if (header.confirmations > 0) return header.height
      hash = header.previousblockhash
    }
  } catch (error) {
    if (error instanceof BitcoindError && error.code === rpcCodes.notFound) return 0
    throw error
  }
}
