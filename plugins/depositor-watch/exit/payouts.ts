import type { Deposit, Table } from '../../../daemon/plugin.ts'
import { decodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { anchorAmount } from '../../../protocol/covenant/covenant.ts'
import { readInstance } from '../../../protocol/covenant/instance.ts'
import type { Context } from '../context.ts'
import type { Warning } from '../warnings/decide.ts'

/** The moves whose outputs are fixed ahead, and whether they pay the return script. */
const fixed: Record<string, boolean> = {
  resolveChallenge: true,
  resolveRebalance: true,
  cooperative: true,
  split: false,
}

/** Where each spent coin went. */
export class Payouts {
  readonly #context: Context
  /** Whether a spend paid the return script, by deposit and txid: its block is costly to fetch, and may be pruned. */
  readonly #payouts: Table<boolean>

  constructor(context: Context) {
    this.#context = context
    this.#payouts = context.store.table('payouts')
  }

  /** Whether a spent coin went to its return script. A claim may, if the TO is honest; a finalize may not, if the key is stolen. */
  async isPaidBack({ record, trail }: Pick<Deposit, 'record' | 'trail'>): Promise<boolean | undefined> {
    const move = trail.moves.at(-1)
    if (!move || trail.position !== 'spent') return undefined
    const key = `${record.id}/${move.txid}`
    const known = fixed[move.name] ?? (await this.#payouts.get(key))
    if (known !== undefined) return known
    const { outputs } = decodeTransaction(
      (await this.#context.bitcoin.transaction(move.txid, move.height)).hex,
    )
    const { returnScript, hopFee } = readInstance(record.tweakData)
    const paid = outputs.reduce(
      (sum, { script, amount }) => (script === returnScript ? sum + amount : sum),
      0,
    )
    // The fee comes out of the coin, but no fair one is half of it.
    const paidBack = paid * 2 > record.amount - 2 * (hopFee + anchorAmount)
    await this.#context.store.commit([this.#payouts.put(key, paidBack)])
    return paidBack
  }

  /** The warning for a coin that was ours and went elsewhere. */
  async theftOf(deposit: Deposit): Promise<Warning | undefined> {
    if (deposit.record.status === 'SpentOnRebalance' || (await this.isPaidBack(deposit)) !== false)
      return undefined
    const txid = deposit.trail.moves.at(-1)?.txid
    return { severity: 'critical', message: `was taken by ${txid}, which does not pay its return address` }
  }
}
