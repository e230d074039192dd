/** How anybody checks what an AO's enclave has attested. Each function refuses with its cause. */
import { AttestationError, isUnmeasured } from '../attestation/document.ts'
import { verifyDocument } from '../attestation/verify.ts'
import { fromHex } from '../bytes.ts'
import type { RegistryId, VersionRecord } from '../registry/records.ts'
import type { Hex, UnixTime, XOnlyKey } from '../units.ts'
import type { AttestedFork } from './expiry.ts'
import type { Decision, Dispute } from './messages.ts'
import { decisionHashOf, decodeStatement, type Statement, type StatementKind } from './statement.ts'

/** Whose word the verifier takes, and about which registry. */
export interface Trust extends RegistryId {
  /** The SHA-256 of the Nitro root certificate. */
  root: Hex
  /**
   * The measurement of the TO's release certificate. Whoever holds the certificate that an AO runs under can
   * release an image that reads its key, so the TO must always give this. Null takes any signed image.
   */
  pcr8: Hex | null
}

/** A statement, and the image that made it. */
export type Attested<Kind extends StatementKind> = Statement<Kind> & {
  pcr0: Hex
  pcr8: Hex
  /** The enclave's clock. */
  time: UnixTime
  nonce: Hex | null
}

/** What more a document tells of the enclave that made it. */
export interface Origin {
  pcr1: Hex
  /** Names one run of one enclave. */
  moduleId: string
}

/** Verifies a genuine document of a signed image, not in debug mode, that speaks of this registry. */
export function verifyStatement<Kind extends StatementKind>(
  kind: Kind,
  attestation: Hex,
  trust: Trust,
): Attested<Kind> {
  return verifyWithOrigin(kind, attestation, trust).said
}

/** Like {@link verifyStatement}, for whoever chooses which images may run. */
export function verifyWithOrigin<Kind extends StatementKind>(
  kind: Kind,
  attestation: Hex,
  trust: Trust,
): Origin & { said: Attested<Kind> } {
  const { debug, pcrs, userData, timestamp, nonce, moduleId } = verifyDocument(
    fromHex(attestation),
    trust.root,
  )
  const { 0: pcr0 = '', 1: pcr1 = '', 8: pcr8 = '' } = pcrs
  if (debug) throw new AttestationError('is from an enclave in debug mode')
  if (isUnmeasured(pcr8)) throw new AttestationError('is from an unsigned image')
  if (trust.pcr8 !== null && pcr8 !== trust.pcr8)
    throw new AttestationError(`is from an image signed by another certificate, with PCR8 ${pcr8}`)
  const statement = decodeStatement(kind, userData)
  const { chainId, registry } = statement as RegistryId
  if (chainId !== trust.chainId) throw new AttestationError(`is for chain ${chainId}, not ${trust.chainId}`)
  if (registry !== trust.registry)
    throw new AttestationError(`is for the registry ${registry}, not ${trust.registry}`)
  return { pcr1, moduleId, said: { ...statement, pcr0, pcr8, time: Math.floor(timestamp / 1000), nonce } }
}

/** Refuses what was attested by a version that is unlisted, or that had expired by then. */
export function checkAttester({ pcr0, time }: { pcr0: Hex; time: UnixTime }, expiry?: UnixTime): void {
  if (expiry === undefined) throw new AttestationError(`is from the version ${pcr0}, which is not listed`)
  if (time >= expiry) throw new AttestationError(`was made after its version ${pcr0} had expired`)
}

function checkKey(attested: XOnlyKey | null, expected: XOnlyKey): void {
  if (attested === null) throw new AttestationError('is from an enclave that holds no key')
  if (attested !== expected) throw new AttestationError(`is for the AO key ${attested}, not ${expected}`)
}

/** Verifies that a key was born inside a listed version. The TO does so before it accepts an AO. */
export function verifyIdentity(
  attestation: Hex,
  expected: Trust & { versions: VersionRecord[]; key?: XOnlyKey },
): Attested<'identity'> {
  const identity = verifyStatement('identity', attestation, expected)
  checkKey(identity.key, expected.key ?? identity.key)
  checkAttester(identity, expected.versions.find(({ pcr0 }) => pcr0 === identity.pcr0)?.expiry)
  return identity
}

/**
 * Verifies that an enclave holds a key now: `nonce` must be fresh and random. The caller judges `pcr0` against
 * the registry's versions, and `finalized` (null if the enclave needs a checkpoint) against its own view.
 */
export function verifyStatus(
  attestation: Hex,
  expected: Trust & { key: XOnlyKey; nonce: Hex },
): Attested<'status'> {
  const status = verifyStatement('status', attestation, expected)
  if (status.nonce !== expected.nonce) throw new AttestationError('has another nonce, so it may be a replay')
  checkKey(status.key, expected.key)
  return status
}

/**
 * The fork schedule of the image that attested `status`, or undefined if none was given. It is a document of its
 * own, since the first release refuses a status with a further field. It needs no nonce, since PCR0 fixes it.
 */
export function verifySchedule(
  attestation: Hex | undefined,
  status: { pcr0: Hex; pcr8: Hex },
  trust: Omit<Trust, 'pcr8'>,
): AttestedFork[] | undefined {
  if (attestation === undefined) return undefined
  const { pcr0, forks } = verifyStatement('schedule', attestation, { ...trust, pcr8: status.pcr8 })
  if (pcr0 !== status.pcr0) throw new AttestationError(`is of the fork schedule of another version, ${pcr0}`)
  return forks
}

/** Verifies that an AO made this decision on this dispute. The result names the state that it was made on. */
export function verifyDecision(
  dispute: Dispute,
  decision: Extract<Decision, { attestation: Hex }>,
  expected: Trust & { key: XOnlyKey },
): Attested<'decision'> {
  const said = verifyStatement('decision', decision.attestation, expected)
  checkKey(said.key, expected.key)
  const matches =
    said.depositId === dispute.depositId &&
    said.status === decision.status &&
    said.outcome === decision.outcome &&
    said.decisionHash === decisionHashOf(dispute, 'signature' in decision ? decision.signature : undefined)
  if (!matches) throw new AttestationError('is of another dispute or another decision')
  return said
}
