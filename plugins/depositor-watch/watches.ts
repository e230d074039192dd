/** The warnings that belong to no one deposit: imbalance, the queue, the AOs, and coins with no record. */

import { depositIdOf, minimumDeposit } from '../../protocol/covenant/covenant.ts'
import { readInstance } from '../../protocol/covenant/instance.ts'
import { type Vault, vaultOf } from '../../protocol/covenant/vault.ts'
import { decodeImbalances, imbalancesCall } from '../../protocol/registry/calls.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { Coin } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import { type Holder, nowOf } from './holder.ts'
import { readOracles } from './oracles.ts'
import { accountsOf, holdsKey } from './ownership.ts'
import { visitAll } from './patience.ts'
import { type KeyedWarning, type Outlook, oracleWarningsOf, queueWarningsOf } from './warnings.ts'

/** Makes these the only alerts of their kind. */
async function announce(
  { context: { alerts } }: Holder,
  kind: string,
  warnings: KeyedWarning[],
): Promise<void> {
  const keys = new Set(warnings.map(({ key }) => `${kind}/${key}`))
  for (const warning of warnings) await alerts.raise({ ...warning, key: `${kind}/${warning.key}` })
  for (const { key } of alerts.list())
    if (key.startsWith(`${kind}/`) && !keys.has(key)) await alerts.clear(key)
}

function outlookOf(holder: Holder): Outlook {
  const { registry, settings } = holder.context
  const ids = new Set(holder.stakes.values().map(({ instanceId }) => instanceId))
  const instances = [...ids].map((id) => readInstance(holder.vaults.get(id) as string))
  return { instances, governance: registry.governance(), preset: settings.preset, now: nowOf(holder) }
}

/** Warns of queued changes, and tells the broadcaster how many exits it may have to pay for. */
export async function watchQueue(holder: Holder): Promise<void> {
  await announce(holder, 'queue', queueWarningsOf(outlookOf(holder)))
  const own = holder.stakes
    .values()
    .filter(({ instanceId }) => holdsKey(holder, vaultOf(holder.vaults.get(instanceId) as string)))
  const atStake = sumOf(own)
  holder.context.broadcaster.expect('exits', { jobs: own.length, atStake })
}

/** Warns of the AOs on which our coins depend. */
export async function watchOracles(holder: Holder): Promise<void> {
  const { context, stakes } = holder
  if (stakes.keys().length === 0) return announce(holder, 'oracle', [])
  const { answered, failures } = await readOracles(holder)
  for (const { message } of failures) context.logger.info(message)
  await announce(
    holder,
    'oracle',
    oracleWarningsOf(outlookOf(holder), answered, context.config.expiry_notice_seconds, failures),
  )
}

/** Warns while our coins are under a registry that this node would not fund. */
export async function watchRegistry(holder: Holder): Promise<void> {
  const { instances } = outlookOf(holder)
  const problem = instances.length > 0 ? await holder.registryCheck.standingProblem(instances) : undefined
  const message = `your deposits may not be safe, and can still be withdrawn: ${problem}`
  await announce(holder, 'registry', problem ? [{ key: 'code', severity: 'critical', message }] : [])
}

/** Warns of accounts that are short at the head: the TO may mark them at any moment, so this cannot wait for finality. */
export async function watchImbalance(holder: Holder): Promise<void> {
  const { registry, ethereum, settings } = holder.context
  const records = await Promise.all(accountsOf(holder).map((account) => registry.account(account)))
  const accounts = records.filter(({ active }) => active > 0).map(({ account }) => account)
  const deltas =
    accounts.length > 0
      ? decodeImbalances(await ethereum.headCall(imbalancesCall(settings.registry, accounts)))
      : []
  const warnings = accounts.flatMap((key, index): KeyedWarning[] => {
    const delta = deltas[index]
    if (delta === 0) return []
    const short =
      delta === undefined
        ? 'may be short of tokens, as an adapter does not answer'
        : `is ${formatAmount(delta)} short of tokens`
    const message = `the account ${key} ${short}: bring tokens back, or withdraw or reorder now, before the TO rebalances`
    return [
      { key, severity: delta === undefined ? 'warning' : 'critical', message, lastSafeExit: nowOf(holder) },
    ]
  })
  await announce(holder, 'imbalance', warnings)
}

/** A vault's confirmed coins that have no record of its instance. Dust, which anyone can send and none can register, is left out. */
export async function straysOf({ context }: Holder, vault: Vault): Promise<Coin[]> {
  const strays: Coin[] = []
  for (const { txid, vout, amount } of await context.bitcoin.coins(vault.tree('VA').script)) {
    if (amount < minimumDeposit(vault.instance.hopFee)) continue
    const record = await context.registry.record(depositIdOf({ txid, vout }))
    if (record?.instanceId !== vault.id) strays.push({ txid, vout, amount })
  }
  return strays
}

/** Warns of each vault that has stray coins. */
export function watchStrays(holder: Holder): Promise<void> {
  const { bitcoin, alerts } = holder.context
  return visitAll(holder.vaults.values(), async (tweakData) => {
    const vault = vaultOf(tweakData)
    await bitcoin.watchScript(vault.tree('VA').script)
    const strays = await straysOf(holder, vault)
    const key = `stray/${vault.id}`
    if (strays.length === 0) return alerts.clear(key)
    const amount = formatAmount(sumOf(strays))
    const message = `${amount} at the vault of the instance ${vault.id} has no record, and so no exit without the TO: register it with \`bsad deposit --strays\``
    await alerts.raise({ key, severity: 'critical', message })
  })
}
