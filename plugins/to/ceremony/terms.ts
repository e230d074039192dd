/** What the TO admits. The same checks run when a deposit is registered, and again before it is minted against. */

import type { z } from '../../../daemon/plugin.ts'
import { InvalidInputError } from '../../../daemon/plugin.ts'
import {
  checkOraclesAccepted,
  checkTerms,
  type Instance,
  minimumDeposit,
  type Sats,
} from '../../../protocol/index.ts'
import type { terms } from '../methods.ts'
import type { Operator } from '../operator.ts'

type Party = Pick<Operator, 'key' | 'settings' | 'config' | 'registry'>

/** The TO's own ranges, within its network's. */
function rangesOf({
  settings: { preset },
  config,
}: Pick<Party, 'settings' | 'config'>): Record<'t1' | 't2' | 'hopFee', [least: number, most: number]> {
  return {
    t1: [Math.max(preset.minT1, config.min_t1_blocks ?? 0), config.max_t1_blocks],
    t2: [Math.max(preset.minT2, config.min_t2_blocks ?? 0), config.max_t2_blocks],
    hopFee: [
      config.min_hop_fee_sats,
      Math.min(preset.maxHopFee, config.max_hop_fee_sats ?? preset.maxHopFee),
    ],
  }
}

/** Refuses settings under which no instance could be admitted. */
export function checkRanges(party: Pick<Party, 'settings' | 'config'>): void {
  for (const [name, [least, most]] of Object.entries(rangesOf(party)))
    if (least > most)
      throw new InvalidInputError(
        `[plugins.to] admits no ${name}: its least, ${least}, is above its most, ${most}`,
      )
}

/** What `to.terms` publishes. */
export function termsOf(party: Party): z.input<typeof terms.result> {
  const { t1, t2, hopFee } = rangesOf(party)
  return {
    operatorKey: party.key,
    oracleKeys: party.registry.governance().oracles.map(({ key }) => key),
    ...{ minT1: t1[0], maxT1: t1[1], minT2: t2[0], maxT2: t2[1], minHopFee: hopFee[0], maxHopFee: hopFee[1] },
    minDeposit: Math.max(party.config.min_deposit_sats, minimumDeposit(hopFee[0])),
    maxDeposits: party.config.max_ceremony_deposits,
  }
}

/** Refuses an instance, or a deposit of one of these amounts, that the TO does not take today. */
export function checkAdmission(party: Party, instance: Instance, amounts: Sats[]): void {
  const { key, settings, registry, config } = party
  const governance = registry.governance()
  if (instance.operatorKey !== key)
    throw new InvalidInputError(`the instance's operatorKey is not this TO's, which is ${key}`)
  checkTerms(instance, settings)
  for (const [name, [least, most]] of Object.entries(rangesOf(party))) {
    const value = instance[name as keyof ReturnType<typeof rangesOf>]
    if (value < least || value > most)
      throw new InvalidInputError(
        `the instance has a ${name} of ${value}, and this TO takes ${least} to ${most}`,
      )
  }
  checkOraclesAccepted(instance, governance)
  const cap = governance.limits?.mintPerDay
  for (const amount of amounts) {
    if (amount < config.min_deposit_sats)
      throw new InvalidInputError(
        `this TO takes no deposit below ${config.min_deposit_sats} sats, and one has ${amount}`,
      )
    if (cap && amount > cap)
      throw new InvalidInputError(
        `the registry mints at most ${cap} sats a day, and one deposit has ${amount}`,
      )
  }
}
