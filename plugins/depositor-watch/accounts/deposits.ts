/** The deposits that a caller names for a registry call. */
import type { Deposit } from '../../../daemon/plugin.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { type Address, type DepositId, type Sats, sumOf } from '../../../protocol/units.ts'
import type { Ownership } from './ownership.ts'

/** Refuses unless they are all one watched account's. */
export async function depositsNamed(
  ownership: Ownership,
  ids: DepositId[],
): Promise<{ account: Address; deposits: Deposit[] }> {
  const deposits = await Promise.all([...new Set(ids)].map((id) => ownership.deposit(id)))
  const [account, other] = new Set(deposits.map(({ record }) => record.account))
  if (other)
    throw new InvalidInputError(
      `the deposits are of two accounts, ${account} and ${other}: name one's at a time`,
    )
  return { account: account as Address, deposits }
}

/** Their ids. */
export const idsOf = (deposits: Deposit[]): DepositId[] => deposits.map(({ record }) => record.id)

/** Their amounts, in all. */
export const worthOf = (deposits: Deposit[]): Sats => sumOf(deposits.map(({ record }) => record))

/** A refusal, for a reason that ends a sentence about the deposit. */
export const refuse = ({ record }: Deposit, why: string): Refusal =>
  new Refusal('conflict', `the deposit ${record.id} ${why}`)
