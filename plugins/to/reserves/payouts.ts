import { isDeepStrictEqual } from 'node:util'
import type { Job } from '../../../daemon/plugin.ts'
import { declareReservesCall, formatAmount, type Sats, sumOf } from '../../../protocol/index.ts'
import { isPayerAtHead } from '../head.ts'
import type { Operator } from '../operator.ts'
import type { Orders } from './orders.ts'
import type { Queue, Standing } from './queue.ts'
import { sweepRetired } from './retired.ts'
import { batchSize, payoutJob, payoutJobId, selectPayout } from './select.ts'

/**
 * Pays redemptions in order. Each payout spends the change of the one before, so two that name the same
 * redemption conflict, and at most one confirms, whatever this node has forgotten.
 */
export class Payouts {
  readonly #operator: Operator
  readonly #queue: Queue
  readonly #orders: Orders
  readonly #loops: { wake(): void }[]
  #submitted?: { job: Job; first: number; count: number }

  constructor(operator: Operator, queue: Queue, orders: Orders) {
    this.#operator = operator
    this.#queue = queue
    this.#orders = orders
    this.#loops = [
      operator.loop('payouts', () => this.#pay()),
      operator.loop('retired-reserves', () => sweepRetired(operator, queue)),
      operator.loop('reserves-record', () => this.#declare()),
    ]
  }

  wake(): void {
    for (const loop of this.#loops) loop.wake()
  }

  /** The output of the transaction in the mempool that pays a redemption, if there is one. */
  sending(number: number): { txid: string; vout: number } | undefined {
    const { first = 0, count = 0 } = this.#submitted ?? {}
    const { txid, problem } = this.#operator.broadcaster.job(payoutJobId) ?? {}
    return txid && !problem && number >= first && number < first + count
      ? { txid, vout: number - first + 1 }
      : undefined
  }

  async #pay(): Promise<void> {
    const { registry, broadcaster, settings, reserves } = this.#operator
    const standing = await this.#queue.standing()
    const { position, hold, coins, next } = standing
    if (standing.isReading) this.wake()
    const ordered = await this.#orders.job(standing)
    const unpaid = hold ? [] : await registry.redemptions({ from: next, limit: batchSize })
    const selected = position && unpaid.length > 0 ? selectPayout(position.pins, coins, unpaid) : undefined
    const count = ordered ? 0 : (selected?.paid.length ?? 0)
    const job =
      ordered ??
      (selected && payoutJob(selected, { registry: settings.registry, change: reserves, first: next, count }))
    await this.#alert(standing, selected ? undefined : unpaid[0])

    if (job && isDeepStrictEqual(job, this.#submitted?.job) && broadcaster.job(payoutJobId)) return
    // A successor may be told to begin where this node stands, so a hand-over stops it before that is final.
    if (job && position && (ordered || (await isPayerAtHead(this.#operator)))) {
      await this.#queue.holdTo(position)
      await broadcaster.submit(job)
      this.#submitted = { job, first: next, count }
    } else if (broadcaster.job(payoutJobId)) await broadcaster.cancel(payoutJobId)
  }

  async #alert(
    { hold, coins, next, passedOver }: Standing,
    short?: { number: number; amount: Sats },
  ): Promise<void> {
    const { alerts, registry, health } = this.#operator
    health('redemptions', hold && `none is paid: ${hold.cause}`)
    if (hold && !hold.passing) {
      const command = registry.governance().revision
        ? 'the governor runs `bsad governance set-reserves`'
        : 'run `bsad reserves open`'
      const message = `no redemption is paid, since ${hold.cause}. If this node is to pay, see \`bsad reserves\` for where the queue stands; then ${command}`
      await alerts.raise({ key: 'payouts', severity: 'critical', message })
    } else if (!hold) await alerts.clear('payouts')
    if (passedOver) {
      const message = `the start passes over the redemptions ${next - passedOver} to ${next - 1}, which this node has not seen paid: if nobody has paid them, correct the start before the next payout, or else pay them with \`bsad reserves send\``
      await alerts.raise({ key: 'start', severity: 'warning', message })
    } else if (passedOver === 0) await alerts.clear('start')
    if (!short) return alerts.clear('reserves')
    const message = `redemption ${short.number} of ${formatAmount(short.amount)} waits for the reserves, which hold ${formatAmount(sumOf(coins))}`
    await alerts.raise({ key: 'reserves', severity: 'warning', message })
  }

  /** Tells the registry which reserves pay, once there is something to pay, so that no other node thinks that none do. */
  async #declare(): Promise<void> {
    const { registry, sender, settings, reserves } = this.#operator
    const { revision, reserves: recorded } = registry.governance()
    if (!revision || recorded || registry.redemptionCount() === 0 || (await this.#queue.standing()).hold)
      return
    await sender.send('declare-reserves', declareReservesCall(settings.registry, reserves))
  }
}
