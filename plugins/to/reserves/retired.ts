/** Sweeps what reaches the retired reserves to the current ones. */
import { type Sats, sumOf } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import type { Queue } from './queue.ts'
import { batchSize, spendable } from './select.ts'

/** Anyone can send a little to a retired address, and each sweep costs a fee. */
const leastSweep: Sats = 10_000
const jobPrefix = 'retired-reserves'

/**
 * Only while this node pays: a retired key's last change may be all that shows the place in the queue, or another
 * node may still pay from it. The job is made anew from the coins, since a thief can spend any one of them.
 */
export async function sweepRetired(operator: Operator, queue: Queue): Promise<void> {
  const { broadcaster, reserves, reservesKeys } = operator
  if (reservesKeys.size === 1) return
  const { retired, hold } = await queue.standing()
  if (hold?.passing) return
  const coins = spendable([], retired).slice(0, batchSize)
  const [first] = hold || sumOf(coins) < leastSweep ? [] : coins
  // By its first input, or a sweep that never confirms would bar every later one.
  const idOf = ({ txid, vout }: (typeof coins)[number]): string => `${jobPrefix}:${txid}:${vout}`
  for (const coin of retired)
    if (coin !== first && broadcaster.job(idOf(coin))) await broadcaster.cancel(idOf(coin))
  if (!first) return
  await broadcaster.submit({
    kind: 'payment',
    id: idOf(first),
    inputs: coins.map(({ txid, vout, amount, script }) => ({
      txid,
      vout,
      amount,
      key: reservesKeys.get(script) ?? 'reserves',
    })),
    outputs: [{ script: reserves, amount: sumOf(coins) }],
    atStake: sumOf(coins),
  })
}
