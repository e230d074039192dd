/** What the methods about redemptions answer. */
import type { z } from 'zod'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { EthHex } from '../../../protocol/units.ts'
import type * as methods from '../methods.ts'
import type { Redemptions } from './redemptions.ts'
import type { RedemptionState } from './shapes.ts'

/** The redemption that a caller names. */
export async function redemptionView(redemptions: Redemptions, number: number): Promise<RedemptionState> {
  const found = (await redemptions.list()).find((redemption) => redemption.number === number)
  if (!found) throw new Refusal('not-found', `no watched account has a finalized redemption ${number}`)
  return found
}

/** A page of redemptions. Read `burning` first: a burn that ends meanwhile is then in the list. */
export async function redemptionsPage(
  redemptions: Redemptions,
  { cursor = '0', limit }: z.output<typeof methods.redemptions.params>,
  burning: EthHex | null,
): Promise<z.input<typeof methods.redemptions.result>> {
  if (!/^\d{1,15}$/.test(cursor)) throw new InvalidInputError("the cursor is not a redemption's number")
  const rest = (await redemptions.list()).filter(({ number }) => number >= Number(cursor))
  return { items: rest.slice(0, limit), next: rest[limit]?.number.toString() ?? null, burning }
}
