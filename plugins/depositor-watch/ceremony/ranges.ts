/** The TO's limits on an instance, checked before anything is signed. Pure. */
import type { z } from 'zod'
import type * as to from '../../../protocol/api/operator.ts'
import type { Instance } from '../../../protocol/covenant/instance.ts'
import { InvalidInputError } from '../../../protocol/errors.ts'

/** Refuses an instance that the TO would not register. A TO of the first release sets only one end of each range. */
export function checkRanges(instance: Instance, terms: z.output<typeof to.terms.result>): void {
  const ranges = [
    ['t1', 'blocks', 't1_blocks', terms.minT1, terms.maxT1],
    ['t2', 'blocks', 't2_blocks', terms.minT2, terms.maxT2],
    ['hopFee', 'sats', 'hop_fee_sats', terms.minHopFee, terms.maxHopFee],
  ] as const
  for (const [name, unit, setting, least = 0, most = Number.POSITIVE_INFINITY] of ranges) {
    const value = instance[name]
    if (value >= least && value <= most) continue
    const bound = value < least ? `below the least of ${least}` : `above the most of ${most}`
    throw new InvalidInputError(
      `the instance has a ${name} of ${value} ${unit}, ${bound} that the TO takes: ask for another, or set plugins.depositor-watch.${setting}`,
    )
  }
  const unwanted = instance.oracleKeys.find((key) => !terms.oracleKeys.includes(key))
  if (unwanted) throw new InvalidInputError(`the AO key ${unwanted} is not accepted by the TO`)
  if (instance.operatorKey !== terms.operatorKey)
    throw new InvalidInputError('the TO has changed its key since this vault was opened: open a new one')
}
