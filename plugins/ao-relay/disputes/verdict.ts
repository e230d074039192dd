/** From a disputed deposit to the enclave's checked decision on it. */
import type { Deposit } from '../../../daemon/plugin.ts'
import { type Trust, verifyDecision } from '../../../protocol/enclave/attested.ts'
import type { Decision, Dispute } from '../../../protocol/enclave/messages.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { isReleased, type Status } from '../../../protocol/registry/records.ts'
import type { DepositId, Hex, XOnlyKey } from '../../../protocol/units.ts'

/** Which of the TO's two moves is disputed. */
export type Kind = Dispute['kind']

/** A decision that has been verified. */
export interface Verdict {
  kind: Kind
  /** The status that the enclave proved, and the finalized block in which it did. */
  status: Status
  blockNumber: number
  /** The signed resolution, or null if the TO was in the right. */
  resolution: Hex | null
  attestation: Hex
}

/** The pre-signed transaction that ends each kind of dispute. */
const resolutionNames = { challenge: 'resolveChallenge', rebalance: 'resolveRebalance' } as const

/** What the enclave will decide if it proves this status. The relay orders its work by it, and signs nothing. */
export function favoursDepositor(kind: Kind, status: Status): boolean {
  return kind === 'challenge' ? isReleased(status) : status !== 'SpentOnRebalance'
}

/** A dispute, from its confirmed transactions in order. */
export function disputeOf(depositId: DepositId, kind: Kind, [first, second]: Hex[]): Dispute {
  if (kind === 'rebalance' && first && !second) return { kind, depositId, rebalance: first }
  if (kind === 'challenge' && first && second) return { kind, depositId, unbond: first, challenge: second }
  throw new Refusal('unavailable', `the transactions of the ${kind} are not in the index yet`)
}

/** Checks a decision's attestation and signature, and completes the resolution with the depositor's signature. */
export function verdictOf(
  { covenant, record }: Deposit,
  dispute: Dispute,
  decision: Extract<Decision, { attestation: Hex }>,
  expected: Trust & { key: XOnlyKey },
): Verdict {
  const { finalized } = verifyDecision(dispute, decision, expected)
  const { kind } = dispute
  const verdict = {
    kind,
    status: decision.status,
    blockNumber: finalized.blockNumber,
    attestation: decision.attestation,
  }
  if (decision.outcome === 'upheld') return { ...verdict, resolution: null }
  const spend = covenant.spend(resolutionNames[kind])
  const oracle = { key: expected.key, signature: decision.signature }
  if (!spend.isSignedBy(oracle.key, oracle.signature)) {
    throw new InvalidInputError("the enclave's signature is not of this deposit's resolution")
  }
  return {
    ...verdict,
    resolution: spend.complete({ depositor: record.signatures[resolutionNames[kind]], oracle }),
  }
}
