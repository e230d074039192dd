/**
 * The light client's store. Lodestar checks branches and signatures; the rules of what to keep are ours, and are
 * stricter than the specification's: no forced updates, no optimistic header, and two thirds of the committee.
 */
import { PublicKey } from '@chainsafe/blst'
import { SYNC_COMMITTEE_SIZE } from '@lodestar/params'
import {
  isFinalityUpdate,
  isSyncCommitteeUpdate,
  validateLightClientBootstrap,
  validateLightClientUpdate,
} from '@lodestar/state-transition/light-client'
import {
  type altair,
  type LightClientBootstrap,
  type LightClientHeader,
  type LightClientUpdate,
  ssz,
} from '@lodestar/types'
import { z } from 'zod'
import { fromHex, toHex } from '../bytes.ts'
import { messageOf } from '../errors.ts'
import * as schema from '../schema.ts'
import type { Hex, UnixTime } from '../units.ts'
import { type Chain, type Period, periodOf, timeOfSlot } from './chain.ts'
import { beaconConfig, staleScheduleHint } from './formats.ts'
import { UnprovenError } from './source.ts'

const committeeSize: number = SYNC_COMMITTEE_SIZE
const keyBytes = 48
/** 342 of 512. */
export const quorum = Math.ceil((committeeSize * 2) / 3)
/** The clock disparity that the consensus gossip rules allow. */
const clockSlackSeconds = 0.5

const committee = schema.bytes(committeeSize * keyBytes)

/** The stored form of a light client. */
export const lightClientStateSchema = z.strictObject({
  version: z.literal(1),
  genesisValidatorsRoot: schema.hash,
  /** The newest finalized beacon block, and the execution block that it names. */
  head: z.strictObject({ slot: schema.integer(0, 2 ** 45), root: schema.hash, blockHash: schema.hash }),
  /** The keys of the head's period, and of the one after. */
  current: committee,
  next: committee.optional(),
})
/** All that a light client knows, as plain JSON. It is never changed in place. */
export type LightClientState = z.output<typeof lightClientStateSchema>

/** An update has too few signers to prove anything. Honest nodes serve such updates, and a later one may do. */
export class FewSignersError extends UnprovenError {
  /** The finalized block that it names. Unproven. */
  readonly offered: LightClientState['head']

  constructor(signers: number, offered: LightClientState['head']) {
    super(`the update has ${signers} signers, and needs ${quorum} of ${committeeSize}`)
    this.offered = offered
  }
}

function headOf(header: LightClientHeader): LightClientState['head'] {
  const { execution, executionBlockHash } = header as {
    execution?: { blockHash: Uint8Array }
    executionBlockHash: Uint8Array
  }
  return {
    slot: header.beacon.slot,
    root: toHex(ssz.phase0.BeaconBlockHeader.hashTreeRoot(header.beacon)),
    blockHash: toHex(execution?.blockHash ?? executionBlockHash),
  }
}

const packKeys = ({ pubkeys }: altair.SyncCommittee): Hex => toHex(Buffer.concat(pubkeys))

let unpacked: { packed: Hex; keys: PublicKey[] }[] = []

/** Decompressing a committee costs several signature checks, so the last two are kept. */
function unpackKeys(packed: Hex): PublicKey[] {
  const known = unpacked.find((entry) => entry.packed === packed)
  if (known) return known.keys
  const bytes = fromHex(packed)
  // No subgroup check: these keys are proven to be validators', which the chain checked at their deposit.
  const keys = Array.from({ length: committeeSize }, (_, index) =>
    PublicKey.fromBytes(bytes.subarray(index * keyBytes, (index + 1) * keyBytes), false),
  )
  unpacked = [{ packed, keys }, ...unpacked.slice(0, 1)]
  return keys
}

/** The last period whose committee is known. */
export function lastKnownPeriod(state: LightClientState): Period {
  return periodOf(state.head.slot) + (state.next ? 1 : 0)
}

/** The state at a trusted block root. */
export function applyBootstrap(chain: Chain, root: Hex, bootstrap: LightClientBootstrap): LightClientState {
  const config = beaconConfig(chain)
  try {
    validateLightClientBootstrap(config, fromHex(root), bootstrap)
  } catch (cause) {
    throw new UnprovenError(`the bootstrap does not verify: ${messageOf(cause)}`, { cause })
  }
  return {
    version: 1,
    genesisValidatorsRoot: chain.genesisValidatorsRoot,
    head: headOf(bootstrap.header),
    current: packKeys(bootstrap.currentSyncCommittee),
  }
}

function verifyUpdate(chain: Chain, state: LightClientState, update: LightClientUpdate, now: UnixTime): void {
  const { signatureSlot } = update
  if (!isFinalityUpdate(update)) throw new UnprovenError('the update has no finality proof')
  const signers = update.syncAggregate.syncCommitteeBits.getTrueBitIndexes().length
  if (signers < quorum) throw new FewSignersError(signers, headOf(update.finalizedHeader))
  // Negated, so that a clock that gives NaN fails.
  if (!(timeOfSlot(chain, signatureSlot) <= now + clockSlackSeconds)) {
    throw new UnprovenError(`the update is signed in slot ${signatureSlot}, in the future: check this clock`)
  }
  const packed = [state.current, state.next][periodOf(signatureSlot) - periodOf(state.head.slot)]
  if (!packed) {
    throw new UnprovenError(
      `the update is signed in period ${periodOf(signatureSlot)}, by an unknown committee`,
    )
  }
  const config = beaconConfig(chain)
  try {
    // Of its store and its committee, Lodestar reads only these fields.
    validateLightClientUpdate(config, { config } as never, update, { pubkeys: unpackKeys(packed) } as never)
  } catch (cause) {
    const hint = /signature$/.test(messageOf(cause)) ? `; ${staleScheduleHint}` : ''
    throw new UnprovenError(`the update does not verify: ${messageOf(cause)}${hint}`, { cause })
  }
}

/** The state after an update. A valid update that brings nothing new gives the same state; the head never moves back. */
export function applyUpdate(
  chain: Chain,
  state: LightClientState,
  update: LightClientUpdate,
  now: UnixTime,
): LightClientState {
  verifyUpdate(chain, state, update, now)
  const head = headOf(update.finalizedHeader)
  if (head.slot === state.head.slot && head.root !== state.head.root) {
    throw new UnprovenError(`the committee has finalized two blocks at slot ${head.slot}`)
  }
  const period = periodOf(head.slot)
  let result = state
  if (head.slot > state.head.slot) {
    const { next, ...rest } = state
    // A head in a later period was signed by the next committee, so that one is known.
    result =
      period === periodOf(state.head.slot) ? { ...state, head } : { ...rest, head, current: next as Hex }
  }
  // The committee comes from the attested state, which is not final. A finalized header of the same period fixes it.
  const bringsNext =
    isSyncCommitteeUpdate(update) &&
    period === periodOf(update.attestedHeader.beacon.slot) &&
    period === periodOf(result.head.slot)
  if (!bringsNext) return result
  const next = packKeys(update.nextSyncCommittee)
  if (result.next === undefined) return { ...result, next }
  if (result.next !== next) throw new UnprovenError(`two committees are signed for period ${period + 1}`)
  return result
}
