import type { DepositId, Height } from '../../protocol/units.ts'

/** The deposits whose history goes on at the same block. */
export interface RescanGroup {
  height: Height
  readonly members: Set<DepositId>
  /** The last turn that it had in the round. */
  served: number
}

/** Deposits grouped by the block that each needs next. A group that comes down to another joins it, so the two share every later read. */
export class RescanGroups {
  readonly #byHeight = new Map<Height, RescanGroup>()
  readonly #byMember = new Map<DepositId, RescanGroup>()
  #turns = 0

  /** How many deposits there are. */
  get size(): number {
    return this.#byMember.size
  }

  has(id: DepositId): boolean {
    return this.#byMember.has(id)
  }

  at(height: Height): RescanGroup | undefined {
    return this.#byHeight.get(height)
  }

  add(id: DepositId, height: Height): void {
    this.remove(id)
    const group = this.#atOrNew(height)
    this.#byHeight.set(height, group)
    this.#byMember.set(id, group)
    group.members.add(id)
  }

  remove(id: DepositId): void {
    const group = this.#byMember.get(id)
    if (!group) return
    this.#byMember.delete(id)
    group.members.delete(id)
    if (group.members.size === 0) this.#byHeight.delete(group.height)
  }

  /** Moves a group down to `height`. */
  lower(group: RescanGroup, height: Height): void {
    if (group.members.size === 0) return
    const other = this.#atOrNew(height)
    const [small, large] = other.members.size < group.members.size ? [other, group] : [group, other]
    for (const id of small.members) {
      large.members.add(id)
      this.#byMember.set(id, large)
    }
    this.#byHeight.delete(group.height)
    large.height = height
    this.#byHeight.set(height, large)
  }

  /**
   * The block to read next. Every other turn goes to the highest group, so that groups merge; the rest
   * go round, among the `urgent` deposits if there are any, so that a long read holds up no other.
   */
  next(urgent: DepositId[], isReadable: (height: Height) => boolean = () => true): Height | undefined {
    const all = [...this.#byHeight.values()].filter(({ height }) => isReadable(height))
    if (all.length === 0) return undefined
    if (this.#turns++ % 2 === 0) return all.reduce((top, { height }) => Math.max(top, height), 0)
    const wanted = urgent
      .flatMap((id) => this.#byMember.get(id) ?? [])
      .filter(({ height }) => isReadable(height))
    const due = (wanted.length > 0 ? wanted : all).reduce((one, other) =>
      other.served < one.served ? other : one,
    )
    due.served = this.#turns
    return due.height
  }

  #atOrNew(height: Height): RescanGroup {
    return this.#byHeight.get(height) ?? { height, members: new Set(), served: 0 }
  }
}
