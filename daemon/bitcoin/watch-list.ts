import { randomBytes } from 'node:crypto'
import {
  BlockFilter,
  type Fingerprint,
  outpointPrint,
  scriptPrint,
} from '../../protocol/bitcoin/block-filter.ts'
import type { Outpoint, Script } from '../../protocol/units.ts'
import { numberKey, type Table, type Write } from '../store/store.ts'

const pageBytes = 4096

/**
 * The block filter, kept on disk in pages so that a start reads a few hundred rows and derives nothing.
 * Nothing ever leaves it: a hit is confirmed in the store anyway, and so a reorg has nothing to put back.
 */
export class WatchList {
  readonly filter = new BlockFilter(randomBytes(4).readInt32LE())
  readonly #table: Table<string>
  readonly #page = Buffer.alloc(pageBytes)
  readonly #unsaved: Write[] = []
  #count = 0
  #saved = 0

  private constructor(table: Table<string>) {
    this.#table = table
  }

  static async load(table: Table<string>): Promise<WatchList> {
    const list = new WatchList(table)
    for await (const [, text] of table.entries()) {
      const length = list.#page.write(text, 'base64')
      for (let at = 0; at < length; at += 4) list.filter.add(list.#page.readInt32LE(at))
      list.#count += length / 4
    }
    list.#saved = list.#count
    return list
  }

  addOutpoint(outpoint: Outpoint): void {
    this.#add(outpointPrint(outpoint))
  }

  addScript(script: Script): void {
    this.#add(scriptPrint(script))
  }

  /** The pages that changed since the last call, which must be committed. */
  takeWrites(): Write[] {
    if (this.#saved < this.#count) this.#savePage()
    return this.#unsaved.splice(0)
  }

  #add(print: Fingerprint): void {
    if (!this.filter.add(print)) return
    const end = this.#page.writeInt32LE(print, (this.#count++ * 4) % pageBytes)
    if (end === pageBytes) this.#savePage()
  }

  #savePage(): void {
    const page = Math.floor(((this.#count - 1) * 4) / pageBytes)
    const text = this.#page.toString('base64', 0, this.#count * 4 - page * pageBytes)
    this.#unsaved.push(this.#table.put(numberKey(page), text))
    this.#saved = this.#count
  }
}
