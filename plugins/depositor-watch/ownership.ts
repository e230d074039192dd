/** Which of the registry's deposits are this holder's. */
import type { Deposit } from '../../daemon/plugin.ts'
import { readInstance } from '../../protocol/covenant/instance.ts'
import type { Vault } from '../../protocol/covenant/vault.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Address, DepositId } from '../../protocol/units.ts'
import type { Holder } from './holder.ts'

/** The node's own account, those in its config, and those of its vaults. In address order. */
export function accountsOf({ own, context, vaults }: Holder): Address[] {
  const learned = vaults.values().map((tweakData) => readInstance(tweakData).account)
  return [...new Set([...(own ? [own.account] : []), ...context.config.accounts, ...learned])].sort()
}

/** Whether the node itself signs for a vault's depositor. */
export function holdsKey({ own }: Holder, vault: Vault): boolean {
  return vault.instance.depositorKey === own?.key
}

/** Whether a deposit is ours. A stranger's costs a few string comparisons, and no curve arithmetic. */
export function isOurs({ own, context, vaults }: Holder, deposit: Deposit): boolean {
  const { record } = deposit
  if (record.account === own?.account || context.config.accounts.includes(record.account)) return true
  if (vaults.get(record.instanceId) !== undefined) return true
  if (!own || !record.tweakData.includes(own.key)) return false
  // Anyone can put our key in an instance, to have us pay its fees. Only a signature shows that we took part.
  try {
    const { covenant } = deposit
    return (
      covenant.instance.depositorKey === own.key &&
      covenant.spend('resolveChallenge').isSignedBy(own.key, record.signatures.resolveChallenge)
    )
  } catch (error) {
    if (error instanceof Refusal) return false
    throw error
  }
}

/** A deposit that a caller names. */
export async function ownDeposit(holder: Holder, id: DepositId): Promise<Deposit> {
  const deposit = await holder.context.deposit(id)
  if (!deposit) throw new Refusal('not-found', `the finalized registry has no deposit ${id}`)
  if (!isOurs(holder, deposit) && !accountsOf(holder).includes(deposit.record.account)) {
    throw new Refusal(
      'not-found',
      `the deposit ${id} is of the account ${deposit.record.account}: add that to plugins.depositor-watch.accounts`,
    )
  }
  return deposit
}
