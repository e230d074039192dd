import { type ConfirmedCoin, messageOf, type Table } from '../../../daemon/plugin.ts'
import type { Outpoint, Script } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import {
  earlierPayment,
  type Head,
  type Hold,
  holdOf,
  isAt,
  locate,
  needsSearch,
  type Position,
  type Reserves,
} from './decide.ts'
import { History, nextOf, type Payout } from './history.ts'
import { Search } from './search.ts'
import { type GivenStart, Starts } from './starts.ts'

/** The reserves and the queue, as of one block of each chain. */
export interface Standing {
  /** Of the current key. */
  coins: ConfirmedCoin[]
  retired: (ConfirmedCoin & { script: Script })[]
  /** Where these reserves' own payouts stand, if that is proven. */
  position?: Position
  /** Absent only if this node pays, from `position`. */
  hold?: Hold
  /** Blocks are still being read, so the next look will know more. */
  isReading: boolean
  /** The furthest payout that is known, of any reserves. `isLast` if no unread block can hold a later one of this node's. */
  furthest?: Payout & { isLast: boolean }
  /** The first redemption that is not known to be paid. */
  next: number
  /** The first redemption of the latest start. Earlier ones are paid on its word. */
  since: number
  /** While a start is yet to be followed by a payout: how many of the redemptions just before it look unpaid. */
  passedOver?: number
}

/** Gathers the facts of the redemption queue from the chains, for {@link locate} and {@link holdOf}. */
export class Queue {
  readonly history: History
  readonly #operator: Operator
  readonly #search: Search
  readonly #starts: Starts
  readonly #chosen: Table<Outpoint>
  /** Others' reserves that the registry has named. */
  readonly #earlier: Table<true>
  #last?: { moment: unknown[]; standing: Standing; until: number }
  #failure?: string
  #turn: Promise<unknown> = Promise.resolve()

  constructor(operator: Operator) {
    this.#operator = operator
    this.history = new History(operator)
    this.#search = new Search(operator, this.history)
    this.#starts = new Starts(operator)
    this.#chosen = operator.store.table('opening')
    this.#earlier = operator.store.table('earlier-reserves')
  }

