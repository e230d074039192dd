/** Asking the AOs whether they could resolve a dispute now. */
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { z } from 'zod'
import * as ao from '../../../protocol/api/oracle.ts'
import type { VersionExpiry } from '../../../protocol/enclave/expiry.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Hex, XOnlyKey } from '../../../protocol/units.ts'
import type { DepositorConfig } from '../config.ts'
import type { Context } from '../context.ts'
import { problemOf } from '../tasks/retries.ts'
import { within } from '../tasks/timeout.ts'
import { type AttestedVersions, expiryOf } from './versions.ts'

type Answer = z.output<typeof ao.status.result>

/** What is known of an AO that answered. Its expiry is 0 if the registry does not list its version. */
export interface OracleView extends VersionExpiry {
  key: XOnlyKey
  pcr0: Hex
  pcr8: Hex
  /** Why it cannot resolve a dispute now, as the end of a sentence that begins with the AO. */
  problem?: string
}

/** The AOs that gave an attested status, and why each other one did not. */
export interface Readings {
  answered: OracleView[]
  /** `key` is the AO's own word for who it is, if it answered at all. */
  failures: { key?: XOnlyKey; message: string; declines?: string }[]
}

const busyTries = 3
const busyWaitMs = 500

async function ask(context: Context, url: string, nonce: Hex): Promise<Answer> {
  for (let tries = 1; ; tries++) {
    try {
      return await context.peer(url).call(ao.status, { nonce })
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind !== 'limit' || tries === busyTries) throw error
      await sleep(busyWaitMs * tries, undefined, { signal: context.signal })
    }
  }
}

const declineOf = ({ slot, reason }: NonNullable<Answer['declined']>): string =>
  `declines the TO's checkpoint at slot ${slot}, saying ${JSON.stringify(reason)}`

function unpinned(config: DepositorConfig, { pcr0, pcr8 }: OracleView): string | undefined {
  for (const [name, value, setting] of [
    ['PCR0', pcr0, 'oracle_pcr0s'],
    ['PCR8', pcr8, 'oracle_pcr8s'],
  ] as const)
    if (config[setting].length > 0 && !config[setting].includes(value))
      return `runs an image with the ${name} ${value}, which plugins.depositor-watch.${setting} does not list`
  return undefined
}

async function verify(
  context: Context,
  attested: AttestedVersions,
  { key, attestation, schedule, declined }: Answer,
  nonce: Hex,
): Promise<OracleView> {
  const { settings, registry, config } = context
  if (!attestation) throw new Refusal('unavailable', 'its enclave does not answer')
  // Loaded late: a node with no deposits never needs the X.509 library.
  const { verifyIdentity, verifySchedule, verifyStatus } = await import(
    '../../../protocol/enclave/attested.ts'
  )
  if (!key) throw new Refusal('unavailable', 'its enclave holds no key')

  // The status shows only that an enclave holds the key. The listed identity shows that it was born in one,
  // and under which certificate. A key that the registry has since dropped goes on serving its vaults.
  const { oracles, versions } = registry.governance()
  const listed = oracles.find((oracle) => oracle.key === key)
  const trust = { root: settings.nitroRoot, chainId: settings.chainId, registry: settings.registry, key }
  const pcr8 = listed ? verifyIdentity(listed.attestation, { ...trust, pcr8: null, versions }).pcr8 : null
  const status = verifyStatus(attestation, { ...trust, pcr8, nonce })
  const { pcr0, finalized } = status
  const image = { pcr0, forks: verifySchedule(schedule, status, trust) }
  const reached = finalized?.blockTime ?? status.time
  await attested.note(key, image, reached)

  const view = { key, pcr0, pcr8: status.pcr8, ...expiryOf(context, image, reached) }
  const stranger = unpinned(config, view)
  if (stranger) return { ...view, problem: stranger }
  if (declined) return { ...view, problem: declineOf(declined) }
  if (!finalized) return { ...view, problem: 'is out of sync: it needs a checkpoint' }
  const lag = (registry.view().finalized?.timestamp ?? 0) - finalized.blockTime
  if (lag > config.oracle_lag_seconds)
    return {
      ...view,
      problem: `is out of sync: it is more than ${config.oracle_lag_seconds} s behind Ethereum`,
    }
  return view
}

/** Asks every configured AO for its status over a new nonce, and verifies it. */
export async function readOracles(
  context: Context,
  versions: AttestedVersions,
  timeoutMs = 60_000,
): Promise<Readings> {
  const readings: Readings = { answered: [], failures: [] }
  const reads = context.config.oracle_urls.map(async (url) => {
    const nonce = randomBytes(32).toString('hex')
    let answer: Answer | undefined
    try {
      answer = await within(timeoutMs, 'it', ask(context, url, nonce))
      return await verify(context, versions, answer, nonce)
    } catch (error) {
      // Whatever one AO's answer sets off, the others still count.
      if (!(error instanceof Refusal)) context.logger.error({ err: error }, 'reading an AO failed')
      return {
        key: answer?.key ?? undefined,
        message: `the AO at ${new URL(url).origin}: ${problemOf(error)}`,
        // An enclave with no checkpoint cannot open its key, so a decline usually comes with no proof of one.
        declines: answer?.declined ? declineOf(answer.declined) : undefined,
      }
    }
  })
  for (const read of await Promise.all(reads)) {
    if ('pcr0' in read) readings.answered.push(read)
    else readings.failures.push(read)
  }
  return readings
}
