/** What a holder should know before it burns tokens for the TO's bitcoin. */
import type { z } from 'zod'
import type { Peer, PluginContext } from '../../../daemon/plugin.ts'
import * as to from '../../../protocol/api/reserves.ts'
import { dustLimit } from '../../../protocol/bitcoin/address.ts'
import { anchorAmount } from '../../../protocol/covenant/covenant.ts'
import { InvalidInputError, messageOf, Refusal } from '../../../protocol/errors.ts'
import { formatAmount } from '../../../protocol/text.ts'
import type { Sats, Script } from '../../../protocol/units.ts'
import { within } from '../tasks/timeout.ts'
import type { redemptionQuote } from './shapes.ts'

/** Well inside the 30 s that a caller waits for this node. */
const answerMs = 10_000

function shortfallsOf(proof: z.output<typeof to.reserves.result>, payout: Sats): string[] {
  const { reserves, unpaidRedemptions, repaymentsOwed = 0, surplus, paying } = proof
  const owed = unpaidRedemptions + repaymentsOwed
  const warnings: string[] = []
  if (paying === false) warnings.push("the TO's node is paying no redemptions at present")
  if (reserves < owed + payout + anchorAmount)
    warnings.push(
      `the reserves are short: they hold ${formatAmount(reserves)}, and ${formatAmount(owed)} is owed before this ${formatAmount(payout)}, which must leave ${anchorAmount} sats of change`,
    )
  if (surplus < 0) warnings.push(`the token is under-backed by ${formatAmount(-surplus)}`)
  return warnings
}

async function warningsOf(operator: () => Peer, payout: Sats): Promise<string[]> {
  try {
    return shortfallsOf(await within(answerMs, 'the TO', operator().call(to.reserves, {})), payout)
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    return [`the reserves cannot be asked, so they may be short (${messageOf(error)})`]
  }
}

/** Refuses an amount that the registry would. The TO's word only ever warns: it cannot block a burn. */
export async function quoteRedemption(
  registry: PluginContext['registry'],
  operator: () => Peer,
  { amount, script, maxFee }: { amount: Sats; script: Script; maxFee?: Sats },
): Promise<z.input<typeof redemptionQuote>> {
  const { minRedemption: minimum = 0, redemptionFee: fee = 0 } = registry.governance().limits ?? {}
  const payout = amount - fee
  if (maxFee !== undefined && fee > maxFee)
    throw new Refusal('conflict', `the registry's fee is now ${fee} sats, which is more than ${maxFee}`)
  if (amount < minimum)
    throw new InvalidInputError(`${amount} sats is below the registry's minimum redemption of ${minimum}`)
  if (payout < dustLimit(script))
    throw new InvalidInputError(
      `${amount} sats${fee > 0 ? `, less the registry's fee of ${fee},` : ''} is dust at that address`,
    )
  const firstNumber = registry.redemptionCount()
  return { minimum, fee, payout, firstNumber, warnings: await warningsOf(operator, payout) }
}
