/** Whether the fee coins cover what is at risk. */

import type { FeesConfig } from '../../config/fees.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { Coin, Sats } from '../../protocol/units.ts'
import { budgetOf } from './fee-function.ts'
import { coinsPerJob, dust } from './templates.ts'

/** How many urgent jobs there could be at once, and their worth. */
export interface Need {
  jobs: number
  atStake: Sats
}

/** Coins for `jobs` jobs, each of which is to have `each`. */
export interface FeeReserve {
  jobs: number
  each: Sats
}

type Amount = Pick<Coin, 'amount'>

/** About the size of a challenge with its child (370 vbytes), or of a resolution with its parent (420). */
export const jobVsize = 400
/** What a fee coin adds to a transaction, rounded up. */
const inputVsize = 58

/** The sum of some needs. */
export function totalOf(needs: Need[]): Need {
  const atStake = needs.reduce((sum, need) => sum + need.atStake, 0)
  return { jobs: needs.reduce((sum, need) => sum + need.jobs, 0), atStake }
}

/** The budget of the average job. */
export const usualBudget = (config: FeesConfig, { jobs, atStake }: Need): Sats =>
  budgetOf(config, atStake / Math.max(1, jobs))

/** The coin with which the average job can pay the rate that must be covered. */
export const coveringCoin = (config: FeesConfig, need: Need): Sats =>
  Math.min(usualBudget(config, need), Math.ceil(jobVsize * config.cover_sats_per_vbyte)) + dust

/** What a node should hold for a need. */
export function coverOf(config: FeesConfig, need: Need): FeeReserve {
  return { jobs: Math.min(need.jobs, config.max_coins), each: coveringCoin(config, need) }
}

/** The part of the cover that jobs with no deadline may not touch. */
export function reserveOf(config: FeesConfig, need: Need): FeeReserve {
  const { jobs, each } = coverOf(config, need)
  return { jobs, each: Math.ceil((each * config.reserve_percent) / 100) }
}

/** What it costs to spend one more coin, at the rate that a cover pays. */
export const inputCost = ({ each }: FeeReserve): Sats => Math.ceil((each * inputVsize) / jobVsize)

/**
 * What coins, largest first, can pay towards a cover. Each job's first coin counts in full, and a further
 * one less the cost of spending it. One that is not worth that cost counts for nothing.
 */
export function worthOf(coins: Amount[], cover: FeeReserve): Sats {
  const cost = inputCost(cover)
  return coins
    .slice(0, cover.jobs * coinsPerJob)
    .filter(({ amount }) => amount > cost)
    .reduce((sum, { amount }, at) => sum + amount - (at < cover.jobs ? 0 : cost), 0)
}

/** What is lacking and how to mend it, or nothing if the coins suffice. */
export function shortfallOf(
  config: FeesConfig,
  need: Need,
  { coins, address }: { coins: Amount[]; address: string },
): { problem: string; mend: string } | undefined {
  const cover = coverOf(config, need)
  const largest = coins.toSorted((a, b) => b.amount - a.amount)
  const [wanted, worth] = [cover.jobs * cover.each, worthOf(largest, cover)]
  if (worth >= wanted) return undefined
  // The coin that is sent takes a place among the first, and among all that can be used.
  const cost = inputCost(cover)
  const others = worthOf([{ amount: wanted }, ...largest], cover) - wanted
  const lacking = Math.max(wanted - others, cost + 1)
  const what = cover.jobs === 1 ? 'one urgent transaction' : `${cover.jobs} urgent transactions`
  return {
    problem: `the fee coins can pay ${formatAmount(worth)}, and ${what} could take ${formatAmount(wanted)}`,
    mend: `send at least ${formatAmount(lacking)} to ${address}`,
  }
}
