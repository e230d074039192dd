import { depositIdOf, minimumDeposit } from '../../../protocol/covenant/covenant.ts'
import type { Vault } from '../../../protocol/covenant/vault.ts'
import type { Coin } from '../../../protocol/units.ts'
import type { Context } from '../context.ts'

/** A vault's confirmed coins that have no record of its instance. Dust, which anyone can send and none can register, is left out. */
export async function straysOf(context: Context, vault: Vault): Promise<Coin[]> {
  const strays: Coin[] = []
  for (const { txid, vout, amount } of await context.bitcoin.coins(vault.tree('VA').script)) {
    if (amount < minimumDeposit(vault.instance.hopFee)) continue
    const record = await context.registry.record(depositIdOf({ txid, vout }))
    if (record?.instanceId !== vault.id) strays.push({ txid, vout, amount })
  }
  return strays
}
