/** How much an AO must be online, which versions its operator should run, and how long a depositor may rely on one. */
import { InvalidInputError } from '../errors.ts'
import type { Blocks, Seconds, UnixTime } from '../units.ts'
import { exitTime, type Preset, slowBlockTime } from './presets.ts'

/** An instance's two timelocks. */
interface Timelocks {
  t1: Blocks
  t2: Blocks
}

/** A fast block: a quarter below the target. An AO's window is shortest when blocks come quickly. */
export const fastBlockTime: Seconds = 450

/** Shares of time, from 0 to 1, that an AO's uptime must exceed. */
export interface Uptime {
  /** To resolve every dispute: `(T3 − (T2 − t_op)) / T3`. */
  disputes: number
  /** To keep its own checkpoint within the weak-subjectivity period: `t_check / WSP`. */
  checkpoints: number
  /** The greater of the two. */
  required: number
  /** The longest single outage that breaks neither. A share alone does not say this, and it is what loses money. */
  longestOutage: Seconds
}

/** The uptime that an AO owes an instance. Refuses times with which no uptime would do. */
export function requiredUptime(times: {
  t2: Blocks
  t3: Seconds
  /** `t_op`: from seeing a dispute to its resolution's confirmation. */
  resolveTime: Seconds
  /** `t_check`: to catch up with Ethereum and attest a checkpoint. */
  checkTime: Seconds
  weakSubjectivityPeriod: Seconds
}): Uptime {
  const { t3, resolveTime, checkTime, weakSubjectivityPeriod } = times
  const t2 = times.t2 * fastBlockTime
  if (resolveTime >= t2) {
    throw new InvalidInputError(`a resolution takes ${resolveTime} s, and t2 may pass in ${t2} s`)
  }
  if (t3 <= t2) throw new InvalidInputError(`T3 (${t3} s) must be longer than t2 (${t2} s)`)
  if (checkTime >= weakSubjectivityPeriod) {
    throw new InvalidInputError(
      `a checkpoint takes ${checkTime} s, and the weak-subjectivity period is ${weakSubjectivityPeriod} s`,
    )
  }
  const disputes = (t3 - (t2 - resolveTime)) / t3
  const checkpoints = checkTime / weakSubjectivityPeriod
  return {
    disputes,
    checkpoints,
    required: Math.max(disputes, checkpoints),
    longestOutage: Math.min(t2 - resolveTime, weakSubjectivityPeriod - checkTime),
  }
}

/** The deployment criterion: an operator starts a version only if it outlasts T3. */
export function meetsDeploymentCriterion(version: { expiry: UnixTime; t3: Seconds; now: UnixTime }): boolean {
  return version.expiry - version.now > version.t3
}

/** The upgrade criterion: an operator moves only to a version that expires later than the one it runs. */
export function meetsUpgradeCriterion(expiries: { running: UnixTime; next: UnixTime }): boolean {
  return expiries.next > expiries.running
}

/** The last moment to start an exit that must be over by `end`: an AO version's expiry, or a queued change's maturity. */
export function lastSafeExit(end: UnixTime, timelocks: Timelocks, preset: Preset): UnixTime {
  return end - exitTime(timelocks, preset)
}

/** The last moment by which the unbond of that exit must have confirmed. */
export function lastSafeUnbond(end: UnixTime, { t1, t2 }: Timelocks): UnixTime {
  return end - (t1 + t2) * slowBlockTime
}

/** Whether a depositor may join with an AO: both T3 and the AO's version outlast a whole exit. */
export function isSafeToJoin(
  terms: Timelocks & { t3: Seconds; expiry: UnixTime; now: UnixTime },
  preset: Preset,
): boolean {
  return exitTime(terms, preset) < terms.t3 && terms.now < lastSafeExit(terms.expiry, terms, preset)
}
