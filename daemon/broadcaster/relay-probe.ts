/** Whether a bitcoind relays what a dispute needs. It takes no keys and sends nothing. */

import { encodeTransaction, replaceableSequence } from '../../protocol/bitcoin/transaction.ts'
import { anchorAmount } from '../../protocol/covenant/covenant.ts'
import type { Hex, Output } from '../../protocol/units.ts'
import { BitcoindError, type BitcoindRpc, type RpcCall } from '../bitcoin/rpc.ts'
import type { Finding } from '../health.ts'
import { assumedPolicy, type MempoolInfo, type NetworkInfo, policyOf, settings } from './policy.ts'

const taproot = `5120${'01'.repeat(32)}`
/** As on a resolution and a payout. */
const marker: Output = { script: `6a20${'01'.repeat(32)}`, amount: 0 }

/** bitcoind judges a transaction's form before it looks for the inputs, so a coin that does not exist will do. */
function sampleWith(tested: Output[]): Hex {
  const inputs = [{ txid: '01'.repeat(32), vout: 0, sequence: replaceableSequence }]
  const outputs = [{ script: taproot, amount: 1_000_000 }, ...tested]
  return encodeTransaction({ version: 2, inputs, outputs, lockTime: 0 })
}

/** False also if bitcoind would not say: a whitelist need not allow the question. */
function isRefused(verdicts: unknown): boolean {
  const reason: string | undefined = Array.isArray(verdicts) ? verdicts[0]?.['reject-reason'] : undefined
  return reason !== undefined && !reason.includes('missing')
}

/** Checks one bitcoind's relay policy. It throws only if bitcoind is unavailable. */
export async function probeRelay(rpc: BitcoindRpc): Promise<Finding[]> {
  const name = 'bitcoin.relay'
  // One dust output may pass as ephemeral, but two may not.
  const anchors = Array(2).fill({ script: taproot, amount: anchorAmount })
  const samples = [anchors, [marker]].map(sampleWith)
  const [info, network, anchored, marked] = await rpc.batch<unknown>([
    ['getmempoolinfo'],
    ['getnetworkinfo'],
    ...samples.map((hex): RpcCall => ['testmempoolaccept', [[hex]]]),
  ])
  const error = [info, network].find((answer) => answer instanceof BitcoindError)
  if (error) {
    const problem = `the relay policy could not be read: ${error.message}`
    return [{ name, problem, mend: 'allow getmempoolinfo and getnetworkinfo in rpcwhitelist' }]
  }
  const mempool = info as MempoolInfo
  const { enforcesTruc, minRelay } = policyOf(assumedPolicy, mempool, network as NetworkInfo)
  const truc =
    mempool.truc_policy === 'reject'
      ? 'refuses version-3 transactions, which every dispute needs'
      : `does not enforce TRUC, so it refuses a challenge or unbond whose hop fee is under ${minRelay} sat/vB`
  const checks: [fails: boolean, problem: string, setting: string][] = [
    [!enforcesTruc, truc, settings.truc],
    [
      mempool.rbf_policy === 'never',
      'replaces no transaction, so no fee can be raised',
      settings.replacement,
    ],
    [isRefused(anchored), `takes an anchor of ${anchorAmount} sats for dust`, settings.dust],
    [(mempool.dustdynamic ?? 'off') !== 'off', 'takes anchors for dust when fees rise', settings.fixedDust],
    [
      isRefused(marked) ||
        (mempool.maxdatacarriersize ?? Number.POSITIVE_INFINITY) < marker.script.length / 2,
      'refuses the OP_RETURN output of a resolution or payout',
      settings.data,
    ],
  ]
  const failed = checks.filter(([fails]) => fails)
  if (failed.length === 0) return [{ name }]
  const problem = `bitcoind ${failed.map(([, text]) => text).join('; it ')}`
  const mend = `set ${failed.map(([, , setting]) => setting).join(' and ')} in bitcoin.conf, and restart bitcoind`
  return [{ name, problem, mend }]
}
