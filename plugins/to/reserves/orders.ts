import { type Job, Refusal, type Table } from '../../../daemon/plugin.ts'
import {
  anchorAmount,
  formatAmount,
  type Outpoint,
  type Sats,
  type Script,
  sumOf,
} from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import { isAt, type Position } from './decide.ts'
import type { Payout } from './history.ts'
import type { Queue, Standing } from './queue.ts'
import { batchSize, payoutJob, selectPayout, spendable } from './select.ts'

/** What the operator has asked of the reserves. With no amount, they are all to move. */
export interface Order {
  script: Script
  amount?: Sats
  /** The next payout's first input at the time. The order is met by a payout that descends from it, and by no other. */
  after: Outpoint
}

/** The operator's own payments. Each is a link in the chain of payouts, so it breaks nothing and cannot be made twice. */
export class Orders {
  readonly #operator: Operator
  readonly #queue: Queue
  readonly #orders: Table<Order>
  #isPlacing = false

  constructor(operator: Operator, queue: Queue) {
    this.#operator = operator
    this.#queue = queue
    this.#orders = operator.store.table('orders')
  }

  /** The order that no block has met yet. */
  open(): Promise<Order | undefined> {
    return this.#orders.get('open')
  }

  /** Checks an order, and unless `dryRun` takes it. Gives what it would pay. */
  async place(wish: Omit<Order, 'after'>, standing: Standing, dryRun: boolean): Promise<Sats> {
    const { position, hold, coins } = standing
    const { store, alerts, reserves } = this.#operator
    if (wish.script === reserves) throw new Refusal('invalid', "that is the reserves' own address")
    if (!position) throw new Refusal('conflict', `it is not known where the queue stands: ${hold?.cause}`)
    const [first] = position.pins
    if (!first) throw new Refusal('conflict', 'the reserves have no coin with 6 confirmations to begin with')
    const held = sumOf(spendable(position.pins, coins))
    if (wish.amount !== undefined && wish.amount > held - anchorAmount)
      throw new Refusal('conflict', `the reserves can send at most ${formatAmount(held - anchorAmount)}`)
    const busy = new Refusal('conflict', 'an earlier order is not yet in a block: wait for it, or cancel it')
    if (this.#isPlacing) throw busy
    this.#isPlacing = true
    try {
      if (await this.open()) throw busy
      if (dryRun) return wish.amount ?? held
      await this.#queue.holdTo(position)
      await store.commit([
        this.#orders.put('open', { ...wish, after: { txid: first.txid, vout: first.vout } }),
      ])
      await alerts.clear('order')
      return wish.amount ?? held
    } finally {
      this.#isPlacing = false
    }
  }

  /** Forgets the order. What is in the mempool may still confirm. */
  async close(): Promise<void> {
    await this.#operator.store.commit([this.#orders.del('open')])
  }

  /** The job that the open order needs now. One that a block has met, or that has lost its place, is closed. */
  async job(standing: Standing): Promise<Job | undefined> {
    const order = await this.open()
    if (!order || standing.isReading) return undefined
    const { position, coins } = standing
    const fate = await this.#fate(order, standing)
    const job = fate === 'open' && position ? this.#jobOf(order, position, coins) : undefined
    if (job) return job
    if (fate !== 'met') {
      const cause =
        fate === 'open' && position
          ? 'the reserves no longer cover it'
          : 'a reorg or another spend has broken the chain that it was in'
      const message = `an order to pay from the reserves was given up, since ${cause}: see whether it was paid before you repeat it`
      await this.#operator.alerts.raise({ key: 'order', severity: 'warning', message })
    }
    await this.close()
    return undefined
  }

  async #fate(order: Order, { position, furthest }: Standing): Promise<'open' | 'met' | 'lost'> {
    if (position?.pins.some((pin) => isAt(pin, order.after))) return 'open'
    const newest = position?.head ?? furthest
    if (!newest) return 'lost'
    const meets = ({ to, sent }: Payout): boolean =>
      order.amount === undefined
        ? to === order.script
        : sent?.script === order.script && sent.amount === order.amount
    let isMet = false
    for await (const payout of this.#queue.history.lineage(newest)) {
      isMet ||= meets(payout)
      if (isAt(payout.previous, order.after)) return isMet ? 'met' : 'open'
    }
    return 'lost'
  }

  #jobOf({ script, amount }: Order, { pins, next }: Position, coins: Standing['coins']): Job | undefined {
    const { settings, reserves } = this.#operator
    const link = { registry: settings.registry, change: reserves, first: next, count: 0 }
    if (amount !== undefined) {
      const selected = selectPayout(pins, coins, [{ script, amount }])
      return selected && payoutJob(selected, link)
    }
    const all = spendable(pins, coins)
    if (pins.length === 0) return undefined
    // Coins that do not fit in one transaction are gathered first.
    return payoutJob(
      { inputs: all.slice(0, batchSize), paid: [] },
      { ...link, change: all.length > batchSize ? reserves : script },
    )
  }
}
