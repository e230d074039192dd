/** The coins and the outputs of each transaction that spends the reserves. */

import type { AnyKey, Job } from '../../../daemon/plugin.ts'
import {
  type Address,
  anchorAmount,
  type Coin,
  markerOf,
  type Output,
  type Sats,
  type Script,
  sumOf,
} from '../../../protocol/index.ts'

/** The most coins of the reserves, and the most redemptions, in one transaction. */
export const batchSize = 80
/** A smaller coin costs more to spend than it brings, and anyone can send one. */
const leastCoin: Sats = 1000

/** The pinned coins, then the others that are worth spending, largest first. */
export function spendable<Held extends Coin>(pins: Held[], coins: Held[]): Held[] {
  const others = coins.filter((coin) => !pins.includes(coin) && coin.amount >= leastCoin)
  return [...pins, ...others.sort((a, b) => b.amount - a.amount)]
}

/**
 * The longest run of outputs that the coins cover while leaving change, and the fewest coins that do it.
 * If the first is covered only by more coins than fit, it pays none and gathers them. Undefined if it is not covered at all.
 */
export function selectPayout<Held extends Coin>(
  pins: Held[],
  coins: Held[],
  owed: Output[],
): { inputs: Held[]; paid: Output[] } | undefined {
  const usable = spendable(pins, coins)
  if (pins.length === 0 || sumOf(usable) < sumOf(owed.slice(0, 1)) + anchorAmount) return undefined
  const inputs = usable.slice(0, Math.max(batchSize, pins.length))
  const paid = owed.map(({ script, amount }) => ({ script, amount }))
  while (paid.length > 0 && sumOf(paid) + anchorAmount > sumOf(inputs)) paid.pop()
  while (
    paid.length > 0 &&
    inputs.length > pins.length &&
    sumOf(inputs.slice(0, -1)) >= sumOf(paid) + anchorAmount
  )
    inputs.pop()
  return { inputs, paid }
}

/** The one job that continues the chain of payouts. */
export const payoutJobId = 'payout'

/** A link of the chain: the change, what it pays, and the marker. */
export function payoutJob(
  { inputs, paid }: { inputs: Coin[]; paid: Output[] },
  link: { registry: Address; change: Script; first: number; count: number },
): Job {
  const key: AnyKey = 'reserves'
  return {
    kind: 'payment',
    id: payoutJobId,
    // Another may have become the payer meanwhile.
    lapsesOnRestart: true,
    inputs: inputs.map(({ txid, vout, amount }) => ({ txid, vout, amount, key })),
    outputs: [
      { script: link.change, amount: sumOf(inputs) - sumOf(paid) },
      ...paid,
      markerOf(link.registry, link),
    ],
    atStake: sumOf(paid.length > 0 ? paid : inputs),
  }
}
