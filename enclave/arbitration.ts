/** The second half of both algorithms: who gets the coin, by the registry's finalized word. */

import type { Spend } from '../protocol/covenant/spend.ts'
import type { Decision, Dispute } from '../protocol/enclave/messages.ts'
import { decisionHashOf } from '../protocol/enclave/statement.ts'
import { Refusal } from '../protocol/errors.ts'
import type { ChainSource } from '../protocol/light-client/source.ts'
import type { ProvenRead } from '../protocol/light-client/storage-proof.ts'
import { readRecord, slots } from '../protocol/registry/layout.ts'
import { isReleased, type Status } from '../protocol/registry/records.ts'
import type { Seconds, UnixTime } from '../protocol/units.ts'
import { checkDispute } from './dispute.ts'
import type { Identity } from './key/identity.ts'
import type { Self } from './self.ts'
import type { Sightings } from './sightings.ts'
import { checkVersion, finalizedOf, registryAt, SourceError, type View } from './view.ts'

/** What a batch of disputes is decided with. */
export interface Court {
  self: Self
  identity: Identity
  view: View
  sightings: Sightings
}

/** A dispute whose transactions are genuine, with its deposit's proven status. */
interface Case {
  dispute: Dispute
  status: Status
  resolution: Spend
}

/** The oldest state on which a deposit that is not released is judged. Finality normally lags by under 20 minutes. */
const maxStateAge: Seconds = 3600

const favoursDepositor: Record<Dispute['kind'], (status: Status) => boolean> = {
  rebalance: (status) => status !== 'SpentOnRebalance',
  challenge: isReleased,
}

async function hear(
  { self, identity, view }: Court,
  read: ProvenRead,
  dispute: Dispute,
): Promise<Case | Decision> {
  try {
    const record = await readRecord(read, dispute.depositId)
    if (!record)
      throw new Refusal(
        'not-found',
        `the registry has no such deposit at finalized block ${view.block.number}`,
      )
    const resolution = checkDispute(dispute, record, { ...self.scope, key: identity.sealed.key })
    return { dispute, status: record.status, resolution }
  } catch (error) {
    if (!(error instanceof Refusal) || error instanceof SourceError) throw error
    return { outcome: 'refused', kind: error.kind, message: error.message.slice(0, 500) }
  }
}

function decide(court: Court, { dispute, status, resolution }: Case, now: UnixTime): Decision {
  const { self, identity, view } = court
  if (!isReleased(status)) {
    // An honest TO signs only once its cause is finalized. Every block after the signature shows that cause,
    // so a host gains nothing by withholding updates.
    const since = Math.max(court.sightings.note(dispute, now), now - maxStateAge)
    if (view.block.timestamp <= since) return { outcome: 'wait', needsBlockTime: Math.floor(since) + 1 }
  }
  const signature = favoursDepositor[dispute.kind](status) ? identity.sign(resolution.sighash) : undefined
  const attestation = self.attest('decision', {
    key: identity.sealed.key,
    finalized: finalizedOf(view),
    depositId: dispute.depositId,
    status,
    outcome: signature ? 'signed' : 'upheld',
    decisionHash: decisionHashOf(dispute, signature),
  })
  return signature
    ? { outcome: 'signed', status, signature, attestation }
    : { outcome: 'upheld', status, attestation }
}

/** Decides disputes on one view. They share their proofs and one reading of the clock. */
export async function arbitrate(court: Court, source: ChainSource, disputes: Dispute[]): Promise<Decision[]> {
  const { self, view } = court
  const read = registryAt(self, source, view.block)
  await read(disputes.flatMap(({ depositId }) => slots.record(depositId)))
  const heard: (Case | Decision)[] = []
  for (const dispute of disputes) heard.push(await hear(court, read, dispute))
  // Read after the host's last answer, which it could have held back until the version had expired.
  const now = self.nsm.now()
  checkVersion(view, now)
  return heard.map((entry) => ('outcome' in entry ? entry : decide(court, entry, now)))
}
