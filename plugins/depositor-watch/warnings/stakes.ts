import type { Deposit, PluginContext } from '../../../daemon/plugin.ts'
import { isReleased } from '../../../protocol/registry/records.ts'
import type { DepositId, InstanceId, Sats } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'

/** A deposit whose coin is still to be won or lost. */
interface Stake {
  instanceId: InstanceId
  amount: Sats
}

/** Whether a deposit's coin is still to be won or lost. */
export function isAtStake({ record: { status }, trail: { position } }: Deposit): boolean {
  return (
    status !== 'SpentOnRebalance' && position !== 'spent' && !(position === 'unknown' && isReleased(status))
  )
}

/** Our deposits that are at stake, for whose sake the AOs, the queue and the registry are watched. */
export class Stakes {
  readonly #stakes: CachedTable<Stake>

  private constructor(stakes: CachedTable<Stake>) {
    this.#stakes = stakes
  }

  static async load(context: PluginContext): Promise<Stakes> {
    return new Stakes(await CachedTable.load(context, 'stakes'))
  }

  has(id: DepositId): boolean {
    return this.#stakes.get(id) !== undefined
  }

  ids(): DepositId[] {
    return this.#stakes.keys()
  }

  list(): Stake[] {
    return this.#stakes.values()
  }

  /** Adds or drops a deposit of ours, by how it stands now. */
  async track(deposit: Deposit): Promise<void> {
    const { id, instanceId, amount } = deposit.record
    if (!isAtStake(deposit)) await this.#stakes.delete(id)
    else if (!this.has(id)) await this.#stakes.set(id, { instanceId, amount })
  }
}
