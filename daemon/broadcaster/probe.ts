import type { BitcoinConfig } from '../../config/bitcoin.ts'
import type { FeesConfig } from '../../config/fees.ts'
import { messageOf } from '../../protocol/errors.ts'
import { maxSats } from '../../protocol/text.ts'
import type { Network } from '../../protocol/units.ts'
import { createBitcoindRpc, satsOf } from '../bitcoin/rpc.ts'
import type { Finding } from '../health.ts'
import type { Signer } from '../keys/interface.ts'
import { type Need, shortfallOf } from './cover.ts'
import { keysOf } from './keys.ts'
import { leastCoin } from './pool.ts'

/** A scan of mainnet's UTXO set takes minutes. */
const scanTimeoutMs = 1_800_000

/**
 * Checks for `bsad doctor` that the fee coins cover `need`, which is one transaction of any worth unless given.
 * It reads bitcoind's UTXO set, so no daemon need run.
 */
export async function probeFeeCoins(
  config: { network: Network; bitcoin: BitcoinConfig; fees: FeesConfig },
  signer: Signer,
  need: Need = { jobs: 1, atStake: maxSats },
): Promise<Finding> {
  const name = 'fee-coins'
  const { scriptOf, address } = await keysOf(signer, config.network)
  const rpc = createBitcoindRpc(config.bitcoin)
  try {
    const { unspents } = await rpc.call<{ unspents: { amount: number }[] }>(
      'scantxoutset',
      ['start', [`raw(${scriptOf('fees')})`]],
      { lane: 'scan', timeoutMs: scanTimeoutMs },
    )
    const coins = unspents
      .map(({ amount }) => ({ amount: satsOf(amount) }))
      .filter(({ amount }) => amount >= leastCoin)
    return { name, ...shortfallOf(config.fees, need, { coins, address }) }
  } catch (error) {
    const problem = `the coins at ${address} could not be read: ${messageOf(error)}`
    return { name, problem, mend: 'try again when bitcoind answers and has no other scan in progress' }
  } finally {
    rpc.close()
  }
}
