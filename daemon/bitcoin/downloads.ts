import { Refusal } from '../../protocol/errors.ts'
import type { Height, Hex } from '../../protocol/units.ts'
import type { Backends } from './backends.ts'
import { allResults, BitcoindError, type BitcoindRpc, type RpcCall, rpcCodes } from './rpc.ts'

/** Blocks asked for ahead of the one being read. */
const blocksAhead = 3
/** How many hashes to ask for in one request. */
export const hashesPerCall = 500

/** No bitcoind has a block that is needed. */
export class MissingBlockError extends Refusal {
  constructor(height: Height, cause: BitcoindError) {
    const mend = 'add a bitcoind that has it as [[bitcoin.fallback]]'
    super('unavailable', `bitcoind lacks block ${height} (${cause.reason}): ${mend}`, { cause })
  }
}

/** bitcoind's hashes for a range of heights, ends included. It is cut short where its chain ends. */
export async function askHashes(rpc: BitcoindRpc, from: Height, to: Height): Promise<Hex[]> {
  const calls = Array.from({ length: to - from + 1 }, (_, at): RpcCall => ['getblockhash', [from + at]])
  const hashes = await rpc.batch<Hex>(calls)
  const end = hashes.findIndex(
    (hash) => hash instanceof BitcoindError && hash.code === rpcCodes.invalidParameter,
  )
  return allResults(end < 0 ? hashes : hashes.slice(0, end))
}

/** The download of each block in turn. The next few are already on their way. */
export function* downloadsOf(backends: Backends, hashes: Hex[]): Generator<[Hex, Promise<Buffer>]> {
  const downloads: Promise<Buffer>[] = []
  for (const [at, hash] of hashes.entries()) {
    for (const ahead of hashes.slice(at + downloads.length, at + blocksAhead + 1)) {
      const download = backends.block(ahead)
      // It may fail before its turn, or never be needed.
      download.catch(() => {})
      downloads.push(download)
    }
    yield [hash, downloads.shift() as Promise<Buffer>]
  }
}
