import type { DepositId, Height } from '../../protocol/units.ts'

/** The deposits whose history goes on at the same block. */
export interface Cohort {
  height: Height
  readonly members: Set<DepositId>
  /** The last turn that it had in the round. */
  served: number
}

/** Deposits grouped by the block that each needs next. A cohort that comes down to another joins it, so the two share every later read. */
export class Cohorts {
  readonly #byHeight = new Map<Height, Cohort>()
  readonly #byMember = new Map<DepositId, Cohort>()
  #turns = 0

  /** How many deposits there are. */
  get size(): number {
    return this.#byMember.size
  }

  has(id: DepositId): boolean {
    return this.#byMember.has(id)
  }

  at(height: Height): Cohort | undefined {
    return this.#byHeight.get(height)
  }

  add(id: DepositId, height: Height): void {
    this.remove(id)
    const cohort = this.#atOrNew(height)
    this.#byHeight.set(height, cohort)
    this.#byMember.set(id, cohort)
    cohort.members.add(id)
  }

  remove(id: DepositId): void {
    const cohort = this.#byMember.get(id)
    if (!cohort) return
    this.#byMember.delete(id)
    cohort.members.delete(id)
    if (cohort.members.size === 0) this.#byHeight.delete(cohort.height)
  }

  /** Moves a cohort down to `height`. */
  lower(cohort: Cohort, height: Height): void {
    if (cohort.members.size === 0) return
    const other = this.#atOrNew(height)
    const [small, large] = other.members.size < cohort.members.size ? [other, cohort] : [cohort, other]
    for (const id of small.members) {
      large.members.add(id)
      this.#byMember.set(id, large)
    }
    this.#byHeight.delete(cohort.height)
    large.height = height
    this.#byHeight.set(height, large)
  }

  /**
   * The block to read next. Every other turn goes to the highest cohort, so that cohorts merge; the rest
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

  #atOrNew(height: Height): Cohort {
    return this.#byHeight.get(height) ?? { height, members: new Set(), served: 0 }
  }
}
