import { maxCeremonyDeposits } from '../../../protocol/covenant/ceremony.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import type { DepositId } from '../../../protocol/units.ts'
import type { Context } from '../context.ts'
import { type Ceremonies, newCeremony } from './ceremonies.ts'

/** Funded Pending deposits of the node's key that no ceremony covers, as after a lost database. */
export class Orphans {
  readonly #context: Context
  readonly #ceremonies: Ceremonies
  readonly #orphans = new Set<DepositId>()

  constructor(context: Context, ceremonies: Ceremonies) {
    this.#context = context
    this.#ceremonies = ceremonies
  }

  /** Takes a funded Pending deposit of the node's key, unless a ceremony has it. */
  consider(id: DepositId): void {
    if (!this.#ceremonies.covers(id)) this.#orphans.add(id)
  }

  /** Starts ceremonies for the orphans, so that they are handed over and minted against. */
  async adopt(): Promise<void> {
    const byVault = new Map<string, DepositRecord[]>()
    for (const id of [...this.#orphans]) {
      const record = await this.#context.registry.record(id)
      this.#orphans.delete(id)
      if (record?.status === 'Pending' && !this.#ceremonies.covers(id))
        byVault.set(record.tweakData, [...(byVault.get(record.tweakData) ?? []), record])
    }
    for (const [tweakData, records] of byVault) {
      while (records.length > 0) {
        const coins = records
          .splice(0, maxCeremonyDeposits)
          .map(({ txid, vout, amount }) => ({ txid, vout, amount }))
        const ceremony = newCeremony(vaultOf(tweakData), coins, this.#context.bitcoin.tip().height)
        await this.#ceremonies.save(ceremony)
      }
    }
  }
}
