/** Whether this node may pay redemptions, and from which. It pays on proof, never because it has found no payout. */

import type { ConfirmedCoin } from '../../../daemon/plugin.ts'
import {
  type Address,
  type Height,
  mintConfirmations,
  type Outpoint,
  type Script,
} from '../../../protocol/index.ts'
import { nextOf, type Payment, type Payout } from './history.ts'
import type { Searched } from './search.ts'

/** Somebody's word that the reserves at `script` pay from the redemption `first`, beginning with the coin `opening`. */
export interface Start {
  script: Script
  first: number
  opening: Outpoint
}

/** An unspent coin that is a payout's change. */
export interface Head {
  coin: ConfirmedCoin
  payout: Payout
}

/** What the place in the queue depends on. */
export interface Reserves {
  height: Height
  /** Of the current key, oldest first. */
  coins: ConfirmedCoin[]
  heads: Head[]
  /** The newest coin whose transaction cannot be read, so that it may be a head. */
  unreadable?: { height: Height; cause: string }
  /** If one names these reserves. */
  start?: Start
  /** Needed where {@link needsSearch} says so. */
  searched?: Searched
  /** The coin that an earlier try at the first payout began with. */
  chosen?: Outpoint
}

/** Where the queue stands, and the coins that keep the next payout in conflict with any other from there. */
export interface Position {
  next: number
  /** The first is the next payout's first input. Empty while no coin can open the chain. */
  pins: ConfirmedCoin[]
  head?: Payout
}

/** Why nothing is paid. A hold that is not `passing` lasts until somebody gives a new start. */
export interface Hold {
  cause: string
  passing?: boolean
}

/** Whether two outpoints are known, and the same. */
export const isAt = (one?: Outpoint, other?: Outpoint): boolean =>
  one !== undefined && one.txid === other?.txid && one.vout === other.vout

const at = (coins: ConfirmedCoin[], outpoint?: Outpoint): ConfirmedCoin | undefined =>
  coins.find((coin) => isAt(coin, outpoint))

/** The place by unspent coins alone. Every other head is spent too, or it could later pass for the last. */
function byCoins({ coins, heads, start }: Reserves): Position | undefined {
  const ranked = heads.toSorted(
    (a, b) => nextOf(b.payout) - nextOf(a.payout) || b.coin.height - a.coin.height,
  )
  const head = ranked[0]?.payout
  const opening = at(coins, start?.opening)
  const pins = [...new Set([...ranked.map(({ coin }) => coin), ...(opening ? [opening] : [])])]
  const next = Math.max(head ? nextOf(head) : 0, start?.first ?? 0)
  return opening || (head && nextOf(head) === next) ? { next, pins, head } : undefined
}

/** Whether blocks must be read to tell where the queue stands. */
export const needsSearch = (reserves: Reserves): boolean => byCoins(reserves) === undefined

/** Any node takes the same coin for the first payout: the oldest, once buried. */
function openingOf({ coins, chosen, height }: Reserves): ConfirmedCoin[] {
  const [oldest] = coins.toSorted(
    (a, b) => a.height - b.height || a.txid.localeCompare(b.txid) || a.vout - b.vout,
  )
  const buried = oldest && height >= oldest.height + mintConfirmations - 1 ? oldest : undefined
  const opening = at(coins, chosen) ?? buried
  return opening ? [opening] : []
}

/** Where the queue stands for these reserves, or why that is not known. */
export function locate(reserves: Reserves): Position | Hold {
  const { start, searched, unreadable, coins } = reserves
  const position = byCoins(reserves)
  if (position) {
    const isHidden =
      unreadable && unreadable.height >= (position.head?.height ?? 0) && !at(coins, start?.opening)
    return isHidden
      ? { cause: `a coin of the reserves may be a later payout's change: ${unreadable.cause}` }
      : position
  }
  if (start) {
    const { txid, vout } = start.opening
    return {
      cause: `their opening coin ${txid}:${vout} is not a confirmed coin of the reserves, and no payout's change is unspent`,
    }
  }
  const last = searched?.last
  if (last && last.to !== last.from) return { cause: `${last.txid} has moved the reserves` }
  if (last && nextOf(last) > 0) {
    return {
      cause: `the change of the last payout, ${last.txid}, was spent by other means, or is under a retired key`,
    }
  }
  if (!searched || searched.unread) {
    const cause = `the blocks that could hold an earlier payout are not all read: ${searched?.unread}`
    return { cause, passing: searched?.isReading }
  }
  return { next: 0, pins: openingOf(reserves) }
}

/**
 * The payment that shows the redemption `next` to be no place to pay from. Any holder can pay itself under a marker,
 * so another key's payment counts only below `doubtedBelow`, where earlier reserves may have paid.
 */
export function earlierPayment(
  next: number,
  payments: Payment[],
  { script, doubtedBelow }: { script: Script; doubtedBelow: number },
): Payment | undefined {
  return payments.find(({ from }) => from === script || next < doubtedBelow)
}

/** What the right to pay depends on. */
export interface Mandate {
  account: Address
  operator: Address
  /** How many redemptions there were when the operator took over. */
  operatorSince?: number
  redemptions: number
  fresh: boolean
  /** The registry's record names other reserves. */
  recordsOthers: boolean
  /** That record, or a start given by hand in the operator's present term, names these. */
  isNamed: boolean
  /** A confirmed transaction that pays the next redemption already. */
  paidBy?: string
  /** The last change of earlier reserves, which could pay the next redemption, is being spent. */
  isContested: boolean
}

/** Why this node must not pay from the redemption `next`, if there is a reason. */
export function holdOf(next: number, mandate: Mandate): Hold | undefined {
  const { account, operator, operatorSince, redemptions } = mandate
  if (account !== operator)
    return { cause: `the registry's operator is ${operator}, not this node's account ${account}` }
  if (operatorSince === undefined) return { cause: "the registry's history is being read", passing: true }
  if (mandate.recordsOthers) return { cause: 'the registry records that other reserves pay' }
  if (!mandate.isNamed && next < operatorSince)
    return { cause: `an earlier operator may have paid the redemptions ${next} to ${operatorSince - 1}` }
  if (mandate.paidBy)
    return { cause: `the redemption ${next} would be next, and ${mandate.paidBy} has paid it` }
  if (!mandate.fresh)
    return { cause: "Ethereum's finality is not recent, so another may be the operator", passing: true }
  if (next > redemptions)
    return { cause: `a payout names ${next} redemptions, and the registry has ${redemptions}` }
  if (mandate.isContested)
    return { cause: 'a spend of the earlier reserves is not yet in a block', passing: true }
  return undefined
}
