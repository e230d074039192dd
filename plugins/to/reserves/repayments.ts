import { type Deposit, Refusal, type Table } from '../../../daemon/plugin.ts'
import {
  type Blocks,
  covenantOf,
  type DepositId,
  decodeTransaction,
  type Height,
  markerStart,
  type Output,
} from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import type { Position } from './decide.ts'
import type { History } from './history.ts'

/** A coin that was claimed to the reserves, and whose tokens were then burned. */
export interface Debt extends Output {
  depositId: DepositId
  /** Of the claim. */
  height: Height
}

const blocksPerStep: Blocks = 20
/** One call reads blocks for this long, to stay inside a client's patience. */
const readingMs = 10_000

const prefixOf = ({ script, amount }: Output): string => `${script}:${amount}:`

/** What the reserves owe to depositors who burned after a claim. A repayment is a payout of exactly the coin, to the return script. */
export class Repayments {
  readonly #operator: Operator
  readonly #history: History
  readonly #debts: Table<Debt>
  /** By a claim's txid: whether it took the coin, and was no refund. */
  readonly #taken: Table<boolean>
  /** By deposit: no block up to this one holds a repayment that `History` lacks. */
  readonly #read: Table<Height>

  constructor(operator: Operator, history: History) {
    this.#operator = operator
    this.#history = history
    this.#debts = operator.store.table('debts')
    this.#taken = operator.store.table('claims')
    this.#read = operator.store.table('debts-read')
  }

  /** What the chains show to have been owed for a deposit, repaid or not. */
  async debtOf({ record, trail }: Pick<Deposit, 'record' | 'trail'>): Promise<Debt | undefined> {
    const { bitcoin, store } = this.#operator
    const claim = trail.position === 'spent' ? trail.moves.at(-1) : undefined
    if (record.status !== 'Withdrawn' || claim?.name !== 'claim') return undefined
    if ((await this.#taken.get(claim.txid)) === false) return undefined
    const covenant = covenantOf(record)
    const script = covenant.instance.returnScript
    const key = (amount: number): string => prefixOf({ script, amount }) + record.id
    for (const label of ['UCA', 'RCA'] as const) {
      const known = await this.#debts.get(key(covenant.coinAt(label).amount))
      if (known?.height === claim.height) return known
    }
    const { inputs, outputs } = decodeTransaction((await bitcoin.transaction(claim.txid, claim.height)).hex)
    const { amount } = covenant.coinAt(
      inputs.some(({ txid }) => txid === covenant.coinAt('UCA').txid) ? 'UCA' : 'RCA',
    )
    const isTaken = outputs.every((output) => output.script !== script)
    const debt = { depositId: record.id, script, amount, height: claim.height }
    await store.commit([
      this.#taken.put(claim.txid, isTaken),
      ...(isTaken ? [this.#debts.put(key(amount), debt)] : []),
    ])
    return isTaken ? debt : undefined
  }

  /** Equal debts to one script cannot be told apart, so each payment settles the oldest that came before it. */
  async isRepaid(debt: Debt): Promise<boolean> {
    const equal = await this.#equalTo(debt)
    for (const payment of await this.#history.sendingsOf(debt)) {
      if (payment.height < (equal[0]?.height ?? 0)) continue
      if (equal.shift()?.depositId === debt.depositId) return true
    }
    return false
  }

  /** The known debts of this amount to this script, oldest first. */
  async #equalTo(debt: Debt): Promise<Debt[]> {
    const equal: Debt[] = []
    for await (const [, other] of this.#debts.entries({ prefix: prefixOf(debt) })) equal.push(other)
    return equal.sort((a, b) => a.height - b.height)
  }

  /**
   * Reads every payout since the oldest equal debt's claim, or this debt's repayment could pass for that one's:
   * back along the chain of payouts, and block by block where that does not reach.
   */
  async readSince(owed: Debt, { head }: Position): Promise<void> {
    const { bitcoin, settings, store } = this.#operator
    const [debt = owed] = await this.#equalTo(owed)
    let end = bitcoin.tip().height
    for await (const { height } of head ? this.#history.lineage(head) : []) {
      end = height
      if (end < debt.height) return
    }
    const began = performance.now()
    for (
      let from = (await this.#read.get(debt.depositId)) ?? debt.height;
      from <= end;
      from += blocksPerStep
    ) {
      await store.commit([this.#read.put(debt.depositId, from)])
      if (performance.now() - began > readingMs)
        throw new Refusal(
          'limit',
          `the blocks since the claim are read up to ${from} of ${end}: ask again to go on`,
        )
      const to = Math.min(end, from + blocksPerStep - 1)
      for (const mined of await bitcoin.search({ prefix: markerStart(settings.registry), from, to }))
        await this.#history.read(mined)
    }
  }
}
