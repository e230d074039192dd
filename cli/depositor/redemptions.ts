/** What the depositor's commands read and say of redemptions. */
import type { z } from 'zod'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { Client } from '../../rpc/client.ts'
import { errorCodes, RpcError } from '../../rpc/errors.ts'
import { allOf } from './holdings.ts'

/** A redemption, as the node lists it. */
export type RedemptionState = z.output<typeof depositor.redemption.result>

/** The redemptions from a number on, and the node's burn if it is not final. A node of the first release lists none. */
export async function listRedemptions(
  node: Client,
  from = 0,
): Promise<{ redemptions: RedemptionState[]; burning: string | null }> {
  let burning: string | null = null
  const redemptions = await allOf(async (cursor = String(from)) => {
    const page = await node.call(depositor.redemptions, { cursor })
    burning = page.burning
    return page
  }).catch((error) => {
    if (error instanceof RpcError && error.code === errorCodes.methodNotFound) return []
    throw error
  })
  return { redemptions, burning }
}

/** Whether a redemption is known to be still owed. */
export const isUnpaid = ({ state }: RedemptionState): boolean => state === 'waiting' || state === 'sent'

/** Where a redemption stands, in words. */
export function payoutOf({
  number,
  amount,
  address,
  state,
  txid,
  vout,
  height,
  ahead,
  problem,
}: RedemptionState): string {
  const states = {
    waiting: `waiting for the TO${ahead ? `, with ${ahead} ahead of it` : ''}`,
    sent: `sent as ${txid}:${vout}, and not yet confirmed`,
    paid: `paid by ${txid}:${vout} in block ${height}`,
    unknown: 'not known to be paid',
  }
  return `redemption ${number}: ${formatAmount(amount)} to ${address}, ${states[state]}${problem ? ` (${problem})` : ''}`
}
