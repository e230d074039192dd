/** One round of seeing the outbox's calls into finalized blocks. No step's failure ends it for the others. */
import { messageOf } from '../../../protocol/errors.ts'
import type { Address } from '../../../protocol/units.ts'
import type { Account } from './account.ts'
import { bump, gasIfNeeded, transferGas } from './bump.ts'
import type { Outbox, Outgoing } from './outbox.ts'
import { type Budget, capFor, capped } from './price.ts'
import { isSafeToRepeat } from './repeat.ts'

/** What a round works with. */
export interface ConfirmParts {
  outbox: Outbox
  account: Account
  budget: Budget
  bumpAfterMs: number
  registry: Address
  /** Hears of a call that is given up, with its outcome unknown. */
  onAbandon(outgoing: Outgoing): Promise<void>
}

/** Runs a step on behalf of some calls. If it fails, they are told why, and it gives undefined. */
type Attempt = <Result>(calls: Outgoing[], step: () => Promise<Result>) => Promise<Result | undefined>

/** A nonce further than this above the account's came from a false answer, and will not be reached. */
const maxGap = 1024

/** The nonce after the endpoint's count and after our own calls. */
export function nextNonce(outbox: Outbox, count: number): number {
  return outbox
    .all()
    .reduce((next, { nonce }) => (nonce >= next && nonce <= next + maxGap ? nonce + 1 : next), count)
}

/** Moves a call that cannot be mined at its nonce to a new one, or gives it up. */
async function renumber(parts: ConfirmParts, outgoing: Outgoing): Promise<void> {
  const { outbox, account } = parts
  if (outgoing.call && !isSafeToRepeat(outgoing.call, parts.registry)) {
    await parts.onAbandon(outgoing)
    return outbox.remove([outgoing.id])
  }
  const gas = await gasIfNeeded(account, outgoing)
  if (gas === undefined) return outbox.remove([outgoing.id])
  const [count, market] = await Promise.all([account.nonce('pending'), account.price()])
  const price = capped(market, capFor(parts.budget, gas))
  await account.broadcast(
    await outbox.record(() => ({ ...outgoing, nonce: nextNonce(outbox, count), gas, price })),
  )
}

/** For calls whose nonce is used up: by them, or by someone else with our key. */
async function settle(
  parts: ConfirmParts,
  attempt: Attempt,
  used: Outgoing[],
  finalized?: number,
): Promise<void> {
  const { outbox, account } = parts
  // A receipt is read again as finality advances, since it may have been false, or moved by a reorg.
  const unsure = used.filter(({ mined, readAt }) => !mined || readAt !== finalized)
  const unread = new Set(unsure)
  await Promise.all(
    unsure.map((outgoing) =>
      attempt([outgoing], async () => {
        Object.assign(outgoing, {
          mined: await account.receipt(outgoing),
          readAt: finalized,
          stuck: undefined,
        })
        outgoing.problem = outgoing.mined ? undefined : 'its nonce is used, and no endpoint has its receipt'
        unread.delete(outgoing)
      }),
    ),
  )
  const read = used.filter((outgoing) => !unread.has(outgoing))
  await outbox.remove(
    read.filter(({ mined }) => mined && mined.block <= (finalized ?? -1)).map(({ id }) => id),
  )

  const lost = read.filter(({ mined }) => !mined)
  if (lost.length === 0 || finalized === undefined) return
  // Until the other transaction is final a reorg could bring ours back, and the call would run twice.
  const finalNonce = (await attempt(lost, () => account.nonce(finalized))) ?? 0
  for (const outgoing of lost)
    if (outgoing.nonce < finalNonce) await attempt([outgoing], () => renumber(parts, outgoing))
}

/** Nonces below our calls that we know nothing of, as after a lost database, are used up by empty transfers. */
async function fillGaps(
  { outbox, account, budget }: ConfirmParts,
  from: number,
  below: number,
): Promise<void> {
  const held = new Set(outbox.all().map(({ nonce }) => nonce))
  const gaps = Array.from({ length: below - from }, (_, index) => from + index).filter(
    (nonce) => !held.has(nonce),
  )
  if (gaps.length === 0) return
  const price = capped(await account.price(), capFor(budget, transferGas))
  for (const nonce of gaps) {
    await account.broadcast(
      await outbox.record(() => ({ id: `\0gap ${nonce}`, nonce, gas: transferGas, price })),
    )
  }
}

/** For calls that wait to be mined. `count` is the account's nonce, if an endpoint would tell it. */
async function press(
  parts: ConfirmParts,
  attempt: Attempt,
  waiting: Outgoing[],
  count?: number,
): Promise<void> {
  const { outbox, account } = parts
  for (const outgoing of waiting) {
    // Undone by a reorg: it is offered again at once, at its old price.
    const now = performance.now()
    if (outgoing.mined) Object.assign(outgoing, { mined: undefined, sent: false, pricedAt: now, since: now })
    if (!outgoing.sent) await attempt([outgoing], () => account.broadcast(outgoing))
  }
  const overdue = waiting.filter(({ pricedAt }) => performance.now() - pricedAt >= parts.bumpAfterMs)
  if (overdue.length === 0) return

  const end = count === undefined ? Number.POSITIVE_INFINITY : nextNonce(outbox, count)
  const reachable = overdue.filter(({ nonce }) => nonce < end)
  if (count !== undefined)
    await attempt(reachable, () => fillGaps(parts, count, reachable.at(-1)?.nonce ?? count))
  for (const outgoing of overdue.slice(reachable.length))
    await attempt([outgoing], () => renumber(parts, outgoing))
  const [market, balance] = await Promise.all([
    attempt(reachable, account.price),
    attempt(reachable, account.balance),
  ])
  for (const outgoing of reachable) {
    // With no new estimate, the old one stands.
    const { needed } = (await attempt([outgoing], async () => ({
      needed: await gasIfNeeded(account, outgoing),
    }))) ?? {
      needed: outgoing.call && outgoing.gas,
    }
    await attempt([outgoing], () => bump(parts, outgoing, { market, balance, needed }))
  }
}

/** Runs a round, and gives an error of it if it had any. Each call keeps its own. */
export async function confirmCalls(
  parts: ConfirmParts,
  finalized: number | undefined,
): Promise<string | undefined> {
  const { outbox, account } = parts
  const errors = new Map<string, string>()
  const attempt: Attempt = (calls, step) =>
    step().catch((error) => {
      for (const { id } of calls) {
        errors.set(id, messageOf(error))
        // By id, since the step may have replaced the call.
        Object.assign(outbox.get(id) ?? {}, { problem: messageOf(error) })
      }
      return undefined
    })

  const all = outbox.all()
  const count = await attempt(all, () => account.nonce('latest'))
  if (count === undefined) {
    // Then only a receipt tells that a nonce is used.
    for (const outgoing of all.filter(({ mined }) => !mined))
      outgoing.mined = await attempt([outgoing], () => account.receipt(outgoing))
  }
  const isUsed = ({ nonce, mined }: Outgoing): boolean => (count === undefined ? !!mined : nonce < count)
  const [used, waiting] = [all.filter(isUsed), all.filter((outgoing) => !isUsed(outgoing))]
  await Promise.all([
    attempt(used, () => settle(parts, attempt, used, finalized)),
    press(parts, attempt, waiting, count),
  ])
  // An offer that was taken has cleared its call's problem, but the step that failed still matters.
  for (const outgoing of outbox.all()) outgoing.problem ??= errors.get(outgoing.id)
  return [...errors.values()][0]
}
