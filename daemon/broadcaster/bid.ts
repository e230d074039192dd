/** Chooses a job's next version: its fee, and the coins that pay it. */

import type { FeesConfig } from '../../config/fees.ts'
import type { Coin, Height, Sats, SatsPerVbyte } from '../../protocol/units.ts'
import { bestPlan, type Means, shapeOf } from './coin-selection.ts'
import { admissionFee } from './conflicts.ts'
import { budgetFor, goingRate, rateAt } from './fee-function.ts'
import { splitId } from './job-store.ts'
import type { Draft } from './templates.ts'

/** What a bid is made from. */
export interface Situation extends Omit<Means, 'budget'> {
  config: FeesConfig
  height: Height
}

/** A version to send. */
export interface Offer {
  drafts: Draft[]
  coins: Coin[]
  fee: Sats
}

/** With no offer, the mempool is left as it is. */
export interface Bid {
  budget: Sats
  offer?: Offer
  /** What holds the contested input is left to confirm. */
  isContent?: boolean
  /** Why the job cannot pay what it should. */
  problem?: string
  /** It wants a fee coin that it cannot have. */
  starved?: boolean
}

const shown = (rate: SatsPerVbyte): string => `${Math.round(rate * 10) / 10} sat/vB`

/** Whether the transaction that holds the contested input should be left to confirm. */
function isContent({ entry, conflicts: { holder, serves }, market }: Situation, rate: number): boolean {
  if (!holder || holder.rate + market.increment <= rate) return false
  // With no deadline, nothing is lost to another's spend that is worth a bidding war.
  return serves || (entry.job.deadline === undefined && !entry.formerTxids.includes(holder.txid))
}

function fund(means: Means, rate: number): Omit<Bid, 'budget'> {
  const { entry, template, conflicts, budget, pool } = means
  const { coins, least, wanted, fee } = bestPlan(means, rate)
  if (least > budget) {
    const cause =
      conflicts.rivals.length > 0 ? `replacing ${conflicts.rivals[0]?.txid}` : 'entering the mempool'
    return { problem: `${cause} takes ${least} sats, and its budget is ${budget}` }
  }
  const offer = fee >= least ? { drafts: template.drafts(coins, fee), coins, fee } : undefined
  if (fee === wanted) return { offer }
  const kept = template.maxCoins > 0 ? pool.whyKept(entry, coins) : undefined
  const reason = kept ? `: ${kept}` : ''
  if (offer)
    return {
      offer,
      problem: `its coins can pay only ${fee} of ${wanted} sats${reason}`,
      starved: Boolean(kept),
    }
  if (template.maxCoins === 0) return { problem: `its coin cannot pay a fee of ${least} sats` }
  return { problem: `no free fee coin can pay ${least} sats${reason}`, starved: true }
}

function offerFor(means: Means, rate: number): Omit<Bid, 'budget'> {
  const { template, conflicts, market } = means
  if (!template.bare || conflicts.serves) return fund(means, rate)
  const { tx, fee, vsize } = template.bare
  const offer = { drafts: [{ tx, own: [], foreign: [] }], coins: [], fee }
  const isAdmitted = fee >= admissionFee(conflicts, market, { vsize, lastVsize: vsize, prepaid: 0 })
  if (isAdmitted && fee >= rate * vsize) return { offer }
  const bid = fund(means, rate)
  // Its own fee is a better chance than none.
  return isAdmitted && !bid.offer ? { ...bid, offer } : bid
}

/** Decides what to send now, if anything. */
export function bidFor(situation: Situation): Bid {
  const { config, entry, template, conflicts, height, market } = situation
  const { job, since } = entry
  // A split pays from its own inputs.
  const leastCoins = job.id === splitId ? 0 : Math.min(1, template.maxCoins)
  const smallest = shapeOf(template, leastCoins).vsize
  const vsize = entry.coins.length > leastCoins ? shapeOf(template, entry.coins.length).vsize : smallest
  const budget = budgetFor(config, job, { market, vsize })
  // It aims at the rate of its smallest form, since one large coin may come to replace the several that it holds.
  const rate = rateAt(height, market, { since, deadline: job.deadline, ceiling: budget / smallest })
  const ceiling = budget / vsize
  const isLeft = isContent(situation, Math.min(rate, ceiling))
  const bid = isLeft ? { isContent: true } : offerFor({ ...situation, budget }, rate)
  const going = goingRate(market, job)
  // Its signed fee, or another's version, may pay more than the budget could.
  const bareRate = template.bare ? template.bare.fee / template.bare.vsize : 0
  const paid = Math.max(bareRate, (conflicts.serves && conflicts.holder?.rate) || 0)
  if (Math.max(ceiling, paid) >= going) return { budget, ...bid }
  const problem = `its budget of ${budget} sats pays ${shown(ceiling)}, and the market asks ${shown(going)}`
  return { budget, problem, ...bid }
}
