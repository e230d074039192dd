/** The release of a funding: the one step of a ceremony that cannot be taken back. */
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { type Coin, type Hex, sumOf } from '../../../protocol/units.ts'
import { type Ceremony, isFundingOut } from '../ceremony.ts'
import type { Holder } from '../holder.ts'
import { checkSafeToFund } from '../terms.ts'

/** The id of a funding's job, and the subject of its errand. */
export const fundingJobOf = ({ id }: Pick<Ceremony, 'id'>): string => `funding/${id}`

async function checkStillWanted(holder: Holder, { tweakData, coins }: Ceremony): Promise<void> {
  await checkSafeToFund(holder, vaultOf(tweakData).instance)
  // Records lapse together, so one speaks for all.
  if ((await holder.context.ethereum.headStatus(depositIdOf(coins[0] as Coin))) === 'Rejected')
    throw new Refusal('conflict', "its records are rejected at Ethereum's head")
}

/**
 * Has the broadcaster send the funding. For as long as no mempool has it, everything is checked again: the TO may have
 * been slow to answer the hand-over, the node may have been down since, or bitcoind may be refusing it.
 */
export function releaseFunding(holder: Holder, ceremony: Ceremony, funding: Hex): Promise<void> {
  const { broadcaster } = holder.context
  const id = fundingJobOf(ceremony)
  return holder.errands.run(id, 'sending the funding', async () => {
    if (!(await isFundingOut(holder, ceremony)))
      await checkStillWanted(holder, ceremony).catch(async (error) => {
        await broadcaster.cancel(id)
        throw error
      })
    if (!broadcaster.job(id))
      await broadcaster.submit({ kind: 'signed', id, hexes: [funding], atStake: sumOf(ceremony.coins) })
  })
}
