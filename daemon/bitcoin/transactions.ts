/** Confirmed transactions with what they spent, from their blocks and bitcoind's undo data. */
import type { Height, Hex, Txid } from '../../protocol/units.ts'
import type { Backends } from './backends.ts'
import { MissingBlockError } from './downloads.ts'
import type { ConfirmedTransaction } from './interface.ts'
import { type JsonOutput, outputOf } from './lookups.ts'
import { BitcoindError, isMissingBlock, rpcCodes } from './rpc.ts'

/** A block of the index's chain. */
export interface BlockId {
  height: Height
  hash: Hex
}

/** A transaction as bitcoind gave it. */
export interface FetchedTransaction extends ConfirmedTransaction {
  /** By input: the transaction whose output it spent. */
  parents: Txid[]
}

interface JsonTransaction {
  txid: Txid
  hex: Hex
  vin: { coinbase?: Hex; txid: Txid; prevout?: JsonOutput & { height: Height } }[]
}

/** Without undo data, bitcoind may answer as usual and leave out what was spent. */
function transactionOf(method: string, { hex, vin }: JsonTransaction): FetchedTransaction {
  const inputs = vin.filter(({ coinbase }) => coinbase === undefined)
  const spent = inputs.map(({ prevout }) => {
    if (!prevout) throw new BitcoindError(method, { code: rpcCodes.misc, message: 'Undo data not available' })
    return { ...outputOf(prevout), height: prevout.height }
  })
  return { hex, spent, parents: inputs.map(({ txid }) => txid) }
}

const naming =
  ({ height }: BlockId) =>
  (error: unknown): never => {
    throw isMissingBlock(error) ? new MissingBlockError(height, error) : error
  }

/** One transaction of a block. */
export function askTransaction(
  backends: Backends,
  txid: Txid,
  block: BlockId,
  timeoutMs?: number,
): Promise<FetchedTransaction> {
  return backends
    .askAny(async (rpc) => {
      const options = { lane: 'bulk', timeoutMs } as const
      const answer = await rpc.call<JsonTransaction>('getrawtransaction', [txid, 2, block.hash], options)
      return transactionOf('getrawtransaction', answer)
    })
    .catch(naming(block))
}

/** bitcoind reads the whole block for each transaction. For more than these, the block as JSON costs it less. */
const mostAskedSingly = 16

/** Some transactions of one block. One that the block does not have is left out. */
export async function askTransactions(
  backends: Backends,
  txids: Txid[],
  block: BlockId,
  timeoutMs?: number,
): Promise<Map<Txid, FetchedTransaction>> {
  if (txids.length > mostAskedSingly) {
    const wanted = new Set(txids)
    return backends
      .askAny(async (rpc) => {
        const options = { lane: 'bulk', timeoutMs } as const
        const { tx } = await rpc.call<{ tx: JsonTransaction[] }>('getblock', [block.hash, 3], options)
        const ours = tx.filter(({ txid }) => wanted.has(txid))
        return new Map(ours.map((one) => [one.txid, transactionOf('getblock', one)]))
      })
      .catch(naming(block))
  }
  const found = new Map<Txid, FetchedTransaction>()
  for (const txid of txids) {
    try {
      found.set(txid, await askTransaction(backends, txid, block, timeoutMs))
    } catch (error) {
      if (!(error instanceof BitcoindError && /^No such transaction/.test(error.reason))) throw error
    }
  }
  return found
}
