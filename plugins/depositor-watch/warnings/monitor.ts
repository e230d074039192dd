import { readInstance } from '../../../protocol/covenant/instance.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { decodeImbalances, imbalancesCall } from '../../../protocol/registry/calls.ts'
import { formatAmount } from '../../../protocol/text.ts'
import { sumOf } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import { straysOf } from '../accounts/strays.ts'
import { type Context, nowOf } from '../context.ts'
import { visitAll } from '../tasks/visit-all.ts'
import { readOracles } from '../trust/oracles.ts'
import type { RegistryCheck } from '../trust/registry-check.ts'
import type { AttestedVersions } from '../trust/versions.ts'
import { type KeyedWarning, type Outlook, oracleWarningsOf, queueWarningsOf } from './decide.ts'
import type { Stakes } from './stakes.ts'

interface Parts {
  ownership: Ownership
  stakes: Stakes
  versions: AttestedVersions
  registryCheck: RegistryCheck
}

/** The warnings that belong to no one deposit: imbalance, the queue, the AOs, the registry, and coins with no record. */
export class Monitor {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Warns of queued changes, and tells the broadcaster how many exits it may have to pay for. */
  async watchQueue(): Promise<void> {
    await this.#announce('queue', queueWarningsOf(this.#outlookOf()))
    const own = this.#parts.stakes
      .list()
      .filter(({ instanceId }) =>
        this.#parts.ownership.holdsKey(vaultOf(this.#parts.ownership.tweakDataOf(instanceId) as string)),
      )
    const atStake = sumOf(own)
    this.#context.broadcaster.expect('exits', { jobs: own.length, atStake })
  }

  /** Warns of the AOs on which our coins depend. */
  async watchOracles(): Promise<void> {
    const context = this.#context
    const { stakes, versions } = this.#parts
    if (stakes.ids().length === 0) return this.#announce('oracle', [])
    const { answered, failures } = await readOracles(context, versions)
    for (const { message } of failures) context.logger.info(message)
    await this.#announce(
      'oracle',
      oracleWarningsOf(this.#outlookOf(), answered, context.config.expiry_notice_seconds, failures),
    )
  }

  /** Warns while our coins are under a registry that this node would not fund. */
  async watchRegistry(): Promise<void> {
    const { instances } = this.#outlookOf()
    const problem =
      instances.length > 0 ? await this.#parts.registryCheck.standingProblem(instances) : undefined
    const message = `your deposits may not be safe, and can still be withdrawn: ${problem}`
    await this.#announce('registry', problem ? [{ key: 'code', severity: 'critical', message }] : [])
  }

  /** Warns of accounts that are short at the head: the TO may mark them at any moment, so this cannot wait for finality. */
  async watchImbalance(): Promise<void> {
    const { registry, ethereum, settings } = this.#context
    const records = await Promise.all(
      this.#parts.ownership.accounts().map((account) => registry.account(account)),
    )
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
        {
          key,
          severity: delta === undefined ? 'warning' : 'critical',
          message,
          lastSafeExit: nowOf(this.#context),
        },
      ]
    })
    await this.#announce('imbalance', warnings)
  }

  /** Warns of each vault that has stray coins. */
  watchStrays(): Promise<void> {
    const { bitcoin, alerts } = this.#context
    return visitAll(this.#parts.ownership.vaults(), async (tweakData) => {
      const vault = vaultOf(tweakData)
      await bitcoin.watchScript(vault.tree('VA').script)
      const strays = await straysOf(this.#context, vault)
      const key = `stray/${vault.id}`
      if (strays.length === 0) return alerts.clear(key)
      const amount = formatAmount(sumOf(strays))
      const message = `${amount} at the vault of the instance ${vault.id} has no record, and so no exit without the TO: register it with \`bsad deposit --strays\``
      await alerts.raise({ key, severity: 'critical', message })
    })
  }

  /** Makes these the only alerts of their kind. */
  async #announce(kind: string, warnings: KeyedWarning[]): Promise<void> {
    const { alerts } = this.#context
    const keys = new Set(warnings.map(({ key }) => `${kind}/${key}`))
    for (const warning of warnings) await alerts.raise({ ...warning, key: `${kind}/${warning.key}` })
    for (const { key } of alerts.list())
      if (key.startsWith(`${kind}/`) && !keys.has(key)) await alerts.clear(key)
  }

  #outlookOf(): Outlook {
    const { registry, settings } = this.#context
    const ids = new Set(this.#parts.stakes.list().map(({ instanceId }) => instanceId))
    const instances = [...ids].map((id) => readInstance(this.#parts.ownership.tweakDataOf(id) as string))
    return {
      instances,
      governance: registry.governance(),
      preset: settings.preset,
      now: nowOf(this.#context),
    }
  }
}
