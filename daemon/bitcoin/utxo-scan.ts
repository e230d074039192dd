import { setTimeout as sleep } from 'node:timers/promises'
import type { Coin, Height, Hex, Outpoint, Script } from '../../protocol/units.ts'
import { BitcoindError, type BitcoindRpc, satsOf } from './rpc.ts'
import { BitcoindUnavailableError } from './transport.ts'

/** A scan of mainnet's UTXO set takes minutes. */
const scanTimeoutMs = 3_600_000
const longestRetryMs = 5000
const mostAborts = 3

/** Every coin of some scripts, as of one block. */
export interface UtxoScan {
  height: Height
  bestblock: Hex
  unspents: (Coin & { script: Script; height: Height; coinbase: boolean })[]
}

interface Answer {
  success: boolean
  height: Height
  bestblock: Hex
  unspents: (Outpoint & { scriptPubKey: Script; amount: number; height: Height; coinbase: boolean })[]
}

/** Undefined while another scan runs: bitcoind has one at a time, for all its clients. */
async function tryScan(rpc: BitcoindRpc, scripts: Script[]): Promise<Answer | undefined> {
  const descriptors = scripts.map((script) => `raw(${script})`)
  try {
    return await rpc.call<Answer>('scantxoutset', ['start', descriptors], {
      lane: 'scan',
      timeoutMs: scanTimeoutMs,
    })
  } catch (error) {
    if (error instanceof BitcoindError && /in progress/.test(error.reason)) return undefined
    throw error
  }
}

/**
 * Finds the coins of some scripts: all of them, or it throws. Any client of bitcoind can abort a scan,
 * which then answers as usual but for `success`, with the coins that it had come to.
 */
export async function scanUtxoSet(
  rpc: BitcoindRpc,
  scripts: Script[],
  signal?: AbortSignal,
): Promise<UtxoScan> {
  const giveUpAt = Date.now() + scanTimeoutMs
  for (let retryMs = 20, aborts = 0; ; retryMs = Math.min(retryMs * 2, longestRetryMs)) {
    const answer = await tryScan(rpc, scripts)
    if (answer?.success === true) {
      const unspents = answer.unspents.map(({ txid, vout, scriptPubKey, amount, height, coinbase }) => {
        return { txid, vout, script: scriptPubKey, amount: satsOf(amount), height, coinbase }
      })
      return { height: answer.height, bestblock: answer.bestblock, unspents }
    }
    if (answer !== undefined && ++aborts === mostAborts)
      throw new BitcoindUnavailableError(
        'does not finish a scan of its UTXO set: another client may be aborting it',
      )
    if (Date.now() > giveUpAt)
      throw new BitcoindUnavailableError(
        "has been busy with other clients' scans of its UTXO set for an hour",
      )
    await sleep(retryMs, undefined, { signal })
  }
}
