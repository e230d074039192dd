import { ACTIVE_PRESET } from '@lodestar/params'
import { Refusal } from '../errors.ts'
import type { Hex, Seconds, UnixTime } from '../units.ts'
import { type Chain, type Period, periodOf, type Slot, timeOfSlot } from './chain.ts'
import { decodeBootstrap, decodeFinalityUpdate, decodeUpdate } from './formats.ts'
import { ask, type ChainSource, maxUpdates, UnprovenError } from './source.ts'
import {
  applyBootstrap,
  applyUpdate,
  FewSignersError,
  type LightClientState,
  lastKnownPeriod,
} from './state.ts'

/** What a sync needs. */
export interface SyncContext {
  chain: Chain
  source: ChainSource
  /** Read after each answer, since an answer may be newer than its request. It may have a fraction. */
  now(): UnixTime
  /** Replaces the chain's weak-subjectivity period. */
  maxAgeSeconds?: Seconds
}

/** A checkpoint or a stored head is too old to build on: its committee may have left with its stake. */
export class ExpiredCheckpointError extends Refusal {
  constructor(slot: Slot, maxAgeSeconds: Seconds) {
    super(
      'unavailable',
      `the checkpoint at slot ${slot} is older than the weak-subjectivity period of ${maxAgeSeconds} s: supply a recent one`,
    )
  }
}

/** Whether a finalized slot is past the weak-subjectivity period. A clock that gives NaN makes it so. */
export function isExpired({ chain, now, maxAgeSeconds }: Omit<SyncContext, 'source'>, slot: Slot): boolean {
  return !(now() - timeOfSlot(chain, slot) <= (maxAgeSeconds ?? chain.weakSubjectivitySeconds))
}

/** Refuses any preset but mainnet's. Lodestar reads it from the environment, and the minimal one has committees of 32. */
export function checkPreset(): void {
  if (ACTIVE_PRESET !== 'mainnet') {
    throw new Refusal('invalid', `LODESTAR_PRESET is ${ACTIVE_PRESET}, and bsad needs mainnet: unset it`)
  }
}

function checkAge(context: SyncContext, { head }: LightClientState): void {
  if (isExpired(context, head.slot)) {
    throw new ExpiredCheckpointError(
      head.slot,
      context.maxAgeSeconds ?? context.chain.weakSubjectivitySeconds,
    )
  }
}

/** Starts from a trusted finalized block root. Its age is taken from its slot. */
export async function bootstrap(context: SyncContext, root: Hex): Promise<LightClientState> {
  checkPreset()
  const { chain, source } = context
  const state = applyBootstrap(
    chain,
    root,
    decodeBootstrap(chain, await ask(source, { kind: 'bootstrap', root })),
  )
  checkAge(context, state)
  return state
}

const noHandover = (period: Period): string =>
  `no finalized update hands over from the committee of period ${period}`

/**
 * Advances a state to the newest finalized block that the source can prove, through any committee changes.
 * `servedSlot` is the finalized slot that the source offered; below the head, it means that the source lags.
 * A {@link FewSignersError} means only "not yet".
 */
export async function sync(
  context: SyncContext,
  from: LightClientState,
): Promise<{ state: LightClientState; servedSlot: Slot }> {
  checkPreset()
  const { chain, source, now } = context
  if (from.genesisValidatorsRoot !== chain.genesisValidatorsRoot) {
    throw new Refusal('conflict', 'the light client state is of another chain')
  }
  checkAge(context, from)
  const finality = decodeFinalityUpdate(chain, await ask(source, { kind: 'finality' }))
  const servedSlot = finality.finalizedHeader.beacon.slot
  if (servedSlot <= from.head.slot) return { state: from, servedSlot }

  let state = from
  const signedIn = periodOf(finality.signatureSlot)
  for (let period = lastKnownPeriod(state); period < signedIn; period = lastKnownPeriod(state)) {
    const count = Math.min(signedIn - period, maxUpdates)
    for (const update of await ask(source, { kind: 'updates', period, count })) {
      try {
        state = applyUpdate(chain, state, decodeUpdate(chain, update), now())
      } catch (cause) {
        if (!(cause instanceof FewSignersError)) throw cause
        // The period is over, so no better update will come.
        throw new UnprovenError(`${noHandover(lastKnownPeriod(state))}: ${cause.message}`, { cause })
      }
    }
    if (lastKnownPeriod(state) === period) throw new UnprovenError(noHandover(period))
  }
  // A source may take its time, and the committee must still be bonded when its word is taken.
  checkAge(context, from)
  return { state: applyUpdate(chain, state, finality, now()), servedSlot }
}
