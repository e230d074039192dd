import type { Match } from '../../protocol/bitcoin/block.ts'
import type { Leaf } from '../../protocol/bitcoin/taproot.ts'
import { type Covenant, covenantOf, depositIdOf } from '../../protocol/covenant/covenant.ts'
import { instanceIdOf } from '../../protocol/covenant/instance.ts'
import type { Label } from '../../protocol/covenant/vault.ts'
import type { DepositId, Output } from '../../protocol/units.ts'
import type { Draft } from './draft.ts'
import type { MoveName } from './interface.ts'
import { outpointKey, type TrackedDeposit } from './tables.ts'

/**
 * What a transaction did to a deposit. Besides the moves: `misfunded` made its outpoint with another
 * script or amount than the record's, and `foreign` spent an outpoint that was never at its vault.
 */
export interface Effect {
  id: DepositId
  deposit: TrackedDeposit
  name: MoveName | 'misfunded' | 'foreign'
}

const sameOutput = (one: Output | undefined, other: Output): boolean =>
  one?.script === other.script && one.amount === other.amount

/** Names the spend of a deposit's coin at `from`: by txid where that is fixed ahead, else by the leaf that the witness shows. */
function nameOf(covenant: Covenant, from: Label, match: Match, input: number): Effect['name'] {
  const usesLeaf = (number: 0 | 1): boolean => {
    const shown = match.leaf(input)
    const leaf = covenant.vault.tree(from).leaves[number] as Leaf
    return shown?.script === leaf.script && shown.controlBlock === leaf.controlBlock
  }
  switch (from) {
    case 'VA':
      if (match.txid === covenant.spend('unbond').txid) return 'unbond'
      if (match.txid === covenant.spend('rebalance').txid) return 'rebalance'
      if (!usesLeaf(0)) return 'foreign'
      if (match.txid === covenant.cooperative().txid) return 'cooperative'
      return match.output(0)?.script === covenant.vault.tree('VA').script ? 'split' : 'other'
    case 'UTA':
      if (match.txid === covenant.spend('challenge').txid) return 'challenge'
      return usesLeaf(1) ? 'finalize' : 'other'
    case 'UCA':
    case 'RCA': {
      if (usesLeaf(1)) return 'claim'
      const name = from === 'UCA' ? 'resolveChallenge' : 'resolveRebalance'
      const { outputs } = covenant.spend(name).transaction
      return outputs.every((output, vout) => sameOutput(match.output(vout), output)) ? name : 'other'
    }
  }
}

/**
 * What a transaction did to the deposits that `concerns` picks. It depends on no trail, so blocks
 * may be read in any order.
 */
export async function effectsOf(
  draft: Draft,
  match: Match,
  concerns: (id: DepositId) => boolean = () => true,
): Promise<Effect[]> {
  const { deposits, hops, vaults } = draft.tables
  const tracked = async (id: DepositId): Promise<TrackedDeposit | undefined> =>
    concerns(id) ? draft.get(deposits, id) : undefined
  const effects: Effect[] = []
  for (const spend of match.spends) {
    // A record may name any outpoint, even another deposit's hop, so both are looked for.
    const hop = await draft.get(hops, outpointKey(spend))
    for (const { id, label } of [{ id: depositIdOf(spend), label: 'VA' as const }, ...(hop ? [hop] : [])]) {
      const deposit = await tracked(id)
      if (deposit) effects.push({ id, deposit, name: nameOf(covenantOf(deposit), label, match, spend.index) })
    }
  }
  for (const payment of match.payments) {
    const instanceId = await draft.get(vaults, payment.script)
    if (instanceId === undefined) continue
    const id = depositIdOf({ txid: match.txid, vout: payment.vout })
    const deposit = await tracked(id)
    if (!deposit) continue
    const fits = deposit.amount === payment.amount && instanceIdOf(deposit.tweakData) === instanceId
    effects.push({ id, deposit, name: fits ? 'funding' : 'misfunded' })
  }
  return effects
}

/** Watches for the spend of a deposit's coin at UTA, UCA or RCA. */
export function watchHop(draft: Draft, covenant: Covenant, label: Label): void {
  const coin = covenant.coinAt(label)
  draft.set(draft.tables.hops, outpointKey(coin), { id: covenant.id, label })
  draft.watched.addOutpoint(coin)
}

/** The key of a deposit's signed unbond, challenge or rebalance. */
export function signedKey(id: DepositId, name: MoveName): string {
  return `${id}!${name}`
}

/** Keeps a transaction that an AO may need to see, since bitcoind may prune its block. */
export function keepSigned(draft: Draft, { id, name }: Effect, match: Match): void {
  if (name === 'unbond' || name === 'challenge' || name === 'rebalance')
    draft.set(draft.tables.signed, signedKey(id, name), match.hex)
}
