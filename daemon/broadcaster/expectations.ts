import { isDeepStrictEqual } from 'node:util'
import type { Store, Table } from '../store/store.ts'
import { type Need, totalOf } from './fee-reserve.ts'

/** The row's key is the version of its format. */
const rowKey = '1'

/** The urgent jobs that the plugins expect. */
export class Expectations {
  readonly #byOwner = new Map<string, Need>()
  readonly #store: Store
  readonly #table: Table<Need>
  #stored?: Need

  private constructor(store: Store) {
    this.#store = store
    this.#table = store.table('broadcaster.expected')
  }

  static async open(store: Store): Promise<Expectations> {
    const expectations = new Expectations(store)
    expectations.#stored = await expectations.#table.get(rowKey)
    return expectations
  }

  /** Says whether that changed anything. */
  set(owner: string, need: Need): boolean {
    if (isDeepStrictEqual(this.#byOwner.get(owner), need)) return false
    this.#byOwner.set(owner, need)
    return true
  }

  total(): Need {
    return totalOf([...this.#byOwner.values()])
  }

  /** Stored jobs go on at once after a restart, before any plugin has spoken. Until one has, the last run's total holds. */
  toReserve(): Need {
    return (this.#byOwner.size === 0 && this.#stored) || this.total()
  }

  async save(): Promise<void> {
    const total = this.total()
    if (this.#byOwner.size === 0 || isDeepStrictEqual(total, this.#stored)) return
    await this.#store.commit([this.#table.put(rowKey, total)])
    this.#stored = total
  }
}
