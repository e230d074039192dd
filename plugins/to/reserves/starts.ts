import { join } from 'node:path'
import { type KeptFile, keptFile, type Table, z } from '../../../daemon/plugin.ts'
import type { Operator } from '../operator.ts'
import type { Start } from './decide.ts'

/** A start that was given by hand, with the operator's term in which it was. */
export type GivenStart = Start & { operatorSince: number }

/** What the registry, or the operator, has said of where the queue begins. */
export interface Named {
  /** If it names this node's reserves. */
  start?: Start
  /** The first redemption of the latest start, whichever reserves it names. */
  first: number
  /** It was given by hand, in the operator's present term. */
  isOfThisTerm: boolean
  /** How many redemptions there were when this node first saw it, or first ran with these reserves and no start. */
  redemptionsThen: number
}

const startSchema = z.object({
  script: z.hex(),
  first: z.int().min(0),
  opening: z.object({ txid: z.hex().length(64), vout: z.int().min(0) }),
  operatorSince: z.int().min(0),
})

/** The start in force: the registry's, or else one that was given by hand. */
export class Starts {
  readonly #operator: Operator
  readonly #given: KeptFile<GivenStart>
  readonly #seen: Table<{ subject: string; redemptions: number }>

  constructor(operator: Operator) {
    this.#operator = operator
    this.#given = keptFile(join(operator.settings.directory, 'start.json'), startSchema)
    this.#seen = operator.store.table('start-seen')
  }

  give(start: GivenStart): Promise<void> {
    return this.#given.write(start)
  }

  async read(): Promise<Named> {
    const { registry, reserves, store } = this.#operator
    const { operatorSince, reserves: recorded } = registry.governance()
    const [redemptions, { fresh }] = [registry.redemptionCount(), registry.view()]
    const given = await this.#given.read()
    const named = recorded?.opening ? { ...recorded, opening: recorded.opening } : given
    const start = named?.script === reserves ? named : undefined
    const subject = [reserves, start?.first, start?.opening.txid, start?.opening.vout].join(':')
    const seen = await this.#seen.get('start')
    const isSeen = seen?.subject === subject
    if (!isSeen && fresh) await store.commit([this.#seen.put('start', { subject, redemptions })])
    return {
      start,
      first: named?.first ?? 0,
      isOfThisTerm: start !== undefined && given?.operatorSince === operatorSince,
      redemptionsThen: isSeen ? seen.redemptions : redemptions,
    }
  }
}
