import { type ConfirmedCoin, Refusal, type Table } from '../../../daemon/plugin.ts'
import {
  type Blocks,
  decodeTransaction,
  type Height,
  markerStart,
  type Outpoint,
  type Output,
  type Paid,
  readMarker,
  type Script,
  type Txid,
} from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'

/** A confirmed transaction. */
export interface Mined {
  txid: Txid
  height: Height
}

/** A transaction with this registry's marker. Anyone can write one: `from` says whose it is. */
export interface Payout extends Mined, Paid {
  /** The scripts of its first input and of its first output. */
  from: Script
  to: Script
  /** Its first input. Unknown if only the first release's note of it is left. */
  previous?: Outpoint & Mined
  /** What it paid that is no redemption. */
  sent?: Output
  /** The first redemption that it may pay and that the registry's index lacked. It is read again once that has come. */
  ahead?: number
}

/** A confirmed output that paid a redemption, under a marker with its number. */
export interface Payment extends Mined {
  vout: number
  /** The script of the transaction's first input. */
  from: Script
}

/** The first redemption that a payout leaves unpaid. */
export const nextOf = ({ first, count }: Paid): number => first + count

const deepestReorg: Blocks = 100
const rememberedBlocks = 10_000

const keyOf = ({ txid, height }: Mined): string => `${height}:${txid}`
const outputKey = ({ script, amount }: Output): string => `${script}:${amount}:`

/** The payouts that this node has read from blocks, and what each paid. */
export class History {
  readonly #operator: Operator
  /** Null for a transaction with no marker. */
  readonly #payouts: Table<Payout | null>
  /** The first release's notes, by txid: the next redemption, or null. They outlast a pruned block. */
  readonly #released: Table<number | null>
  readonly #paid: Table<Payment>
  readonly #sent: Table<Mined>
  /** Payouts whose ancestors have all been read. */
  readonly #traced = new Set<string>()
  /** The markers of the blocks that were last looked at. */
  readonly #blocks = new Map<string, Promise<Mined[]>>()

  constructor(operator: Operator) {
    const { store } = operator
    this.#operator = operator
    this.#payouts = store.table('markers')
    this.#released = store.table('payouts')
    this.#paid = store.table('paid')
    this.#sent = store.table('sent')
  }

