/** Offering an overdue call again, at a better price if there is one. */
import { Refusal } from '../../../protocol/errors.ts'
import type { Account } from './account.ts'
import type { Outbox, Outgoing } from './outbox.ts'
import { type Budget, capFor, nextPrice, type Price, type Wei } from './price.ts'

/** The gas of a transfer of nothing, which only uses up a nonce. */
export const transferGas = 21_000

/** A fresh gas limit, or undefined if there is nothing left to do: the call would now revert, or was cancelled. */
export async function gasIfNeeded(account: Account, { call }: Outgoing): Promise<number | undefined> {
  try {
    return call && (await account.gasFor(call))
  } catch (error) {
    if (error instanceof Refusal && error.kind === 'conflict') return undefined
    throw error
  }
}

/** Replaces a call, or offers it again as it is, and notes on it why it is stuck if it is. What the endpoints would not tell is undefined. */
export async function bump(
  { outbox, account, budget }: { outbox: Outbox; account: Account; budget: Budget },
  outgoing: Outgoing,
  { market, balance, needed }: { market?: Price; balance?: Wei; needed?: number },
): Promise<void> {
  // A call that would now revert is not worth its gas, but its nonce must still be used.
  const [call, gas] = needed ? [outgoing.call, needed] : [undefined, transferGas]
  const cap = capFor(budget, gas)
  const price = nextPrice(outgoing.floor, market ?? outgoing.price, cap)
  const affordable = price && (balance === undefined || price.maxFee * BigInt(gas) <= balance)
  outgoing.pricedAt = performance.now()
  const offer = affordable ? await outbox.record(() => ({ ...outgoing, call, gas, price })) : outgoing
  const setting = cap < budget.perGas ? "max_fee_ether, and the endpoints' own cap" : 'max_fee_gwei'
  if (!price) offer.stuck = `is not mined at the highest price: raise ${setting}`
  else if (!affordable) offer.stuck = `needs more ether in ${account.address}`
  const refusal = await account.broadcast(offer)
  if (affordable) offer.stuck = refusal && 'is not accepted by any endpoint'
}
