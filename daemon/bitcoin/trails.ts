import type { Label } from '../../protocol/covenant/vault.ts'
import type { DepositId } from '../../protocol/units.ts'
import type { Draft } from './draft.ts'
import type { Move, MoveName, Trail } from './interface.ts'
import type { TrackedDeposit } from './tables.ts'

/** The move that brings a coin to each address. Every other move ends the trail. */
export const arrivals = {
  VA: 'funding',
  UTA: 'unbond',
  UCA: 'challenge',
  RCA: 'rebalance',
} as const satisfies Record<Label, MoveName>

const destinations: Partial<Record<MoveName, Label>> = Object.fromEntries(
  Object.entries(arrivals).map(([label, name]) => [name, label]),
)

/** The trail that these moves make. They may lack their beginning, but never have a gap. */
export function trailOf(moves: Move[]): Trail {
  const last = moves.at(-1)
  if (!last) return { position: 'unknown', moves }
  return { position: destinations[last.name] ?? 'spent', height: last.height, moves }
}

/** The trail of a record whose outpoint exists with another script or amount. */
export const mismatched: Trail = { position: 'unknown', moves: [], mismatch: true }

/** Whether a trail goes back to the funding. */
export function isWhole(trail: Trail | undefined): boolean {
  return trail?.moves[0]?.name === 'funding'
}

/** Whether a deposit's trail is true at the tip, and not waiting to be located again. */
export async function isLocated(draft: Draft, id: DepositId, deposit: TrackedDeposit): Promise<boolean> {
  return deposit.number < draft.state.located && !(await draft.get(draft.tables.lost, id))
}

/** Stores a trail, with the block that it rests on, and publishes it if the coin's place changed. */
export async function saveTrail(draft: Draft, id: DepositId, trail: Trail, undone = false): Promise<void> {
  const old = await draft.get(draft.tables.trails, id)
  const last = trail.moves.at(-1)
  draft.set(draft.tables.trails, id, trail)
  // That a coin is nowhere is known of the tip alone: any block undone could bring it back.
  await draft.onUndo(last?.height ?? draft.state.height, { deposit: id })
  const same =
    old?.position === trail.position &&
    old.height === trail.height &&
    old.mismatch === trail.mismatch &&
    old.moves.at(-1)?.txid === last?.txid
  if (same) return
  const place = last && { txid: last.txid, height: last.height }
  draft.publish({
    name: 'deposit.moved',
    data: { depositId: id, position: trail.position, ...place, undone },
  })
}
