import { InvalidInputError, Refusal, type z } from '../../../daemon/plugin.ts'
import {
  addressOf,
  dustLimit,
  formatAmount,
  type Outpoint,
  type Script,
  scriptOf,
  sumOf,
} from '../../../protocol/index.ts'
import type * as methods from '../methods.ts'
import type { redemption } from '../methods.ts'
import { checkSynced, type Operator } from '../operator.ts'
import { nextOf } from './history.ts'
import type { Order, Orders } from './orders.ts'
import type { Payouts } from './payouts.ts'
import { type Proof, unpaidFrom } from './proof.ts'
import type { Queue, Standing } from './queue.ts'
import type { Repayments } from './repayments.ts'
import { payoutJobId } from './select.ts'

type Params<Spec extends { params: z.ZodType }> = z.output<Spec['params']>
type Result<Spec extends { result: z.ZodType }> = Promise<z.input<Spec['result']>>

/** The parts of the reserves. */
export interface Parts {
  queue: Queue
  orders: Orders
  payouts: Payouts
  repayments: Repayments
  proof: Proof
}

/** The change of the last payout if it is here, or else the largest coin. */
function openingIn({ coins, furthest }: Standing): Outpoint | undefined {
  const coin =
    coins.find(({ txid, vout }) => txid === furthest?.txid && vout === 0) ??
    coins.toSorted((a, b) => b.amount - a.amount)[0]
  return coin && { txid: coin.txid, vout: coin.vout }
}

/** Answers the methods that show the reserves, or spend from them. */
export class Treasury {
  readonly #operator: Operator
  readonly #parts: Parts

  constructor(operator: Operator, parts: Parts) {
    this.#operator = operator
    this.#parts = parts
  }

