/** Chooses the fee coins of a version. Each makes it larger, so a coin is used only where it raises the rate. */
import { vsizeOf } from '../../protocol/bitcoin/transaction.ts'
import type { Coin, Sats, SatsPerVbyte } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import { admissionFee, type Conflicts, type Shape } from './conflicts.ts'
import type { Market } from './fee-function.ts'
import type { Entry } from './job-store.ts'
import type { Pool, TiedCoin } from './pool.ts'
import { dust, type Template } from './templates.ts'

/** What the choice is made from. */
export interface Means {
  entry: Entry
  template: Template
  conflicts: Conflicts
  budget: Sats
  market: Market
  pool: Pool
}

/** What some coins can do. They make a version only if `fee` reaches `least`. */
export interface Plan {
  coins: Coin[]
  vsize: number
  least: Sats
  /** What the rate asks, within the budget. */
  wanted: Sats
  fee: Sats
}

const anyCoin: Coin = { txid: '00'.repeat(32), vout: 0, amount: 0 }
/** A job with no deadline takes a coin with room for this many times its fee, and leaves the larger ones. */
const headroom = 4

/** The shape of a version with `count` fee coins. */
export function shapeOf(template: Template, count: number): Shape {
  const coins = Array(count).fill(anyCoin)
  const sizes = template.drafts(coins, template.leastFee(coins)).map(({ tx }) => vsizeOf(tx))
  const vsize = sizes.reduce((sum, size) => sum + size)
  return { vsize, lastVsize: sizes.at(-1) as number, prepaid: template.prepaid(coins) }
}

/** The largest coin whose spender goes anyway, or is the parent that a replaced top-up left behind. */
function reclaimable({ entry, conflicts, pool, market }: Means, taken: Coin[]): TiedCoin | undefined {
  return pool.tied().find(({ coin, by }) => {
    if (taken.includes(coin)) return false
    if (conflicts.rivals.some(({ txid }) => txid === by.txid || txid === by.child)) return true
    return entry.job.kind === 'topUp' && !by.child && by.fee <= market.floor * by.vsize + 2
  })
}

function planOf(means: Means, rate: SatsPerVbyte, coins: Coin[], reclaimed: TiedCoin[]): Plan {
  const { template, conflicts, budget, market } = means
  const shape = shapeOf(template, coins.length)
  const rivals = [...conflicts.rivals]
  for (const { coin, by } of reclaimed)
    if (coins.includes(coin) && !rivals.some(({ txid }) => txid === by.txid)) rivals.push(by)
  // A package that pays a lower rate than its signed part alone would be no gain.
  const bareFee = template.bare ? Math.ceil((template.bare.fee / template.bare.vsize) * shape.vsize) : 0
  const least = Math.max(
    template.leastFee(coins),
    admissionFee({ ...conflicts, rivals }, market, shape),
    bareFee,
  )
  const wanted = Math.min(budget, Math.max(least, Math.ceil(rate * shape.vsize)))
  return { coins, vsize: shape.vsize, least, wanted, fee: Math.min(wanted, template.ownFunds + sumOf(coins)) }
}

/** By rate among plans that can be sent, and otherwise by how near they come to it. */
function isBetter(plan: Plan, other: Plan): boolean {
  if (plan.fee >= plan.least && other.fee >= other.least)
    return plan.fee / plan.vsize > other.fee / other.vsize
  return plan.fee - plan.least > other.fee - other.least
}

/** The fewest coins that pay `rate`, or else those that pay the highest rate. The coins that the job holds are tried first. */
export function bestPlan(means: Means, rate: SatsPerVbyte): Plan {
  const { entry, template, budget, pool } = means
  const candidates = [...entry.coins]
  const reclaimed: TiedCoin[] = []
  const choose = (): Plan => {
    const largest = candidates.toSorted((a, b) => b.amount - a.amount).slice(0, template.maxCoins)
    let best = planOf(means, rate, [], reclaimed)
    for (let count = 1; count <= largest.length && best.fee < best.wanted; count++) {
      const plan = planOf(means, rate, largest.slice(0, count), reclaimed)
      if (!isBetter(plan, best)) break
      best = plan
    }
    return best
  }
  let best = choose()
  while (best.fee < best.wanted && template.maxCoins > 0) {
    const tied = reclaimable(means, candidates)
    const room = entry.job.deadline === undefined ? Math.min(budget, headroom * best.wanted) : budget
    const coin = tied?.coin ?? pool.pick(entry, room + dust, candidates)
    if (!coin) break
    candidates.push(coin)
    if (tied) reclaimed.push(tied)
    best = choose()
    // No free coin that is left would do more.
    if (!tied && !best.coins.includes(coin)) break
  }
  return best
}
