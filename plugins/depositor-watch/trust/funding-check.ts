import { lastSafeExit } from '../../../protocol/covenant/availability.ts'
import { checkHorizon, checkOraclesAccepted, checkTerms } from '../../../protocol/covenant/ceremony.ts'
import type { Instance } from '../../../protocol/covenant/instance.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import { type Context, nowOf, requireSynced } from '../context.ts'
import { dateOf } from '../warnings/decide.ts'
import { type OracleView, type Readings, readOracles } from './oracles.ts'
import type { RegistryCheck } from './registry-check.ts'
import type { AttestedVersions } from './versions.ts'

interface Parts {
  registryCheck: RegistryCheck
  versions: AttestedVersions
}

/** The checks that come before any funding: the terms, the AOs and the registry. */
export class FundingCheck {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Refuses unless an exit from this instance, started now, is protected to its end. Each AO is asked anew. */
  async require(instance: Instance, records?: DepositRecord[]): Promise<void> {
    await this.requireWith(instance, await this.readOracles(), records)
  }

  readOracles(): Promise<Readings> {
    return readOracles(this.#context, this.#parts.versions)
  }

  /** The same, from answers that are at hand. Gives the instance's AOs. Ethereum is asked last, and only if all else is well. */
  async requireWith(
    instance: Instance,
    { answered, failures }: Readings,
    records: DepositRecord[] = [],
  ): Promise<OracleView[]> {
    const { settings, registry } = this.#context
    requireSynced(this.#context, { fresh: true })
    const governance = registry.governance()
    checkTerms(instance, settings)
    checkOraclesAccepted(instance, governance)
    for (const key of instance.oracleKeys) {
      const oracle = answered.find((view) => view.key === key)
      const failure = failures.find((failed) => failed.key === key) ?? failures.find((failed) => !failed.key)
      const absent = `gave no attested status (${failure?.message ?? 'it is at none of the configured oracle_urls'})`
      const problem = oracle ? oracle.problem : absent
      if (problem) throw new Refusal('unavailable', `the AO ${key} ${problem}`)
    }
    const now = nowOf(this.#context)
    checkHorizon(instance, { preset: settings.preset, governance, now, running: answered })
    const oracles = answered.filter(({ key }) => instance.oracleKeys.includes(key))
    for (const { key, expiry, cause } of oracles)
      if (cause && lastSafeExit(expiry, instance, settings.preset) <= now)
        throw new InvalidInputError(
          `the version of the AO ${key} ${cause}, so it expires at ${dateOf(expiry)}, before an exit could end`,
        )
    await this.#parts.registryCheck.require({
      instances: [instance],
      records,
      pcr0s: oracles.map(({ pcr0 }) => pcr0),
    })
    return oracles
  }
}