  async status(): Result<typeof methods.reservesStatus> {
    const { registry, broadcaster, reserves } = this.#operator
    const standing = await this.#standing()
    const { coins, retired, hold, next, furthest, since } = standing
    const needsStart = hold !== undefined && !hold.passing
    const { reserves: recorded, revision } = registry.governance()
    const order = await this.#parts.orders.open()
    const { txid, problem } = broadcaster.job(payoutJobId) ?? {}
    return {
      ...{
        address: this.#address(reserves),
        balance: sumOf(coins),
        coins: coins.length,
        retired: sumOf(retired),
      },
      ...{
        paying: !hold,
        problem: hold?.cause,
        needsStart,
        next,
        redemptions: registry.redemptionCount(),
      },
      unpaid: await unpaidFrom(this.#operator, next),
      firstUnpaid: needsStart ? await this.#parts.queue.history.firstUnpaid(since, next) : undefined,
      lastPayout: furthest && {
        ...{ txid: furthest.txid, height: furthest.height, next: nextOf(furthest), isLast: furthest.isLast },
        isMove: furthest.from === reserves && furthest.to !== reserves,
        changeAddress: furthest.to.startsWith('5120') ? this.#address(furthest.to) : undefined,
      },
      recorded: recorded && {
        address: this.#address(recorded.script),
        first: recorded.first,
        opening: recorded.opening,
      },
      opening: openingIn(standing),
      canRecord: revision !== undefined,
      order: order && { address: this.#address(order.script), amount: order.amount, txid, problem },
    }
  }

  async redemption(number: number): Result<typeof redemption> {
    const { queue, payouts } = this.#parts
    const { next, hold } = await this.#standing()
    if (number >= this.#operator.registry.redemptionCount())
      throw new Refusal('not-found', `the TO has not yet seen the redemption ${number} finalized`)
    const [payment] = await queue.history.paymentsOf(number)
    if (payment || number < next)
      return { state: 'paid', txid: payment?.txid, vout: payment?.vout, height: payment?.height }
    const sending = payouts.sending(number)
    if (sending) return { state: 'sent', ...sending }
    // A hold's own cause can name this node's upstreams.
    const isShort = this.#operator.alerts.list().some(({ key }) => key === 'reserves')
    const reason = hold
      ? 'this node is not paying redemptions'
      : isShort
        ? 'the reserves are short until a claim refills them'
        : 'its turn has not come'
    return { state: 'waiting', ahead: number - next, reason }
  }

  async open({
    first,
    opening: named,
    dryRun,
  }: Params<typeof methods.openReserves>): Result<typeof methods.openReserves> {
    const { registry, reserves } = this.#operator
    const { queue, payouts } = this.#parts
    const standing = await this.#standing()
    const { revision, operatorSince } = registry.governance()
    const count = registry.redemptionCount()
    if (operatorSince === undefined)
      throw new Refusal('unavailable', "the registry's history is being read: try again later")
    if (revision)
      throw new Refusal(
        'conflict',
        'this registry records the start itself: the governor runs `bsad governance set-reserves`',
      )
    if (!standing.hold)
      throw new Refusal('conflict', `this node already pays, from the redemption ${standing.next}`)
    if (first > count)
      throw new InvalidInputError(
        `the registry has ${count} redemptions, so the first unpaid one is at most ${count}`,
      )
    const [paid] = await queue.history.paymentsOf(first)
    if (paid)
      throw new Refusal(
        'conflict',
        `the redemption ${first} was paid by ${paid.txid}: the first unpaid one is ${await queue.history.firstUnpaid(first)} or later`,
      )
    const opening = named ?? openingIn(standing)
    if (!opening || !standing.coins.some(({ txid, vout }) => txid === opening.txid && vout === opening.vout))
      throw new Refusal(
        'conflict',
        `the opening coin must be a confirmed coin of the reserves, ${this.#address(reserves)}`,
      )
    if (!dryRun) await queue.open({ script: reserves, first, opening, operatorSince })
    payouts.wake()
    return { opening, redemptions: count - first, unpaid: await unpaidFrom(this.#operator, first) }
  }

  async send({
    address,
    amount,
    force,
    dryRun,
  }: Params<typeof methods.sendReserves>): Result<typeof methods.sendReserves> {
    const script = scriptOf(address, this.#operator.settings.network)
    if (amount < dustLimit(script))
      throw new InvalidInputError(`less than ${dustLimit(script)} sats cannot be sent to that address`)
    await this.#place({ script, amount }, true)
    const surplus = (await this.#parts.proof.sums()).totals.surplus - amount
    if (surplus < 0 && !force)
      throw new Refusal(
        'conflict',
        `that would leave the token under-backed by ${formatAmount(-surplus)}: send less, or force it`,
      )
    return { ...(await this.#place({ script, amount }, dryRun)), surplus }
  }

  move({ address, dryRun }: Params<typeof methods.moveReserves>): Result<typeof methods.moveReserves> {
    const script = scriptOf(address, this.#operator.settings.network)
    if (!script.startsWith('5120'))
      throw new InvalidInputError("reserves are at a P2TR address: give the new key's reservesAddress")
    const { reservesKeys, reserves, broadcaster } = this.#operator
    if (this.#address(script) === broadcaster.feeCoins().address)
      throw new InvalidInputError("that is this node's fee address: give the new key's reservesAddress")
    if (script !== reserves && reservesKeys.has(script))
      throw new InvalidInputError("that is a retired key's address: give the new key's reservesAddress")
    return this.#place({ script }, dryRun)
  }

  async repay({ depositId, dryRun }: Params<typeof methods.repay>): Result<typeof methods.repay> {
    const { repayments, proof } = this.#parts
    const standing = await this.#standing()
    const deposit = await this.#operator.deposit(depositId)
    const debt = deposit && (await repayments.debtOf(deposit))
    if (!debt)
      throw new Refusal(
        'conflict',
        `nothing is owed for ${depositId}: the chains show no burn of a coin that was claimed`,
      )
    if (standing.hold || !standing.position)
      throw new Refusal('conflict', `this node does not pay, since ${standing.hold?.cause}`)
    // The sums find every debt that an equal payment could have been for.
    await proof.sums()
    await repayments.readSince(debt, standing.position)
    if (await repayments.isRepaid(debt))
      throw new Refusal('conflict', `the deposit ${depositId} has been repaid`)
    return this.#place({ script: debt.script, amount: debt.amount }, dryRun, standing)
  }

  async cancel(): Result<typeof methods.cancelOrder> {
    const cancelled = (await this.#parts.orders.open()) !== undefined
    await this.#parts.orders.close()
    for (const key of ['order', 'start']) await this.#operator.alerts.clear(key)
    this.#parts.payouts.wake()
    return { cancelled }
  }

  /** An order is bound to the `standing` on which it was judged. */
  async #place(
    wish: Omit<Order, 'after'>,
    dryRun: boolean,
    standing?: Standing,
  ): Result<typeof methods.moveReserves> {
    const amount = await this.#parts.orders.place(wish, standing ?? (await this.#standing()), dryRun)
    this.#parts.payouts.wake()
    return { address: this.#address(wish.script), amount }
  }

  #standing(): Promise<Standing> {
    checkSynced(this.#operator)
    return this.#parts.queue.standing()
  }

  #address(script: Script): string {
    return addressOf(script, this.#operator.settings.network)
  }
}
