/** What the enclave has proven about Ethereum, and whether its own version may act on it. */
import type { Finalized } from '../protocol/enclave/messages.ts'
import { Refusal } from '../protocol/errors.ts'
import type { ChainSource } from '../protocol/light-client/source.ts'
import type { LightClientState } from '../protocol/light-client/state.ts'
import {
  type ProvenBlock,
  type ProvenRead,
  proveBlock,
  provenStorage,
} from '../protocol/light-client/storage-proof.ts'
import { type SyncContext, sync } from '../protocol/light-client/sync.ts'
import { readExpiry, readT3, slots } from '../protocol/registry/layout.ts'
import type { Seconds, UnixTime } from '../protocol/units.ts'
import type { Self } from './self.ts'

/** One finalized state. It is never changed, so requests that overlap each keep to their own. */
export interface View {
  state: LightClientState
  block: ProvenBlock
  /** Of this image's version; undefined if it is not listed. */
  expiry?: UnixTime
  t3: Seconds
}

/** The host's chain source failed or lied. That says nothing about what was being looked up. */
export class SourceError extends Refusal {}

/** What the light client needs, with the module's clock. */
export function syncContext(self: Self, source: ChainSource): SyncContext {
  return { chain: self.config.chain, source, now: () => self.nsm.now() }
}

/** Reads the registry at a block. Each slot is proven once, so slots read together ahead of need share their proofs. */
export function registryAt(self: Self, source: ChainSource, block: ProvenBlock): ProvenRead {
  const read = provenStorage(source, block, self.config.registry)
  const known = new Map<bigint, bigint | undefined>()
  return async (wanted) => {
    const missing = [...new Set(wanted)].filter((slot) => !known.has(slot))
    const words = await read(missing).catch((cause) => {
      throw cause instanceof Refusal ? new SourceError(cause.kind, cause.message, { cause }) : cause
    })
    for (const [index, slot] of missing.entries()) known.set(slot, words[index])
    return wanted.map((slot) => known.get(slot) as bigint)
  }
}

/** The newest view that the source can prove from a state. */
export async function advance(
  self: Self,
  context: SyncContext,
  from: View | Pick<View, 'state'>,
): Promise<View> {
  const { state } = await sync(context, from.state)
  if ('block' in from && from.block.hash === state.head.blockHash) return { ...from, state }
  const block = await proveBlock(context.source, state.head.blockHash)
  const read = registryAt(self, context.source, block)
  await read([...slots.expiry(self.pcr0), ...slots.t3])
  return { state, block, expiry: await readExpiry(read, self.pcr0), t3: await readT3(read) }
}

/** A view as statements name it. */
export function finalizedOf({ state: { head }, block }: View): Finalized {
  return { slot: head.slot, root: head.root, blockNumber: block.number, blockTime: block.timestamp }
}

/** Why this version may not act now, if it may not. */
export function versionFault({ expiry, t3, block }: View, now: UnixTime): string | undefined {
  if (expiry === undefined) return "this enclave's version is not listed in the finalized registry"
  if (now >= expiry) return `this enclave's version expired at ${new Date(expiry * 1000).toISOString()}`
  // An expiry can be brought forward to T3 ahead, and a host could be hiding that.
  if (now >= block.timestamp + t3)
    return "the finalized state is older than T3, so this version's expiry is unknown"
  return undefined
}

/** Refuses unless this version may act now. */
export function checkVersion(view: View, now: UnixTime): void {
  const fault = versionFault(view, now)
  if (fault) throw new Refusal('unavailable', fault)
}
