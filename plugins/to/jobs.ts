/** The TO's Bitcoin transactions, as jobs for the broadcaster. A deposit has one job at a time. */

import type { Deposit, Job } from '../../daemon/plugin.ts'
import type { Height, Script, Signature, Spend } from '../../protocol/index.ts'
import { keyOf, type Operator, sign } from './operator.ts'

/** The kinds of job that a deposit can have. */
export const jobNames = ['challenge', 'rebalance', 'split', 'claim', 'refund'] as const
/** One of {@link jobNames}. */
export type JobName = (typeof jobNames)[number]

/** The id of a deposit's job. */
export const jobId = (name: JobName, { record }: Deposit): string => `${name}:${record.id}`

/** A challenge, a rebalance or a split, signed last by the TO. A split is bumped from its output to the reserves. */
export async function cosignedJob(
  operator: Operator,
  name: 'challenge' | 'rebalance' | 'split',
  deposit: Deposit,
  {
    spend,
    depositor,
    deadline,
    reserves,
  }: { spend: Spend; depositor: Signature; deadline?: Height; reserves?: Script },
): Promise<Job> {
  const kept = reserves && operator.reservesKeys.get(reserves)
  return {
    kind: 'anchored',
    id: jobId(name, deposit),
    hex: spend.complete({ depositor, operator: await sign(operator, deposit.covenant, spend) }),
    fee: spend.fee,
    anchor: kept ? { vout: 1, key: kept, keep: true } : { vout: 1, key: keyOf(operator, deposit.covenant) },
    deadline,
    atStake: deposit.record.amount,
  }
}

/** The spend after t2. A claim's coin backs tokens, so fee coins pay for it. */
export function timeoutJob(operator: Operator, name: 'claim' | 'refund', deposit: Deposit): Job {
  const { coin, leaf, sequence } = deposit.covenant.timeout(deposit.trail.position === 'UCA' ? 'UCA' : 'RCA')
  return {
    kind: 'sweep',
    id: jobId(name, deposit),
    coin,
    leaf,
    sequence,
    key: keyOf(operator, deposit.covenant),
    ...(name === 'claim'
      ? { to: operator.reserves, whole: true }
      : { to: deposit.covenant.instance.returnScript }),
    atStake: coin.amount,
  }
}
