/** Funded Pending deposits that no ceremony covers, as after a lost database. */
import { maxCeremonyDeposits } from '../../protocol/covenant/ceremony.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import type { DepositRecord } from '../../protocol/registry/records.ts'
import { newCeremony } from './ceremony.ts'
import type { Holder } from './holder.ts'

/** Whether any ceremony, even a cancelled one, has this deposit. */
export function isCovered({ ceremonies }: Holder, id: string): boolean {
  return ceremonies.values().some(({ coins }) => coins.some((coin) => depositIdOf(coin) === id))
}

/** Starts ceremonies for the orphans, so that they are handed over and minted against. */
export async function adoptOrphans(holder: Holder): Promise<void> {
  const byVault = new Map<string, DepositRecord[]>()
  for (const id of [...holder.orphans]) {
    const record = await holder.context.registry.record(id)
    holder.orphans.delete(id)
    if (record?.status === 'Pending' && !isCovered(holder, id))
      byVault.set(record.tweakData, [...(byVault.get(record.tweakData) ?? []), record])
  }
  for (const [tweakData, records] of byVault) {
    while (records.length > 0) {
      const coins = records
        .splice(0, maxCeremonyDeposits)
        .map(({ txid, vout, amount }) => ({ txid, vout, amount }))
      const ceremony = newCeremony(vaultOf(tweakData), coins, holder.context.bitcoin.tip().height)
      await holder.ceremonies.set(ceremony.id, ceremony)
    }
  }
}
