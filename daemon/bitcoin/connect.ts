import { type Match, matchesIn } from '../../protocol/bitcoin/block.ts'
import { covenantOf, depositIdOf } from '../../protocol/covenant/covenant.ts'
import type { Hex } from '../../protocol/units.ts'
import { numberKey } from '../store/store.ts'
import { addCoin, coinAt, removeCoin } from './coins.ts'
import type { Draft } from './draft.ts'
import { want } from './kept.ts'
import { type Effect, effectsOf, keepSigned, watchHop } from './moves.ts'
import { isLocated, mismatched, saveTrail, trailOf } from './trails.ts'

async function extendTrail(draft: Draft, effect: Effect, match: Match): Promise<void> {
  const { id, deposit, name } = effect
  if (!(await isLocated(draft, id, deposit))) return
  if (name === 'misfunded') return saveTrail(draft, id, mismatched)
  if (name === 'foreign') return saveTrail(draft, id, trailOf([]))
  const earlier = (await draft.get(draft.tables.trails, id))?.moves ?? []
  const trail = trailOf([...earlier, { name, txid: match.txid, height: draft.state.height }])
  if (trail.position === 'UTA' || trail.position === 'UCA' || trail.position === 'RCA')
    watchHop(draft, covenantOf(deposit), trail.position)
  keepSigned(draft, effect, match)
  await saveTrail(draft, id, trail)
}

async function followDeposits(draft: Draft, match: Match): Promise<void> {
  const effects = await effectsOf(draft, match)
  for (const effect of effects) await extendTrail(draft, effect, match)
  if (effects.some(({ name }) => name !== 'misfunded' && name !== 'foreign'))
    await want(draft, match.txid, draft.state.height, 'moved')
  const funded = new Set(effects.filter(({ name }) => name === 'funding').map(({ id }) => id))
  for (const { script, vout, amount } of match.payments) {
    const instanceId = await draft.get(draft.tables.vaults, script)
    if (instanceId !== undefined && !funded.has(depositIdOf({ txid: match.txid, vout })))
      draft.publish({ name: 'vault.stray', data: { instanceId, txid: match.txid, vout, amount } })
  }
}

async function followCoins(draft: Draft, match: Match): Promise<void> {
  const { height } = draft.state
  for (const spend of match.spends) {
    const coin = await coinAt(draft, spend)
    if (!coin) continue
    removeCoin(draft, coin)
    await want(draft, match.txid, height, 'moved')
    await draft.onUndo(height, { coin })
  }
  for (const payment of match.payments) {
    if (!(await draft.get(draft.tables.scripts, payment.script))) continue
    const coin = { ...payment, txid: match.txid, height, coinbase: match.isCoinbase }
    await addCoin(draft, coin)
    await want(draft, match.txid, height, 'received')
    await draft.onUndo(height, { coin })
  }
}

/** Drafts the block after the tip: its moves, its coins, its undo data and its events. */
export async function connectBlock(draft: Draft, hash: Hex, block: Buffer): Promise<void> {
  const height = ++draft.state.height
  draft.state.hash = hash
  delete draft.state.work
  draft.set(draft.tables.hashes, numberKey(height), hash)
  for (const match of matchesIn(block, draft.watched.filter)) {
    await followDeposits(draft, match)
    await followCoins(draft, match)
  }
  for (const script of (await draft.get(draft.tables.maturing, numberKey(height))) ?? [])
    draft.publishScript(script)
  draft.publish({ name: 'bitcoin.block', data: { height, hash } })
}
