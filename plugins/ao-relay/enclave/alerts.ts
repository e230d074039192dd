/** The relay's alerts about its enclave. Each stands until its cause is gone. */
import type { Alert } from '../../../daemon/plugin.ts'
import { meetsDeploymentCriterion } from '../../../protocol/covenant/availability.ts'
import type { VersionExpiry } from '../../../protocol/enclave/expiry.ts'
import type { Hex, Seconds, XOnlyKey } from '../../../protocol/units.ts'
import type { Context } from './client.ts'

/** The steps of bringing an enclave up, in order, and how each one's failure is told. */
const stages = {
  enclave: { severity: 'critical', says: 'the enclave cannot be used' },
  approval: { severity: 'critical', says: 'the enclave is given neither credentials nor the identity' },
  checkpoint: { severity: 'critical', says: 'the enclave has no view of Ethereum' },
  sync: { severity: 'warning', says: 'the enclave is out of sync' },
  identity: { severity: 'critical', says: 'the AO key is not ready' },
} as const
/** One of the steps. It is also the key of its alert. */
export type Stage = keyof typeof stages

/** Raises an alert, or with no message clears it. */
export function setAlert(
  { alerts }: Context,
  alert: Omit<Alert, 'since' | 'message'>,
  message: string | false | undefined | null,
): Promise<void> {
  return message ? alerts.raise({ ...alert, message }) : alerts.clear(alert.key)
}

/** Tells of the stages that were tried. The alert of one that was not reached stays as it is. */
export async function report(
  context: Context,
  problems: Map<Stage, string | undefined>,
  declined: { slot: number } | null,
): Promise<void> {
  for (const [key, problem] of problems) {
    const { severity, says } = stages[key]
    await setAlert(context, { key, severity }, problem && `${says}: ${problem}`)
  }
  await setAlert(
    context,
    { key: 'declined', severity: 'warning' },
    declined && `depositors are told that this AO declines the checkpoint at slot ${declined.slot}`,
  )
}

/** What is wrong with a version. With any problem it fails the deployment criterion. */
export interface VersionProblem {
  severity: Alert['severity']
  message: string
}

function versionProblem(pcr0: Hex, end: VersionExpiry | null, t3: Seconds): VersionProblem | undefined {
  const problem = (severity: Alert['severity'], says: string): VersionProblem => ({
    severity,
    message: `the enclave's version ${pcr0} ${says}`,
  })
  if (!end) return problem('critical', 'is not listed in the registry, so it signs nothing')
  const { expiry, cause } = end
  const now = Date.now() / 1000
  const date = new Date(expiry * 1000).toISOString()
  if (meetsDeploymentCriterion({ expiry, now, t3 })) return undefined
  if (cause) {
    return expiry <= now
      ? problem('critical', `${cause}, and counts as expired since ${date}: upgrade it`)
      : problem('warning', `${cause}, so it expires at ${date}, within T3: upgrade it before then`)
  }
  if (expiry <= now) return problem('critical', `expired at ${date}, so it signs nothing`)
  return problem('warning', `expires at ${date}, within T3: upgrade it, or have the TO extend it`)
}

/** Tells of a version that is unlisted or near its expiry, and of a key that the TO has not accepted. */
export async function reportTerms(
  context: Context,
  { pcr0, end, key }: { pcr0: Hex; end: VersionExpiry | null; key?: XOnlyKey },
): Promise<VersionProblem | undefined> {
  const governance = context.registry.view().finalized && context.registry.governance()
  const problem = versionProblem(pcr0, end, governance?.t3 ?? 0)
  await setAlert(context, { key: 'version', severity: problem?.severity ?? 'info' }, problem?.message)
  if (!governance || !key) return problem
  await setAlert(
    context,
    { key: 'unaccepted', severity: 'info' },
    !governance.oracles.some((oracle) => oracle.key === key) &&
      `the registry does not list the AO key ${key}, so no new instance can use it`,
  )
  return problem
}
