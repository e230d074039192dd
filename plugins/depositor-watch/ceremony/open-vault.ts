import type { z } from 'zod'
import * as to from '../../../protocol/api/operator.ts'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { maxCeremonyDeposits } from '../../../protocol/covenant/ceremony.ts'
import { minimumDeposit } from '../../../protocol/covenant/covenant.ts'
import { checkInstance, encodeInstance } from '../../../protocol/covenant/instance.ts'
import { exitTime } from '../../../protocol/covenant/presets.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { Address } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import { type Context, operatorOf, payoutScriptOf } from '../context.ts'
import type * as methods from '../methods.ts'
import type { FundingCheck } from '../trust/funding-check.ts'
import { checkRanges } from './ranges.ts'

/** Settles a vault's terms with the TO and the AOs. */
export async function openVault(
  context: Context,
  { ownership, fundingCheck }: { ownership: Ownership; fundingCheck: FundingCheck },
  asked: z.output<typeof methods.open.params>,
): Promise<z.input<typeof methods.open.result>> {
  const { config, settings } = context
  const { preset, network } = settings
  const account = ownership.accountOf(asked.account)
  const returnScript = payoutScriptOf(context, asked.returnAddress)
  const depositorKey = asked.depositorKey ?? ownership.own?.key
  if (!depositorKey) throw new InvalidInputError("this node has no keys: give the wallet's depositorKey")
  if (config.oracle_urls.length === 0)
    throw new InvalidInputError('a vault needs an AO: set plugins.depositor-watch.oracle_urls')

  const [terms, readings] = await Promise.all([
    operatorOf(context).call(to.terms, {}),
    fundingCheck.readOracles(),
  ])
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
  const oracles = await fundingCheck.requireWith(instance, readings)

  const vault = vaultOf(encodeInstance(instance))
  await ownership.addVault(vault.id, vault.tweakData)
  const { script } = vault.tree('VA')
  const { adapters, sources } = context.registry.governance()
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
