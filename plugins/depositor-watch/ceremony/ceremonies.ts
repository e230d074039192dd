/** The stored ceremonies. `start.ts` begins and cancels one, and `steps.ts` takes it from there. */
import type { z } from 'zod'
import type { PluginContext } from '../../../daemon/plugin.ts'
import { fromHex, sha256, toHex } from '../../../protocol/bytes.ts'
import { covenantsOf } from '../../../protocol/covenant/ceremony.ts'
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import type { Vault } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Coin, DepositId, Height, Hex, UnixTime } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'
import type { ceremonyState } from './shapes.ts'

/** A ceremony, as it is stored. */
export interface Ceremony {
  id: Hex
  tweakData: Hex
  coins: Coin[]
  /** Signed. Absent for coins that were at the vault already. */
  funding?: Hex
  birthHeight: Height
  /** What the present consent covers, and until when. */
  consent?: { depositIds: DepositId[]; deadline: UnixTime }
  /** From `confirming` on, the TO has the held signatures and the funding is out. */
  stage: z.output<typeof ceremonyState>['stage']
  /** Why it failed. */
  failure?: string
}

/** Whether a ceremony has steps left. */
export function isRunning({ stage }: Ceremony): boolean {
  return stage !== 'done' && stage !== 'failed'
}

/** A new ceremony. The same coins give the same id. */
export function newCeremony(vault: Vault, coins: Coin[], birthHeight: Height, funding?: Hex): Ceremony {
  const ids = covenantsOf(vault, coins).map(({ id }) => id)
  const id = toHex(sha256(fromHex(ids.sort().join(''))))
  return { id, tweakData: vault.tweakData, coins, funding, birthHeight, stage: 'signing' }
}

/** Every ceremony that this node has started. */
export class Ceremonies {
  readonly #ceremonies: CachedTable<Ceremony>

  private constructor(ceremonies: CachedTable<Ceremony>) {
    this.#ceremonies = ceremonies
  }

  static async load(context: PluginContext): Promise<Ceremonies> {
    return new Ceremonies(await CachedTable.load(context, 'ceremonies'))
  }

  get(id: Hex): Ceremony | undefined {
    return this.#ceremonies.get(id)
  }

  /** The one that a caller names. */
  require(id: Hex): Ceremony {
    const ceremony = this.get(id)
    if (!ceremony) throw new Refusal('not-found', `this node has no ceremony ${id}`)
    return ceremony
  }

  ids(): Hex[] {
    return this.#ceremonies.keys()
  }

  running(): Ceremony[] {
    return this.#ceremonies.values().filter(isRunning)
  }

  /** Whether any ceremony, even a cancelled one, has this deposit. */
  covers(id: DepositId): boolean {
    return this.#ceremonies.values().some(({ coins }) => coins.some((coin) => depositIdOf(coin) === id))
  }

  save(ceremony: Ceremony): Promise<void> {
    return this.#ceremonies.set(ceremony.id, ceremony)
  }
}
