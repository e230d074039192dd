/** What a holder must be told. Pure. */
import type { Alert } from '../../../daemon/plugin.ts'
import { fastBlockTime, lastSafeExit } from '../../../protocol/covenant/availability.ts'
import type { Instance } from '../../../protocol/covenant/instance.ts'
import { mintConfirmations, type Preset } from '../../../protocol/covenant/presets.ts'
import { type Governance, isReleased } from '../../../protocol/registry/records.ts'
import { formatAmount } from '../../../protocol/text.ts'
import type { Height, Seconds, UnixTime, XOnlyKey } from '../../../protocol/units.ts'
import { confirmationsOf, type Facts, lastBurnOf, type Prospect, timeoutOf } from '../decide.ts'
import type { OracleView } from '../trust/oracles.ts'

/** An alert without its place. */
export type Warning = Pick<Alert, 'severity' | 'message' | 'lastSafeExit'>
/** A warning with the key of its alert. */
export type KeyedWarning = Warning & { key: string }

const critical = (message: string): Warning => ({ severity: 'critical', message })
const warning = (message: string): Warning => ({ severity: 'warning', message })
/** A time, for people. */
export const dateOf = (time: UnixTime): string => new Date(time * 1000).toISOString().replace('.000', '')

/** What is wrong with one deposit's coin, as the end of a sentence that begins with the deposit. */
export function moveWarningOf(
  facts: Facts,
  { height, now, prospect }: { height: Height; now: UnixTime; prospect: Prospect },
): Warning | undefined {
  const { record, trail } = facts
  const { status } = record
  const { position } = trail
  if (trail.mismatch) return critical('names a coin with another script or amount than its record says')
  if (status === 'SpentOnRebalance') {
    if (position === 'spent' || position === 'unknown') return undefined
    const excess = `; the ${formatAmount(record.overSeizure)} over-seized comes back by a split, or else by redeeming`
    return warning(`is given up to the TO in a rebalance${record.overSeizure > 0 ? excess : ''}`)
  }
  if (status === 'Active') {
    if (prospect === 'lost' && position === 'unknown')
      return warning('is the remainder of a split that lost: surrender it, then redeem its tokens')
    if (prospect === 'lost')
      return critical('is lost to the TO: do not withdraw it; surrender it, then redeem its tokens')
    if (position === 'spent')
      return warning('is back at its return address, but still Active: withdraw it to settle')
    // One block of slack, since the TO's bitcoind may be ahead of ours.
    const shallow = position === 'VA' && confirmationsOf(trail.height, height) < mintConfirmations - 1
    if (!record.parent && (position === 'unknown' || shallow))
      return critical(
        'is minted against, but its funding is missing or shallow, as after a reorg: do not withdraw it yet',
      )
  }
  if (position === 'UTA' && !isReleased(status)) {
    return {
      ...critical(
        `was unbonded while ${status}, not by this node: withdraw it now, or the TO will challenge and keep it`,
      ),
      lastSafeExit: now,
    }
  }
  if (position !== 'UCA' && position !== 'RCA') return undefined
  const resolution = `an AO must return it by block ${timeoutOf(facts) - 1}`
  const move = position === 'UCA' ? 'challenged' : 'rebalanced without cause'
  if (isReleased(status)) return critical(`was ${move} though ${status}: ${resolution}`)
  const lastBurn = lastBurnOf(facts)
  const advice = position === 'UCA' ? `withdraw it by block ${lastBurn}, and then ${resolution}` : resolution
  return {
    ...critical(`was ${move} while ${status}: ${advice}`),
    lastSafeExit: now + (lastBurn - height) * fastBlockTime,
  }
}

/** What the warnings about the registry and the AOs are reckoned from. */
export interface Outlook {
  /** The instances that hold coins of ours. */
  instances: Instance[]
  governance: Pick<Governance, 'queue'>
  preset: Preset
  now: UnixTime
}

const withExit = (key: string, what: string, moment: UnixTime, now: UnixTime): KeyedWarning => ({
  key,
  severity: moment <= now ? 'critical' : 'warning',
  message: `${what}; the last safe moment to exit ${moment <= now ? 'was' : 'is'} ${dateOf(moment)}`,
  lastSafeExit: moment,
})

/** One warning for each queued change. */
export function queueWarningsOf({ instances, governance, preset, now }: Outlook): KeyedWarning[] {
  if (instances.length === 0) return []
  return governance.queue.map(({ id, detail, maturesAt }) => {
    const moment = Math.min(...instances.map((instance) => lastSafeExit(maturesAt, instance, preset)))
    return withExit(String(id), `a change is queued for ${dateOf(maturesAt)}: ${detail}`, moment, now)
  })
}

/** One warning for each AO that is offline, unable to decide, or near its expiry. A vault is safe while any of its AOs is well. */
export function oracleWarningsOf(
  outlook: Outlook,
  oracles: OracleView[],
  notice: Seconds,
  failures: { key?: XOnlyKey; declines?: string }[] = [],
): KeyedWarning[] {
  const { instances, preset, now } = outlook
  const viewOf = (key: XOnlyKey): OracleView | undefined => oracles.find((oracle) => oracle.key === key)
  const expiryOf = (key: XOnlyKey): UnixTime => viewOf(key)?.expiry ?? 0
  const causeOf = (key: XOnlyKey): string => (viewOf(key)?.cause ? `, as it ${viewOf(key)?.cause}` : '')
  const faultOf = (key: XOnlyKey): string | undefined => {
    const view = viewOf(key)
    const declines = failures.find((failure) => failure.key === key)?.declines
    if (!view)
      return declines ?? 'is offline, gives no valid attestation, or is at none of the configured oracle_urls'
    if (view.expiry > now) return view.problem
    return `runs a version that has expired${causeOf(key) || ' or is not listed'}`
  }
  const protectedUntil = (instance: Instance): UnixTime =>
    Math.max(0, ...instance.oracleKeys.filter((key) => !faultOf(key)).map(expiryOf))

  return [...new Set(instances.flatMap(({ oracleKeys }) => oracleKeys))].flatMap((key) => {
    const served = instances.filter(({ oracleKeys }) => oracleKeys.includes(key))
    const nearExpiry = served.some(
      (instance) => lastSafeExit(expiryOf(key), instance, preset) <= now + notice,
    )
    const fault =
      faultOf(key) ?? (nearExpiry && `runs a version that expires at ${dateOf(expiryOf(key))}${causeOf(key)}`)
    if (!fault) return []
    const what = `the AO ${key} ${fault}`
    if (served.some((instance) => protectedUntil(instance) === 0))
      return [
        {
          key,
          ...critical(`${what}, and no other AO protects the vault: it rests on the TO's honesty`),
          lastSafeExit: now,
        },
      ]
    const moment = Math.min(
      ...served.map((instance) => lastSafeExit(protectedUntil(instance), instance, preset)),
    )
    return [withExit(key, what, moment, now)]
  })
}
