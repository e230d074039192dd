/** The proof of reserves: every coin behind the token, against the token's proven supply. */

import { setImmediate as nextTurn } from 'node:timers/promises'
import type { z } from '../../../daemon/plugin.ts'
import {
  addressOf,
  anchorAmount,
  covenantOf,
  type DepositRecord,
  type Label,
  readInstance,
  type Sats,
  sumOf,
} from '../../../protocol/index.ts'
import type { backing, reserves } from '../methods.ts'
import { checkSynced, type Operator, recordPages } from '../operator.ts'
import type { Queue } from './queue.ts'
import type { Debt, Repayments } from './repayments.ts'

/** The sums, and the repayments that they count as owed. `isSteady` if neither chain changed them while they were taken. */
export interface Sums {
  totals: z.output<typeof reserves.result>
  debts: Debt[]
  isSteady: boolean
}

const pageSize = 200
const hops: Record<Label, number> = { VA: 0, UTA: 1, RCA: 1, UCA: 2 }
/** Strangers may keep the node summing for one part in this many of its time. */
const strangersShare = 20

/** The records of a page whose coins still stand behind tokens, and where each coin is. */
async function backers(
  { bitcoin }: Operator,
  records: DepositRecord[],
): Promise<{ record: DepositRecord; at: Label }[]> {
  const found: { record: DepositRecord; at: Label }[] = []
  for (const record of records) {
    if (record.status !== 'Active' && record.status !== 'SpentOnRebalance') continue
    const at = (await bitcoin.trail(record.id))?.position
    if (at !== undefined && at !== 'unknown' && at !== 'spent') found.push({ record, at })
  }
  return found
}

/** The sum of the redemptions from one on. */
export async function unpaidFrom({ registry }: Operator, next: number): Promise<Sats> {
  let sum = 0
  for (let from = next; ; from += pageSize) {
    const page = await registry.redemptions({ from, limit: pageSize })
    if (page.length === 0) return sum
    sum += sumOf(page)
  }
}

/** Takes the sums, and lists the coins. */
export class Proof {
  readonly #operator: Operator
  readonly #queue: Queue
  readonly #repayments: Repayments
  #shared?: { sums: Promise<Sums>; until: number }

  constructor(operator: Operator, queue: Queue, repayments: Repayments) {
    this.#operator = operator
    this.#queue = queue
    this.#repayments = repayments
  }

  /** Reads every record, a page at a time so that duties go on. */
  async sums(): Promise<Sums> {
    const operator = this.#operator
    checkSynced(operator)
    const { registry, bitcoin, ethereum, settings } = operator
    const state = (): string =>
      JSON.stringify([
        bitcoin.tip(),
        registry.totals(),
        registry.redemptionCount(),
        registry.view().consistent,
      ])
    const before = state()
    const at = { height: bitcoin.tip().height, finalizedBlock: registry.view().finalized?.number ?? 0 }
    const [supply, { coins, retired, next, hold }] = await Promise.all([
      ethereum.provenSupply(),
      this.#queue.standing(),
    ])
    const assets = { vaults: 0, inTransit: 0, reserves: sumOf(coins) + sumOf(retired) }
    const burned: Debt[] = []
    for await (const records of recordPages(operator)) {
      for (const { record, at } of await backers(operator, records))
        assets[at === 'VA' ? 'vaults' : 'inTransit'] +=
          record.amount - hops[at] * (readInstance(record.tweakData).hopFee + anchorAmount)
      for (const record of records.filter(({ status }) => status === 'Withdrawn')) {
        const trail = await bitcoin.trail(record.id)
        // A claim whose block is gone has an alert of its own.
        const debt = trail && (await this.#repayments.debtOf({ record, trail }).catch(() => undefined))
        if (debt) burned.push(debt)
      }
    }
    const debts: Debt[] = []
    for (const debt of burned) if (!(await this.#repayments.isRepaid(debt))) debts.push(debt)
    const owed = { supply, unpaidRedemptions: await unpaidFrom(operator, next), repaymentsOwed: sumOf(debts) }
    const sum = (parts: Record<string, Sats>): Sats =>
      Object.values(parts).reduce((total, part) => total + part)
    const reservesAddress = addressOf(operator.reserves, settings.network)
    const totals = {
      ...at,
      reservesAddress,
      ...owed,
      ...assets,
      surplus: sum(assets) - sum(owed),
      paying: !hold,
    }
    return { totals, debts, isSteady: before === state() }
  }

  /** The same for callers with no token, who share one answer for a while. It says which blocks it is of. */
  shared(): Promise<Sums> {
    if (this.#shared && performance.now() < this.#shared.until) return this.#shared.sums
    const began = performance.now()
    const shared = { sums: this.sums(), until: Number.POSITIVE_INFINITY }
    const expire = (): void => {
      shared.until =
        began + Math.max(this.#operator.settings.pollMs, strangersShare * (performance.now() - began))
    }
    shared.sums.then(expire, expire)
    this.#shared = shared
    return shared.sums
  }

  /** A page of the coins. One may be short, or empty, and still have a next. */
  async list({
    cursor = 'deposits:0',
    limit,
  }: z.output<typeof backing.params>): Promise<z.input<typeof backing.result>> {
    const operator = this.#operator
    checkSynced(operator)
    const { registry, settings } = operator
    const [part, offset] = cursor.split(':')
    const [from, end] = [Number(offset), Number(offset) + limit]
    if (part === 'reserves') {
      const { coins, retired } = await this.#queue.standing()
      const all = [...coins.map((coin) => ({ ...coin, script: operator.reserves })), ...retired]
      return {
        items: all.slice(from, end).map(({ txid, vout, amount, script }) => ({
          txid,
          vout,
          amount,
          at: 'reserves',
          address: addressOf(script, settings.network),
        })),
        next: end < all.length ? `reserves:${end}` : null,
      }
    }
    const items: z.input<typeof backing.result>['items'] = []
    for (const { record, at } of await backers(operator, await registry.records({ from, limit }))) {
      const covenant = covenantOf(record)
      items.push({
        ...covenant.coinAt(at),
        at,
        address: addressOf(covenant.vault.tree(at).script, settings.network),
        depositId: record.id,
      })
      await nextTurn()
    }
    return { items, next: end < registry.recordCount() ? `deposits:${end}` : 'reserves:0' }
  }
}
