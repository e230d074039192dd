/** A vault's terms: choosing them, and the checks that come before any funding. */
import type { z } from 'zod'
import * as to from '../../protocol/api/operator.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { lastSafeExit } from '../../protocol/covenant/availability.ts'
import {
  checkHorizon,
  checkOraclesAccepted,
  checkTerms,
  maxCeremonyDeposits,
} from '../../protocol/covenant/ceremony.ts'
import { minimumDeposit } from '../../protocol/covenant/covenant.ts'
import { checkInstance, encodeInstance, type Instance } from '../../protocol/covenant/instance.ts'
import { exitTime } from '../../protocol/covenant/presets.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { DepositRecord } from '../../protocol/registry/records.ts'
import type { Address } from '../../protocol/units.ts'
import { checkRanges } from './ceremony/ranges.ts'
import { accountOf, type Holder, nowOf, operatorOf, payoutScriptOf, requireSynced } from './holder.ts'
import type * as methods from './methods.ts'
import { type Readings, readOracles } from './oracles.ts'
import { dateOf, type OracleView } from './warnings.ts'

/** Gives the instance's AOs. Ethereum is asked last, and only if all else is well. */
async function checkAgainst(
  holder: Holder,
  instance: Instance,
  { answered, failures }: Readings,
  records: DepositRecord[] = [],
): Promise<OracleView[]> {
  const { settings, registry } = holder.context
  requireSynced(holder, { fresh: true })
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
  const now = nowOf(holder)
  checkHorizon(instance, { preset: settings.preset, governance, now, running: answered })
  const oracles = answered.filter(({ key }) => instance.oracleKeys.includes(key))
  for (const { key, expiry, cause } of oracles)
    if (cause && lastSafeExit(expiry, instance, settings.preset) <= now)
      throw new InvalidInputError(
        `the version of the AO ${key} ${cause}, so it expires at ${dateOf(expiry)}, before an exit could end`,
      )
  await holder.registryCheck.require({
    instances: [instance],
    records,
    pcr0s: oracles.map(({ pcr0 }) => pcr0),
  })
  return oracles
}

/** Refuses unless an exit from this instance, started now, is protected to its end. Each AO is asked anew. */
export async function checkSafeToFund(
  holder: Holder,
  instance: Instance,
  records?: DepositRecord[],
): Promise<void> {
  await checkAgainst(holder, instance, await readOracles(holder), records)
}

/** Settles a vault's terms with the TO and the AOs. */
export async function openVault(
  holder: Holder,
  asked: z.output<typeof methods.open.params>,
): Promise<z.input<typeof methods.open.result>> {
  const { config, settings } = holder.context
  const { preset, network } = settings
  const account = accountOf(holder, asked.account)
  const returnScript = payoutScriptOf(holder, asked.returnAddress)
  const depositorKey = asked.depositorKey ?? holder.own?.key
  if (!depositorKey) throw new InvalidInputError("this node has no keys: give the wallet's depositorKey")
  if (config.oracle_urls.length === 0)
    throw new InvalidInputError('a vault needs an AO: set plugins.depositor-watch.oracle_urls')

  const [terms, readings] = await Promise.all([operatorOf(holder).call(to.terms, {}), readOracles(holder)])
  // Leaving out an AO that is down would weaken the vault for good, so that is the caller's choice to make.
  if (!asked.oracleKeys && readings.failures[0])
    throw new Refusal('unavailable', readings.failures[0].message)
  const instance = checkInstance({
    chainId: settings.chainId,
    registry: settings.registry,
    account,
    t1: asked.t1 ?? config.t1_blocks ?? Math.max(preset.minT1, terms.minT1),
    t2: asked.t2 ?? config.t2_blocks ?? Math.max(preset.minT2, terms.minT2),
    hopFee: asked.hopFee ?? config.hop_fee_sats,
    depositorKey,
    operatorKey: terms.operatorKey,
    oracleKeys: asked.oracleKeys ?? [...new Set(readings.answered.map(({ key }) => key))],
    returnScript,
  })
  checkRanges(instance, terms)
  const oracles = await checkAgainst(holder, instance, readings)

  const vault = vaultOf(encodeInstance(instance))
  await holder.vaults.set(vault.id, vault.tweakData)
  const { script } = vault.tree('VA')
  const { adapters, sources } = holder.context.registry.governance()
  return {
    instanceId: vault.id,
    instance,
    vaultAddress: addressOf(script, network),
    vaultScript: script,
    returnAddress: addressOf(returnScript, network),
    minDeposit: Math.max(terms.minDeposit, minimumDeposit(instance.hopFee)),
    maxDeposits: Math.min(terms.maxDeposits, maxCeremonyDeposits),
    exitSeconds: exitTime(instance, preset),
    oracles: oracles.map(({ key, pcr0, pcr8, expiry }) => ({ key, pcr0, pcr8, expiry })),
    adapters: adapters.map((adapter) => ({ adapter, source: sources[adapter] as Address })),
  }
}
