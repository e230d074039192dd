/** Cuts large fee coins into enough for every job that could come at once, and takes back those that are stuck. */

import type { FeesConfig } from '../../config/fees.ts'
import type { Coin, Output, Sats, Script } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { Market } from './fee-function.ts'
import { coveringCoin, jobVsize, type Need, usualBudget } from './fee-reserve.ts'
import type { Job, Payment } from './interface.ts'
import { splitId } from './job-store.ts'
import { leastCoin, leastReserved, type Pool, relaxedHolders } from './pool.ts'
import { dust } from './templates.ts'

/** An output is an eighth of a job's size, so with an eighth of its value a split can pay any rate that the jobs can. */
const feeShare = 1 / 8
const maxPieces = 600
/** bitcoind replaces at most 100 transactions at once. */
const maxSources = 40

/** The most that a split can pay. */
export const spareOf = ({ inputs, outputs }: Payment): Sats => sumOf(inputs) - sumOf(outputs) - dust

/** What a split is made from. */
export interface Stock {
  config: FeesConfig
  pool: Pool
  market: Market
  script: Script
}

/** The payment that gives the pool a coin for each of `need.jobs`, or as many as it can, if it has fewer. */
export function splitFor(stock: Stock, need: Need, isAhead: boolean): Job | undefined {
  const { config, market } = stock
  const jobs = Math.min(need.jobs, config.max_coins)
  if (jobs === 0) return undefined
  // Ahead of need, short funds make fewer coins and not weaker ones: one job alone is the likelier case.
  const least = isAhead ? coveringCoin(config, need) : Math.ceil(2 * jobVsize * market.urgent)
  const piece = Math.min(usualBudget(config, need) + dust, Math.max(least, shareOf(stock, jobs)))
  // A quarter more than is needed, so that each new deposit does not cost a split.
  const target = Math.min(config.max_coins, Math.ceil(jobs * 1.25))
  return cut(stock, { jobs, target, piece: Math.max(2 * leastCoin, piece) })
}

/** The payments and claims that hold coins or wait for them. */
export interface Users {
  /** How many they hold and want. */
  coins: number
  /** The largest among them. */
  budget: Sats
  /** None of them has a coin, so smaller pieces will do. */
  isBlocked: boolean
}

/**
 * The payment that gives the pool coins beyond its reserve and the `inUse` that expected jobs hold,
 * as far as its funds go beyond those.
 */
export function spareSplitFor(stock: Stock, users: Users, inUse: number): Job | undefined {
  const { config, pool, market } = stock
  const reserve = pool.reserve()
  const least = Math.max(2 * leastCoin, Math.ceil(2 * jobVsize * market.relaxed), leastReserved(reserve))
  const kept = reserve.jobs + inUse
  const surplus = fundsOf(stock) - kept * reserve.each
  const spares = Math.min(users.coins, config.max_coins, Math.floor(surplus / least))
  if (spares < 1) return undefined
  // They may hold only half of all coins, beyond the first few.
  const jobs = Math.max(kept + spares, spares > relaxedHolders ? 2 * spares : 0)
  const most = Math.max(users.budget + dust, 2 * reserve.each)
  const piece = Math.max(least, Math.min(most, shareOf(stock, jobs)))
  const split = cut(stock, { jobs, target: jobs, piece, least })
  if (split || !users.isBlocked) return split
  return cut(stock, { jobs: kept + 1, target: kept + 1, piece: least, least })
}

/** The coins that are worth spending at the going rate. */
function fundsOf({ pool, market }: Stock): Sats {
  return sumOf(pool.all().filter(({ amount }) => amount >= jobVsize * market.relaxed))
}

const shareOf = (stock: Stock, jobs: number): Sats => Math.floor((fundsOf(stock) * (1 - feeShare)) / jobs)

/** If fewer than `jobs` coins hold `least`, cuts pieces until `target` do. The payment's `atStake` is its budget. */
function cut(
  { config, pool, market, script }: Stock,
  { jobs, target, piece, least = piece / 2 }: { jobs: number; target: number; piece: Sats; least?: Sats },
): Job | undefined {
  const stuck = pool.tied().flatMap(({ coin, by }) => (by.rate < market.relaxed / 2 ? [coin] : []))
  const useful = pool.all().filter((coin) => coin.amount >= least && !stuck.includes(coin))
  if (useful.length >= jobs) return undefined

  let missing = target - useful.length
  const sources: Coin[] = []
  const outputs: Output[] = []
  for (const coin of [...stuck, ...pool.free()]) {
    const usable = Math.floor(coin.amount * (1 - feeShare))
    const isStuck = stuck.includes(coin)
    const fits = Math.max(Math.floor(usable / piece), Number(isStuck && usable >= least))
    const lost = isStuck ? 0 : 1
    const count = Math.min(fits, missing + lost, maxPieces - outputs.length)
    if (count <= lost || sources.length === maxSources) continue
    sources.push(coin)
    outputs.push(...Array.from({ length: count }, () => ({ script, amount: Math.min(piece, usable) })))
    missing -= count - lost
  }
  const inputs = sources.map((coin) => ({ ...coin, key: 'fees' as const }))
  const payment: Payment = { kind: 'payment', inputs, outputs }
  const budget = Math.max(config.min_budget_sats, Math.floor(sumOf(outputs) * feeShare))
  const atStake = Math.min(spareOf(payment), budget)
  return atStake > 0 ? { ...payment, id: splitId, atStake } : undefined
}
