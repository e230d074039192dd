import type { Height, Hex, Outpoint, Output } from '../../protocol/units.ts'
import type { BitcoinTip } from './interface.ts'
import { allResults, type BitcoindRpc, type RpcCall, satsOf } from './rpc.ts'
import { BitcoindUnavailableError } from './transport.ts'

/** An unspent output, as bitcoind sees it. */
export interface Utxo extends Output {
  confirmations: number
  coinbase: boolean
}

/** An output in bitcoind's JSON. */
export interface JsonOutput {
  value: number
  scriptPubKey: { hex: Hex }
}

type TxOut = JsonOutput & { bestblock: Hex; confirmations: number; coinbase: boolean }

const outpointsPerCall = 1000

const question = ({ txid, vout }: Outpoint, mempool: boolean): RpcCall => ['gettxout', [txid, vout, mempool]]

/** An output of bitcoind's JSON, in sats. */
export function outputOf({ value, scriptPubKey }: JsonOutput): Output {
  return { script: scriptPubKey.hex, amount: satsOf(value) }
}

function utxoOf(txOut: TxOut | null): Utxo | undefined {
  return txOut
    ? { ...outputOf(txOut), confirmations: txOut.confirmations, coinbase: txOut.coinbase }
    : undefined
}

/** Asks bitcoind for one output. */
export async function askUtxo(
  rpc: BitcoindRpc,
  outpoint: Outpoint,
  mempool: boolean,
): Promise<Utxo | undefined> {
  return utxoOf(await rpc.call<TxOut | null>(...question(outpoint, mempool)))
}

/** The same, but refused if bitcoind is below `tip`: one that has lost blocks would call a spent coin unspent, and a new one missing. */
export async function askUtxoSince(
  rpc: BitcoindRpc,
  tip: Pick<BitcoinTip, 'height'>,
  outpoint: Outpoint,
  mempool: boolean,
): Promise<Utxo | undefined> {
  const calls: RpcCall[] = [['getblockchaininfo'], question(outpoint, mempool)]
  const [chain, txOut] = allResults(await rpc.batch<unknown>(calls)) as [{ blocks: Height }, TxOut | null]
  if (chain.blocks < tip.height) throw new BitcoindUnavailableError(`is behind block ${tip.height}`)
  return utxoOf(txOut)
}

/**
 * The confirmed outputs at some outpoints, all as of the block `tip`. Undefined if bitcoind was at any
 * other: a coin that moved between two questions would seem to be nowhere.
 */
export async function askUtxosAt(
  rpc: BitcoindRpc,
  tip: Hex,
  outpoints: Outpoint[],
): Promise<(Utxo | undefined)[] | undefined> {
  const utxos: (Utxo | undefined)[] = []
  for (let from = 0; from < outpoints.length; from += outpointsPerCall) {
    const questions = outpoints
      .slice(from, from + outpointsPerCall)
      .map((outpoint) => question(outpoint, false))
    const calls: RpcCall[] = [['getbestblockhash'], ...questions, ['getbestblockhash']]
    const answers = allResults(await rpc.batch<unknown>(calls))
    const txOuts = answers.slice(1, -1) as (TxOut | null)[]
    if (
      answers[0] !== tip ||
      answers.at(-1) !== tip ||
      txOuts.some((txOut) => txOut && txOut.bestblock !== tip)
    )
      return undefined
    utxos.push(...txOuts.map(utxoOf))
  }
  return utxos
}
