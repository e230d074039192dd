import type { BitcoinConfig } from '../../config/bitcoin.ts'
import type { FeesConfig } from '../../config/fees.ts'
import { messageOf } from '../../protocol/errors.ts'
import { maxSats } from '../../protocol/text.ts'
import type { Blocks, Network } from '../../protocol/units.ts'
import { createBitcoindRpc } from '../bitcoin/rpc.ts'
import { scanUtxoSet } from '../bitcoin/utxo-scan.ts'
import type { Finding } from '../health.ts'
import type { Signer } from '../keys/interface.ts'
import { type Need, shortfallOf } from './fee-reserve.ts'
import { keysOf } from './keys.ts'
import { leastCoin } from './pool.ts'

const coinbaseMaturity: Blocks = 100

/**
 * Checks for `bsad doctor` that the fee coins can pay for `need`, which is one transaction of any worth unless given.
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
    const scan = await scanUtxoSet(rpc, [scriptOf('fees')])
    const coins = scan.unspents.filter(
      ({ amount, coinbase, height }) =>
        amount >= leastCoin && (!coinbase || scan.height + 1 - height >= coinbaseMaturity),
    )
    return { name, ...shortfallOf(config.fees, need, { coins, address }) }
  } catch (error) {
    const problem = `the coins at ${address} could not be read: ${messageOf(error)}`
    return { name, problem, mend: 'try again when bitcoind answers, and allow scantxoutset' }
  } finally {
    rpc.close()
  }
}
