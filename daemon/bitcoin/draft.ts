import type { Height, Script } from '../../protocol/units.ts'
import type { NewEvent } from '../events.ts'
import { numberKey, type Table, type Write } from '../store/store.ts'
import { type IndexState, outpointKey, type Tables, type Undo } from './tables.ts'
import type { WatchList } from './watch-list.ts'

/** One change to the index in the making. It reads its own writes, and is committed whole or not at all. */
export class Draft {
  readonly tables: Tables
  readonly watched: WatchList
  readonly state: IndexState
  readonly events: NewEvent[] = []
  /** The keys of the transactions that this change wants kept. */
  readonly wanted = new Set<string>()
  readonly #changedScripts = new Set<Script>()
  readonly #rows = new Map<Table<unknown>, Map<string, unknown>>()

  constructor(tables: Tables, watched: WatchList, state: IndexState) {
    this.tables = tables
    this.watched = watched
    this.state = { ...state }
  }

  async get<Value>(table: Table<Value>, key: string): Promise<Value | undefined> {
    const rows = this.#rows.get(table)
    return rows?.has(key) ? (rows.get(key) as Value | undefined) : table.get(key)
  }

  /** Sets a row, or with no value deletes it. */
  set<Value>(table: Table<Value>, key: string, value: Value | undefined): void {
    this.#rows.set(table, (this.#rows.get(table) ?? new Map()).set(key, value))
  }

  /** Notes what to mend if the block at `height` is undone, unless it is too old for that. */
  async onUndo(height: Height, undo: Undo): Promise<void> {
    if (!(await this.get(this.tables.hashes, numberKey(height - 1)))) return
    const subject =
      'deposit' in undo ? undo.deposit : 'coin' in undo ? outpointKey(undo.coin) : `@${undo.scan}`
    this.set(this.tables.undo, `${numberKey(height)}!${subject}`, undo)
  }

  publish(event: NewEvent): void {
    this.events.push(event)
  }

  /** Publishes one `script.changed`, however often it is called for the script. */
  publishScript(script: Script): void {
    if (this.#changedScripts.has(script)) return
    this.#changedScripts.add(script)
    this.publish({ name: 'script.changed', data: { script } })
  }

  writes(): Write[] {
    return [...this.#rows].flatMap(([table, rows]) =>
      [...rows].map(([key, value]) => (value === undefined ? table.del(key) : table.put(key, value))),
    )
  }
}
