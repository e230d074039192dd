/** How far one redemption has come. The TO says where to look, and this node's bitcoind decides. */
import type { z } from 'zod'
import type { PluginContext } from '../../../daemon/plugin.ts'
import type * as to from '../../../protocol/api/reserves.ts'
import { mintConfirmations } from '../../../protocol/covenant/presets.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { Redemption } from '../../../protocol/registry/records.ts'
import type { Blocks, Height, Outpoint } from '../../../protocol/units.ts'
import { isInMempool, type Receipt, receiptIn, searchReceipt } from './receipt.ts'

type Context = Pick<PluginContext, 'bitcoin' | 'settings'>

/** A redemption, as it is stored. */
export interface Followed extends Redemption {
  /** The height at which this node first saw it. */
  seenAt: Height
  /** The first block that has not been searched for its payout. */
  searchFrom: Height
  /** It is older than this node's memory, so its payout may lie before the blocks that are searched. */
  old: boolean
  receipt?: Receipt
  /** The receipt was seen so deep that it is looked at no more. */
  buried?: boolean
}

/** Where an unpaid redemption stands. */
export interface Unpaid {
  state: 'waiting' | 'sent' | 'unknown'
  sent?: Outpoint
  ahead?: number
  problem?: string
}

/** What the TO says of a redemption, or why it says nothing. */
export type Claim = z.output<typeof to.redemption.result> | Refusal

/** A day of blocks, so that no round takes long. */
const searchBlocks: Blocks = 144

function refusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error
  throw error
}

/** What is left of a claim once bitcoind has been asked. A string says why nothing is. */
async function weigh(context: Context, followed: Followed, claim: Claim): Promise<Receipt | Unpaid | string> {
  if (claim instanceof Refusal) return messageOf(claim)
  const { state, txid, vout, height, ahead, reason } = claim
  if (state === 'waiting') {
    const problem = reason && `the TO says ${JSON.stringify(reason.slice(0, 200))}`
    return { state, ahead, problem }
  }
  if (state === 'sent') {
    const sent = txid !== undefined && vout !== undefined ? { txid, vout } : undefined
    const shown = sent && (await isInMempool(context, sent, followed).catch(refusal))
    if (shown === true) return { state, sent }
    return { state: 'waiting', problem: "the TO says that it is sent, but this node's mempool lacks it" }
  }
  if (txid === undefined || height === undefined)
    return 'the TO says that it is paid, but names no transaction'
  const receipt = await receiptIn(context, { txid, height }, followed).catch(refusal)
  if (receipt && !(receipt instanceof Refusal)) return receipt
  const why = receipt ? `bitcoind does not confirm it (${messageOf(receipt)})` : 'that does not pay it'
  return `the TO says that ${txid} paid it, but ${why}`
}

/** Looks at a redemption once. Gives what to store, and where it stands unless it is paid. */
export async function progressOf(
  context: Context,
  before: Followed,
  ask: () => Promise<Claim>,
): Promise<{ followed: Followed; unpaid?: Unpaid }> {
  const { height } = context.bitcoin.tip()
  const { receipt: earlier, ...followed } = before
  const paid = (receipt: Receipt): { followed: Followed } => ({
    followed: { ...followed, receipt, buried: height - receipt.height + 1 >= mintConfirmations },
  })
  // A reorg may have taken it away.
  const still = earlier && (await receiptIn(context, earlier, followed).catch(refusal))
  if (still && !(still instanceof Refusal)) return paid(still)

  const weighed = await weigh(context, followed, await ask())
  if (typeof weighed !== 'string') return 'state' in weighed ? { followed, unpaid: weighed } : paid(weighed)

  const range = { from: followed.searchFrom, to: Math.min(height, followed.searchFrom + searchBlocks - 1) }
  const found =
    range.from > range.to ? undefined : await searchReceipt(context, range, followed).catch(refusal)
  if (found instanceof Refusal) {
    const problem = `${weighed}; and the blocks cannot be searched (${messageOf(found)})`
    return { followed, unpaid: { state: 'unknown', problem } }
  }
  if (found) return paid(found)
  return {
    followed: { ...followed, searchFrom: range.to + 1 },
    unpaid: { state: followed.old || range.to < height ? 'unknown' : 'waiting', problem: weighed },
  }
}
