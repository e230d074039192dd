import { getContractAddress, isAddressEqual } from 'viem/utils'
import type { Table } from '../../../daemon/plugin.ts'
import { messageOf } from '../../../daemon/plugin.ts'
import { type Blocks, type Height, markerStart, mintConfirmations } from '../../../protocol/index.ts'
import { type Operator, recordPages } from '../operator.ts'
import { type History, nextOf, type Payout } from './history.ts'

/** What the blocks say of this node's reserves, old and new. */
export interface Searched {
  /** Their furthest payout. */
  last?: Payout
  /** Why some blocks are unread, which may hold a later one. */
  unread?: string
  /** The unread blocks are on their way. */
  isReading?: boolean
}

const blocksPerStep: Blocks = 50
/** Another node may see a redemption final sooner than this one, though not by a day. */
const headStart: Blocks = 144
/** The registry makes its own token among its first few contracts. */
const tokenNonces = [1n, 2n, 3n, 4n, 5n, 6n, 7n, 8n]

/**
 * Reads blocks for payouts, when no unspent change shows where the queue stands. Only this tells
 * reserves that never paid from reserves whose last change was spent by hand.
 */
export class Search {
  readonly #operator: Operator
  readonly #history: History
  /** `clear`: no redemption was paid up to this height. `read`: no payout up to this one is later than `last`. */
  readonly #heights: Table<Height>
  readonly #last: Table<Payout>
  /** The disk stays a few blocks behind this, so that a restart reads what a reorg may have replaced. */
  #read?: Height

  constructor(operator: Operator, history: History) {
    this.#operator = operator
    this.#history = history
    this.#heights = operator.store.table('search')
    this.#last = operator.store.table('last-payout')
  }

  /** Notes, while there is no redemption, that the blocks so far need never be read. */
  async noteEmptyQueue(): Promise<void> {
    const { bitcoin, store } = this.#operator
    const clear = Math.max(0, bitcoin.tip().height - headStart)
    if ((await this.#heights.get('clear')) !== clear) await store.commit([this.#heights.put('clear', clear)])
  }

  /** Notes a payout whose change is unspent. */
  async noteHead(head: Payout): Promise<void> {
    const last = await this.#last.get('last')
    if (last?.txid === head.txid && last.height === head.height) return
    this.#read = undefined
    await this.#operator.store.commit([this.#last.put('last', head), this.#heights.put('read', head.height)])
  }

  /** The furthest payout that this node has seen of its own, without reading any block. */
  last(): Promise<Payout | undefined> {
    return this.#last.get('last')
  }

  /** Reads some more blocks. */
  async step(): Promise<Searched> {
    const { bitcoin, settings, store, reservesKeys } = this.#operator
    let last = await this.last()
    if (last && !(await this.#history.stands(last))) {
      last = undefined
      this.#read = undefined
      await store.commit([this.#last.del('last'), this.#heights.del('read')])
    }
    const tip = bitcoin.tip().height
    const stored = [await this.#heights.get('read'), last ? undefined : await this.#heights.get('clear')]
    const known = stored.filter((height) => height !== undefined)
    this.#read ??= known.length > 0 ? Math.max(...known) : await this.#origin()
    const from = Math.min(this.#read, tip - 1) + 1
    const to = Math.min(tip, from + blocksPerStep - 1)
    try {
      for (const mined of await bitcoin.search({ prefix: markerStart(settings.registry), from, to })) {
        const payout = await this.#history.read(mined)
        if (payout && reservesKeys.has(payout.from) && (!last || nextOf(payout) >= nextOf(last)))
          last = payout
      }
    } catch (error) {
      return { last, unread: messageOf(error) }
    }
    this.#read = to
    const settled = Math.max(0, Math.min(to, tip - mintConfirmations))
    await store.commit([this.#heights.put('read', settled), ...(last ? [this.#last.put('last', last)] : [])])
    return to === tip ? { last } : { last, unread: `it has read to block ${to} of ${tip}`, isReading: true }
  }

  /** No token existed, so none was redeemed, until a minted deposit was funded. That does not hold for another's token. */
  async #origin(): Promise<Height> {
    const { bitcoin, registry, settings } = this.#operator
    const { token } = registry.governance()
    const isOwn = (nonce: bigint): boolean =>
      isAddressEqual(getContractAddress({ from: settings.registry, nonce }), token)
    if (!tokenNonces.some(isOwn)) return 0
    let origin: Height | undefined
    for await (const records of recordPages(this.#operator)) {
      for (const { id, birthHeight } of records.filter(({ heldSignatures }) => heldSignatures)) {
        const funding = (await bitcoin.trail(id))?.moves.find(({ name }) => name === 'funding')
        origin = Math.min(origin ?? bitcoin.tip().height, funding?.height ?? birthHeight)
      }
    }
    return origin ?? 0
  }
}
