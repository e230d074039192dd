import { z } from 'zod'
import { RpcError } from '../errors.ts'
import { bigQuantity, type Execution } from '../execution.ts'

/** An amount of ether. */
export type Wei = bigint

/** An EIP-1559 offer, per gas. */
export interface Price {
  maxFee: Wei
  tip: Wei
}

/** The most that may be offered. */
export interface Budget {
  perGas: Wei
  /** For a gas limit times its price. */
  perTransaction: Wei
}

/** By default geth, reth, Besu and Erigon refuse a transaction that offers more than one ether. */
export const nodesFeeCap: Wei = 10n ** 18n

// An endpoint's suggestion is only a start: a false one must neither waste ether nor leave nothing to raise.
const leastTip: Wei = 10_000_000n
const usualTip: Wei = 1_000_000_000n
const highestFirstTip: Wei = 3_000_000_000n

const min = (a: Wei, b: Wei): Wei => (a < b ? a : b)
const max = (a: Wei, b: Wei): Wei => (a > b ? a : b)

/** The highest price that a budget allows a transaction with this gas limit. */
export function capFor({ perGas, perTransaction }: Budget, gas: number): Wei {
  return min(perGas, perTransaction / BigInt(gas))
}

/** A price, lowered to a cap. */
export function capped({ maxFee, tip }: Price, cap: Wei): Price {
  return { maxFee: min(maxFee, cap), tip: min(tip, cap) }
}

/** A price that outlasts six full blocks. */
export async function marketPrice(execution: Execution): Promise<Price> {
  const [block, suggested] = await Promise.all([
    execution.call('eth_getBlockByNumber', ['latest', false], z.object({ baseFeePerGas: bigQuantity })),
    execution.call('eth_maxPriorityFeePerGas', [], bigQuantity).catch((error) => {
      if (error instanceof RpcError) return usualTip
      throw error
    }),
  ])
  const tip = min(max(suggested, leastTip), highestFirstTip)
  return { maxFee: 2n * block.baseFeePerGas + tip, tip }
}

/** A quarter more, or the market's price if that is higher. Undefined if the cap leaves no room for the tenth more that nodes demand. */
export function raisePrice(old: Price, market: Price, cap: Wei): Price | undefined {
  const maxFee = min(max((old.maxFee * 5n) / 4n, market.maxFee), cap)
  const tip = min(max((old.tip * 5n) / 4n, market.tip), maxFee)
  return maxFee * 10n > old.maxFee * 11n && tip * 10n > old.tip * 11n ? { maxFee, tip } : undefined
}

/** The next offer. Only a price that a pool holds or found too low, the `floor`, need be beaten: with none, it is the market's. */
export function nextPrice(floor: Price | undefined, market: Price, cap: Wei): Price | undefined {
  return floor ? raisePrice(floor, market, cap) : capped(market, cap)
}