  /** A transaction as a payout, or undefined if it has no marker. Throws if its block cannot be read. */
  async read({ txid, height }: Mined): Promise<Payout | undefined> {
    const { bitcoin, settings, registry, store } = this.#operator
    const known = await this.#payouts.get(keyOf({ txid, height }))
    const redemptions = registry.redemptionCount()
    if (known !== undefined && redemptions <= (known?.ahead ?? redemptions)) return known ?? undefined
    const { hex, spent } = await bitcoin.transaction(txid, height)
    const { inputs, outputs } = decodeTransaction(hex)
    const marker = readMarker(outputs, settings.registry)
    const [[input], [source], [change]] = [inputs, spent, outputs]
    if (!marker || !input || !source || !change) {
      await store.commit([this.#payouts.put(keyOf({ txid, height }), null)])
      return undefined
    }
    const { first, count, vout } = marker
    const sent = count === 0 && vout === 2 ? outputs[1] : undefined
    const previous = { txid: input.txid, vout: input.vout, height: source.height }
    const [from, room] = [source.script, Math.min(count, vout - 1)]
    const ahead = room > 0 && first + room > redemptions ? Math.max(first, redemptions) : undefined
    const payout = { txid, height, first, count, from, to: change.script, previous, sent, ahead }
    // Whoever signed it, a redemption is paid if its output is there.
    const named = room > 0 ? await registry.redemptions({ from: first, limit: room }) : []
    const paid = named.filter(({ script, amount }, at) => {
      const output = outputs[at + 1]
      return output?.script === script && output.amount === amount
    })
    await store.commit([
      this.#payouts.put(keyOf(payout), payout),
      ...paid.map(({ number }) =>
        this.#paid.put(`${number}:${keyOf(payout)}`, { txid, height, vout: number - first + 1, from }),
      ),
      ...(sent ? [this.#sent.put(outputKey(sent) + keyOf(payout), { txid, height })] : []),
    ])
    return payout
  }

  /** The payout whose change a coin at `script` is, if those reserves signed it. */
  async changeOf(coin: ConfirmedCoin, script: Script): Promise<Payout | undefined> {
    if (coin.vout !== 0) return undefined
    const payout = await this.read(coin).catch(async (error) => {
      const first = await this.#released.get(coin.txid)
      if (first === undefined) throw error
      const { txid, height } = coin
      return first === null ? undefined : { txid, height, first, count: 0, from: script, to: script }
    })
    return payout?.from === script ? payout : undefined
  }

  /** A payout and those before it, newest first, for as long as each spends the change of another. */
  async *lineage(head: Payout): AsyncGenerator<Payout> {
    for (let payout: Payout | undefined = head; payout; ) {
      yield payout
      payout = payout.previous?.vout === 0 ? await this.read(payout.previous) : undefined
    }
  }

  /** Reads the payouts before one, as far as bitcoind has their blocks. */
  async trace(head: Payout): Promise<void> {
    try {
      for await (const payout of this.lineage(head)) if (this.#traced.has(keyOf(payout))) break
      this.#traced.add(keyOf(head))
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
    }
  }

  /** The payments of a redemption that this node has read. Its own keys' come first. */
  async paymentsOf(number: number): Promise<Payment[]> {
    const isOurs = ({ from }: Payment): number => Number(this.#operator.reservesKeys.has(from))
    return (await this.#confirmed(this.#paid, `${number}:`)).sort((a, b) => isOurs(b) - isOurs(a))
  }

  /**
   * The first redemption from one on of which no payment has been read. Those below `claimed`, which a marker
   * says are paid, are not checked for a reorg, since that would read the block of every payout.
   */
  async firstUnpaid(from: number, claimed = from): Promise<number> {
    for (let number = from; ; number++) {
      let isPaid = false
      for await (const [, row] of this.#paid.entries({ prefix: `${number}:` }))
        isPaid ||= number < claimed || (await this.stands(row))
      if (!isPaid) return number
    }
  }

  /** How many redemptions in a row, just before one, have no payment that was read. */
  async unpaidBefore(number: number): Promise<number> {
    let first = number
    while (first > 0 && (await this.paymentsOf(first - 1)).length === 0) first--
    return number - first
  }

  /** The confirmed payouts that sent exactly this output, oldest first. */
  async sendingsOf(output: Output): Promise<Mined[]> {
    return (await this.#confirmed(this.#sent, outputKey(output))).sort((a, b) => a.height - b.height)
  }

  /** Whether no reorg has undone a payout. One in a block that cannot be read is taken to stand. */
  async stands({ txid, height }: Mined): Promise<boolean> {
    const { bitcoin, settings } = this.#operator
    if (height > bitcoin.tip().height) return false
    // Strangers ask about redemptions, and must not have a block read for each question.
    const isBuried = bitcoin.tip().height - height >= deepestReorg
    const key = `${isBuried ? '' : bitcoin.tip().hash}:${height}`
    if (this.#blocks.size > rememberedBlocks) this.#blocks.clear()
    const query = { prefix: markerStart(settings.registry), from: height, to: height }
    const found = this.#blocks.get(key) ?? bitcoin.search(query)
    this.#blocks.set(key, found)
    try {
      return (await found).some((mined) => mined.txid === txid)
    } catch {
      this.#blocks.delete(key)
      return true
    }
  }

  async #confirmed<Row extends Mined>(table: Table<Row>, prefix: string): Promise<Row[]> {
    const rows: Row[] = []
    for await (const [, row] of table.entries({ prefix })) if (await this.stands(row)) rows.push(row)
    return rows
  }
}
