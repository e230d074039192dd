/** What a finality update says of itself, unverified. It decides only when to ask again, and which answer to pass on. */
import { z } from 'zod'
import { type Slot, slotsPerEpoch } from '../../protocol/light-client/chain.ts'
import { quorum } from '../../protocol/light-client/state.ts'

const header = z.object({ beacon: z.object({ slot: z.string().transform(Number) }) })
const finalityUpdate = z.object({
  data: z.object({
    attested_header: header,
    finalized_header: header,
    sync_aggregate: z.object({ sync_committee_bits: z.string().regex(/^0x[0-9a-f]{128}$/i) }),
  }),
})

/** Whether it is an update that too few have signed. */
export function hasFewSigners(update: unknown): boolean {
  const bits = finalityUpdate.safeParse(update).data?.data.sync_aggregate.sync_committee_bits
  return bits !== undefined && BigInt(bits).toString(2).replaceAll('0', '').length < quorum
}

/**
 * The first slot in which there can be a newer finalized block than this update's. A checkpoint is finalized two
 * epochs after its own at the soonest, so while finality is on time there is nothing to ask for until the next epoch.
 */
export function nextFinalitySlot(update: unknown): Slot {
  const data = finalityUpdate.safeParse(update).data?.data
  if (!data) return 0
  const checkpointEpoch = Math.ceil(data.finalized_header.beacon.slot / slotsPerEpoch)
  // A chain that finalizes sooner keeps other rules.
  if (data.attested_header.beacon.slot < (checkpointEpoch + 2) * slotsPerEpoch) return 0
  // The epoch's first block finalizes it, and the second carries the committee's signature of that.
  return (checkpointEpoch + 3) * slotsPerEpoch + 1
}
