import { type DepositRecord, type Status, statuses } from '../../protocol/registry/records.ts'
import type { DepositId, Sats } from '../../protocol/units.ts'
import type { Turns } from '../../rpc/turns.ts'
import type { Trail } from '../bitcoin/interface.ts'
import { places } from './shapes.ts'
import type { Sources } from './sources.ts'

type Place = (typeof places)[number]

/** The deposits that share a status and a place. */
interface Group {
  status: Status
  place: Place
  count: number
  amount: Sats
}

type Filter = Partial<Pick<Group, 'status' | 'place'>>

/** How many records are read in one turn. */
export const recordsPerTurn = 25

/** Where a deposit stands on the state diagram. It goes by the spending path, since the index keeps no payees. */
export function placeOf(trail: Trail | undefined): Place {
  if (trail?.position !== 'spent') return trail?.position ?? 'unknown'
  switch (trail.moves.at(-1)?.name) {
    case 'finalize':
    case 'cooperative':
    case 'resolveChallenge':
    case 'resolveRebalance':
      return 'depositor'
    case 'claim':
    case 'split':
      return 'operator'
    default:
      return 'elsewhere'
  }
}

/** Whether a deposit or a group passes a filter. */
export function matches(item: Required<Filter>, filter: Filter): boolean {
  return (filter.status ?? item.status) === item.status && (filter.place ?? item.place) === item.place
}

/**
 * Every deposit's status and place, for counting and filtering. Nothing is read until somebody asks;
 * the first question reads every record, and each later one only those that an event has named.
 */
export class DepositCounts {
  readonly #sources: Pick<Sources, 'registry' | 'bitcoin'>
  readonly #turns: Turns
  readonly #groups: Group[] = statuses.flatMap((status) =>
    places.map((place) => ({ status, place, count: 0, amount: 0 })),
  )
  /** By record number. */
  readonly #members: Group[] = []
  readonly #changed = new Set<DepositId>()
  readonly #unsubscribe: () => void
  #latest: Promise<void> | undefined
  /** The pass that has yet to begin. One in progress may have missed what its latest caller has seen. */
  #waiting: Promise<void> | undefined
  #stopped = false

  constructor(sources: Pick<Sources, 'registry' | 'bitcoin' | 'store'>, turns: Turns) {
    this.#sources = sources
    this.#turns = turns
    this.#unsubscribe = sources.store.subscribe((events) => {
      if (!this.#latest) return
      for (const { name, data } of events) {
        if (name === 'deposit.status' || name === 'deposit.moved') this.#changed.add(data.depositId)
      }
    })
  }

  /** The groups that are not empty. */
  async groups(): Promise<Group[]> {
    await this.#refresh()
    return this.#groups.filter(({ count }) => count > 0).map((group) => ({ ...group }))
  }

  /** The numbers of up to `limit` matching records, going up or down from `from`. */
  async find(filter: Filter, from: number, step: 1 | -1, limit: number): Promise<number[]> {
    await this.#refresh()
    const found: number[] = []
    for (let number = from; found.length < limit; number += step) {
      const group = this.#members[number]
      if (!group) break
      if (matches(group, filter)) found.push(number)
    }
    return found
  }

  async stop(): Promise<void> {
    this.#stopped = true
    this.#unsubscribe()
    await Promise.allSettled([this.#latest])
  }

  #refresh(): Promise<void> {
    this.#waiting ??= Promise.allSettled([this.#latest]).then(() => {
      this.#waiting = undefined
      return this.#pass()
    })
    this.#latest = this.#waiting
    return this.#waiting
  }

  async #pass(): Promise<void> {
    const { registry } = this.#sources
    const count = registry.recordCount()
    for (const [index, id] of [...this.#changed].entries()) {
      if (index % recordsPerTurn === 0) await this.#turns.take()
      if (this.#stopped) return
      this.#changed.delete(id)
      const record = await registry.record(id)
      if (record && record.number < this.#members.length) await this.#file(record)
    }
    while (this.#members.length < count && !this.#stopped) {
      await this.#turns.take()
      const records = await registry.records({ from: this.#members.length, limit: recordsPerTurn })
      if (records.length === 0) return
      for (const record of records) await this.#file(record)
    }
  }

  async #file({ id, number, status, amount }: DepositRecord): Promise<void> {
    const place = placeOf(await this.#sources.bitcoin.trail(id))
    const group = this.#groups[statuses.indexOf(status) * places.length + places.indexOf(place)] as Group
    const old = this.#members[number]
    if (old) {
      old.count--
      old.amount -= amount
    }
    group.count++
    group.amount += amount
    this.#members[number] = group
  }
}