  /** Looks again only if a chain has moved, or a poll after a look that left the node on hold. */
  standing(): Promise<Standing> {
    const done = this.#turn.then(async () => {
      const { bitcoin, registry, settings } = this.#operator
      const momentNow = (): unknown[] => [
        bitcoin.tip().hash,
        registry.governance(),
        registry.redemptionCount(),
        registry.view().fresh,
      ]
      const isNow = (moment: unknown[]): boolean => momentNow().every((part, at) => part === moment[at])
      if (this.#last && isNow(this.#last.moment) && performance.now() < this.#last.until)
        return this.#last.standing
      for (;;) {
        const moment = momentNow()
        const standing = await this.#look()
        // Coins of one block beside payouts of the next would look like a broken chain.
        if (!isNow(moment)) continue
        const keepMs = standing.isReading ? 0 : standing.hold ? settings.pollMs : Number.POSITIVE_INFINITY
        this.#last = { moment, standing, until: performance.now() + keepMs }
        this.#failure = undefined
        return standing
      }
    })
    this.#turn = done.catch((error) => {
      this.#failure = messageOf(error)
    })
    return done
  }

  /** The first redemption that was unpaid at the last look that succeeded. It asks nobody, so it cannot hang. */
  async lastNext(): Promise<number> {
    const last = await this.#search.last()
    return this.#last?.standing.next ?? (last ? nextOf(last) : 0)
  }

  /** Why the last look failed, or left the node on hold. */
  lastProblem(): string | undefined {
    return (
      this.#failure ??
      (this.#last ? this.#last.standing.hold?.cause : "the reserves' coins are not yet found")
    )
  }

  /** Takes a start by hand, for a registry that cannot record one. */
  async open(start: GivenStart): Promise<void> {
    const done = this.#turn.then(async () => {
      await this.#starts.give(start)
      this.#last = undefined
    })
    this.#turn = done.catch(() => {})
    await done
  }

  /** Holds this node to the coin that its first payout begins with, whatever a reorg does to the coins' ages. */
  async holdTo({ head, pins: [coin] }: Position): Promise<void> {
    if (coin && !head)
      await this.#operator.store.commit([this.#chosen.put('coin', { txid: coin.txid, vout: coin.vout })])
  }

  async #coinsAt(script: Script): Promise<Pick<Reserves, 'coins' | 'heads' | 'unreadable'>> {
    const { bitcoin } = this.#operator
    await bitcoin.watchScript(script)
    const coins = await bitcoin.coins(script)
    const heads: Head[] = []
    let unreadable: Reserves['unreadable']
    for (const coin of coins) {
      try {
        const payout = await this.history.changeOf(coin, script)
        if (payout) heads.push({ coin, payout })
      } catch (error) {
        unreadable = { height: coin.height, cause: messageOf(error) }
      }
    }
    for (const { payout } of heads) await this.history.trace(payout)
    return { coins, heads, unreadable }
  }

  /** The retired keys' coins, and the heads there and at a predecessor's reserves. */
  async #others(): Promise<{ retired: Standing['retired']; heads: Head[] }> {
    const { registry, reserves, reservesKeys, store } = this.#operator
    const recorded = registry.governance().reserves?.script
    if (recorded && !reservesKeys.has(recorded) && !(await this.#earlier.get(recorded)))
      await store.commit([this.#earlier.put(recorded, true)])
    const scripts = new Set(reservesKeys.keys())
    for await (const [script] of this.#earlier.entries()) scripts.add(script)
    scripts.delete(reserves)
    const found = await Promise.all(
      [...scripts].map(async (script) => ({ script, ...(await this.#coinsAt(script)) })),
    )
    return {
      retired: found.flatMap(({ script, coins }) =>
        reservesKeys.has(script) ? coins.map((coin) => ({ ...coin, script })) : [],
      ),
      heads: found.flatMap(({ heads }) => heads),
    }
  }

  async #look(): Promise<Standing> {
    const { bitcoin, registry, reserves: script, account } = this.#operator
    const { operator, operatorSince, reserves: recorded } = registry.governance()
    const [redemptions, { fresh }] = [registry.redemptionCount(), registry.view()]
    const [own, others, named] = await Promise.all([
      this.#coinsAt(script),
      this.#others(),
      this.#starts.read(),
    ])
    const { start } = named
    const facts: Reserves = {
      ...own,
      start,
      height: bitcoin.tip().height,
      chosen: await this.#chosen.get('coin'),
    }
    if (redemptions === 0 && fresh) await this.#search.noteEmptyQueue()
    const isUnused = redemptions === 0 && !facts.chosen && !(await this.#search.last())
    if (needsSearch(facts)) facts.searched = isUnused ? {} : await this.#search.step()
    const place = locate(facts)
    const position = 'next' in place ? place : undefined
    if (position?.head) await this.#search.noteHead(position.head)
    // A move that opens these reserves leads back to the payouts of the ones before.
    const opening = position?.pins.find(({ txid, vout }) => vout === 0 && txid === start?.opening.txid)
    const move = opening && (await this.history.read(opening).catch(() => undefined))
    if (move) await this.history.trace(move)

    const payouts = [...others.heads, ...own.heads]
      .map(({ payout }) => payout)
      .concat(facts.searched?.last ?? [])
    const furthest = payouts.sort((a, b) => nextOf(a) - nextOf(b) || a.height - b.height).at(-1)
    const furthestNext = furthest ? nextOf(furthest) : 0
    const next = position?.next ?? furthestNext
    const rivals = others.heads.filter(({ payout }) => nextOf(payout) === next && !position?.head)
    const unspent = await Promise.all(rivals.map(({ coin }) => bitcoin.unspent(coin, { mempool: true })))
    const isOpening = position?.pins.some((pin) => isAt(pin, start?.opening)) ?? false
    const paidBy = earlierPayment(next, await this.history.paymentsOf(next), {
      script,
      doubtedBelow: position?.head && !isOpening ? 0 : named.redemptionsThen,
    })?.txid
    // A node that knows of no payout cannot tell what its predecessor paid.
    const canTell = isOpening && (furthest ?? (await this.#search.last())) !== undefined
    const passedOver = canTell ? await this.history.unpaidBefore(next) : 0
    const mandate = holdOf(next, {
      ...{ account, operator, operatorSince, redemptions, fresh },
      recordsOthers: recorded !== undefined && recorded.script !== script,
      // An operator's own declaration may be a thief's, so it vouches only for a chain of payouts that is under way.
      isNamed: recorded ? recorded.opening !== undefined || next > 0 : named.isOfThisTerm,
      paidBy,
      isContested: unspent.includes(undefined),
    })
    const lasting = mandate?.passing ? undefined : mandate
    const hold = 'cause' in place ? (lasting ?? place) : mandate
    return {
      coins: own.coins,
      retired: others.retired,
      // An order's marker would make a place that is wrong look proven.
      position: paidBy ? undefined : position,
      hold,
      since: named.first,
      passedOver: isOpening ? passedOver : undefined,
      isReading: facts.searched?.isReading ?? false,
      furthest: furthest && { ...furthest, isLast: !facts.searched?.unread },
      next: hold && !hold.passing ? Math.max(next, Math.min(furthestNext, redemptions)) : next,
    }
  }
}
