/** A ceremony's funding transaction. Its release is the one step that cannot be taken back. */
import { decodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { type Coin, type Hex, sumOf } from '../../../protocol/units.ts'
import type { Context } from '../context.ts'
import type { Retries } from '../tasks/retries.ts'
import type { FundingCheck } from '../trust/funding-check.ts'
import type { Ceremony } from './ceremonies.ts'

/** The id of a funding's job, and the subject of its retries. */
export const fundingJobOf = ({ id }: Pick<Ceremony, 'id'>): string => `funding/${id}`

/** Whether the funding is in the mempool or the chain, whoever sent it. */
export async function isFundingOut(context: Context, { coins }: Ceremony): Promise<boolean> {
  for (const coin of coins) {
    const trail = await context.bitcoin.trail(depositIdOf(coin))
    if (trail && trail.position !== 'unknown') return true
    if (await context.bitcoin.unspent(coin, { mempool: true })) return true
  }
  return false
}

/** Refuses a funding that can no longer be sent, since another transaction, such as a fee bump, has one of its inputs. */
export async function checkNotReplaced(context: Context, ceremony: Ceremony): Promise<void> {
  if (!ceremony.funding) return
  for (const input of decodeTransaction(ceremony.funding).inputs) {
    if (await context.bitcoin.unspent(input, { mempool: true })) continue
    if (await isFundingOut(context, ceremony)) return
    throw new Refusal(
      'conflict',
      `the funding's input ${input.txid}:${input.vout} is unknown, or spent by another transaction such as a fee bump`,
    )
  }
}

async function checkStillWanted(
  context: Context,
  fundingCheck: FundingCheck,
  { tweakData, coins }: Ceremony,
): Promise<void> {
  await fundingCheck.require(vaultOf(tweakData).instance)
  // Records lapse together, so one speaks for all.
  if ((await context.ethereum.headStatus(depositIdOf(coins[0] as Coin))) === 'Rejected')
    throw new Refusal('conflict', "its records are rejected at Ethereum's head")
}

/**
 * Has the broadcaster send the funding. For as long as no mempool has it, everything is checked again: the TO may have
 * been slow to answer the hand-over, the node may have been down since, or bitcoind may be refusing it.
 */
export function releaseFunding(
  context: Context,
  { fundingCheck, retries }: { fundingCheck: FundingCheck; retries: Retries },
  ceremony: Ceremony,
  funding: Hex,
): Promise<void> {
  const { broadcaster } = context
  const id = fundingJobOf(ceremony)
  return retries.run(id, 'sending the funding', async () => {
    if (!(await isFundingOut(context, ceremony)))
      await checkStillWanted(context, fundingCheck, ceremony).catch(async (error) => {
        await broadcaster.cancel(id)
        throw error
      })
    if (!broadcaster.job(id))
      await broadcaster.submit({ kind: 'signed', id, hexes: [funding], atStake: sumOf(ceremony.coins) })
  })
}
