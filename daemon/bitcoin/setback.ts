/** Tells a bitcoind that has lost blocks from one that has left them. */
import type { Height } from '../../protocol/units.ts'
import type { NodeInfo } from './node-info.ts'
import { BitcoindError, type BitcoindRpc, rpcCodes } from './rpc.ts'
import type { IndexState } from './tables.ts'

/** Whether bitcoind's chain has less work than the index's. Heights stand in while the index does not know its own. */
export function hasLessWork(info: NodeInfo, index: IndexState): boolean {
  return index.work === undefined ? info.blocks < index.height : info.chainwork < index.work
}

/**
 * Whether a bitcoind with less work has found the index's tip invalid, as after `invalidateblock`: it knows
 * that header, and yet its best one is lower. Otherwise it only lacks blocks, as after a crash or a restore.
 */
export async function hasRejectedTip(rpc: BitcoindRpc, index: IndexState): Promise<boolean> {
  // In this order, so that a header which arrives between the two counts in the second.
  const [header, chain] = await rpc.batch<{ headers: Height }>([
    ['getblockheader', [index.hash]],
    ['getblockchaininfo'],
  ])
  if (header instanceof BitcoindError && header.code === rpcCodes.notFound) return false
  if (header instanceof BitcoindError) throw header
  if (chain instanceof BitcoindError) throw chain
  return chain !== undefined && chain.headers < index.height
}
