import { isDeepStrictEqual } from 'node:util'
import type { Height, Hex } from '../../protocol/units.ts'
import { numberKey, type Store } from '../store/store.ts'
import { Draft } from './draft.ts'
import type { BitcoindRpc } from './rpc.ts'
import { type IndexState, stateKey, type Tables, tablesOf } from './tables.ts'
import { WatchList } from './watch-list.ts'

const blank: IndexState = { height: 0, hash: '0'.repeat(64), epoch: 0, located: 0, lost: 0 }

/** The Bitcoin index: its committed state, and the one way to change it. */
export class ChainIndex {
  readonly tables: Tables
  readonly #store: Store
  readonly #watched: WatchList
  readonly #unsubscribe: () => void
  #state: IndexState
  #wants = 0
  #committing: Draft | undefined
  #queue: Promise<unknown> = Promise.resolve()

  private constructor(store: Store, tables: Tables, watched: WatchList, state: IndexState) {
    this.tables = tables
    this.#store = store
    this.#watched = watched
    this.#state = state
    // The store publishes before a commit returns. Whoever hears of a block must already see it as the tip.
    this.#unsubscribe = store.subscribe(([first]) => {
      const draft = this.#committing
      if (draft && first?.data === draft.events[0]?.data) this.#state = draft.state
    })
  }

  static async open(store: Store): Promise<ChainIndex> {
    const tables = tablesOf(store)
    const state = (await tables.state.get(stateKey)) ?? blank
    return new ChainIndex(store, tables, await WatchList.load(tables.filter), state)
  }

  get state(): Readonly<IndexState> {
    return this.#state
  }

  /** Grows with each change that wants a transaction kept. */
  get wants(): number {
    return this.#wants
  }

  /** False until the index has a first tip. */
  get started(): boolean {
    return this.#state.hash !== blank.hash
  }

  /** The hash of a block of the index's chain, if it is recent enough to be undone. */
  hashAt(height: Height): Promise<Hex | undefined> {
    return this.tables.hashes.get(numberKey(height))
  }

  /** The hash of any block of the index's chain. An old one is bitcoind's word. */
  async blockAt(height: Height, rpc: BitcoindRpc): Promise<Hex> {
    return (await this.hashAt(height)) ?? rpc.call<Hex>('getblockhash', [height])
  }

  /** Runs `edit` while no other change runs, and commits what it drafted as one batch. If it throws, nothing changes. */
  change<Result>(edit: (draft: Draft) => Promise<Result>): Promise<Result> {
    const done = this.#queue.then(async () => {
      const draft = new Draft(this.tables, this.#watched, this.#state)
      const result = await edit(draft)
      await this.#commit(draft)
      if (draft.wanted.size > 0) this.#wants++
      return result
    })
    this.#queue = done.catch(() => {})
    return done
  }

  /** Waits for the changes in progress. */
  async close(): Promise<void> {
    await this.#queue
    this.#unsubscribe()
  }

  async #commit(draft: Draft): Promise<void> {
    if (!isDeepStrictEqual(draft.state, this.#state)) draft.set(this.tables.state, stateKey, draft.state)
    const writes = [...draft.writes(), ...this.#watched.takeWrites()]
    if (writes.length === 0 && draft.events.length === 0) return
    this.#committing = draft
    await this.#store.commit(writes, draft.events)
    this.#committing = undefined
    this.#state = draft.state
  }
}
