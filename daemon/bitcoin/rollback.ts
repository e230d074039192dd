import type { Blocks, DepositId, Height, Hex } from '../../protocol/units.ts'
import { numberKey, type Range } from '../store/store.ts'
import { addCoin, removeCoin } from './coins.ts'
import type { Draft } from './draft.ts'
import { forgetAbove } from './kept.ts'
import { isWhole, saveTrail, trailOf } from './trails.ts'

/** How many blocks can always be undone. After a deeper reorg, every deposit is located anew. */
export const undoDepth: Blocks = 288

/** Cuts a trail at the tip. If that leaves no sign of where the coin was, the deposit is located again. */
async function cutTrail(draft: Draft, id: DepositId): Promise<void> {
  const { trails, lost } = draft.tables
  if (await draft.get(lost, id)) return
  const trail = await draft.get(trails, id)
  const kept = trail?.moves.filter(({ height }) => height <= draft.state.height) ?? []
  if (kept.length > 0 || isWhole(trail)) return saveTrail(draft, id, trailOf(kept), true)
  draft.set(lost, id, true)
  draft.state.lost++
}

async function dropUndoData(draft: Draft, range: Range): Promise<void> {
  const { hashes, undo } = draft.tables
  for await (const [key] of hashes.entries(range)) draft.set(hashes, key, undefined)
  for await (const [key] of undo.entries(range)) draft.set(undo, key, undefined)
}

/** Drafts the undoing of every block above `fork`. It is one batch, so a crash leaves the old chain or the fork, and nothing between. */
export async function rollBack(draft: Draft, fork: { height: Height; hash: Hex }): Promise<void> {
  const { state, tables } = draft
  const { height } = fork
  draft.publish({ name: 'bitcoin.reorg', data: { height, depth: state.height - height } })
  for (let above = height + 1; above <= state.height; above++)
    draft.set(tables.hashes, numberKey(above), undefined)
  Object.assign(state, fork)
  delete state.work
  state.epoch++
  await forgetAbove(draft, height)
  if (state.trustedUpTo !== undefined) state.trustedUpTo = Math.min(state.trustedUpTo, height)
  for await (const [key, undo] of tables.undo.entries({ after: numberKey(height + 1) })) {
    draft.set(tables.undo, key, undefined)
    if ('deposit' in undo) await cutTrail(draft, undo.deposit)
    else if ('scan' in undo) draft.set(tables.scripts, undo.scan, { scanned: false })
    else if (undo.coin.height > height) removeCoin(draft, undo.coin)
    else await addCoin(draft, undo.coin)
  }
}

/**
 * Drafts a jump to a tip that the index cannot walk to, after which every deposit is located and every
 * script scanned anew. `hashes` end at that tip; the old chain is still true up to `trustedUpTo`.
 */
export async function jumpTo(
  draft: Draft,
  target: { height: Height; work: Hex; hashes: Hex[]; trustedUpTo: Height },
): Promise<void> {
  const { state, tables } = draft
  const { height, hashes, trustedUpTo } = target
  if (trustedUpTo < state.height)
    draft.publish({ name: 'bitcoin.reorg', data: { height: trustedUpTo, depth: state.height - trustedUpTo } })
  await dropUndoData(draft, {})
  hashes.forEach((hash, index) => {
    draft.set(tables.hashes, numberKey(height - hashes.length + 1 + index), hash)
  })
  for await (const [script] of tables.scripts.entries()) draft.set(tables.scripts, script, { scanned: false })
  state.height = height
  state.work = target.work
  state.hash = hashes.at(-1) as Hex
  state.epoch++
  state.jumps = (state.jumps ?? 0) + 1
  state.located = 0
  state.trustedUpTo = Math.min(state.trustedUpTo ?? trustedUpTo, trustedUpTo)
  draft.publish({ name: 'bitcoin.block', data: { height, hash: state.hash } })
}

/** Drafts the removal of undo data that is too old to be needed. */
export function pruneUndoData(draft: Draft): Promise<void> {
  return dropUndoData(draft, { before: numberKey(Math.max(0, draft.state.height - undoDepth)) })
}
