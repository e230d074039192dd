import { type Address, decodeImbalances, imbalancesCall } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'

/** How many accounts one call asks about. */
export const accountsPerCall = 50

/**
 * The accounts that are not known to be balanced at the head. One that makes its whole call fail, as by exhausting
 * its gas, is found by halving and counts among them. It throws only if a call about no account fails too.
 */
export async function imbalancedOf(
  { ethereum, settings }: Pick<Operator, 'ethereum' | 'settings'>,
  accounts: Address[],
): Promise<Address[]> {
  const ask = async (batch: Address[]): Promise<Address[]> => {
    const deltas = decodeImbalances(await ethereum.headCall(imbalancesCall(settings.registry, batch)))
    return batch.filter((_, index) => deltas[index] !== 0)
  }

  async function sift(batch: Address[]): Promise<Address[]> {
    try {
      return await ask(batch)
    } catch {
      await ask([])
      if (batch.length === 1) return batch
      const half = Math.ceil(batch.length / 2)
      return [...(await sift(batch.slice(0, half))), ...(await sift(batch.slice(half)))]
    }
  }

  const found: Address[] = []
  for (let start = 0; start < accounts.length; start += accountsPerCall)
    found.push(...(await sift(accounts.slice(start, start + accountsPerCall))))
  return found
}
