/** Whether a deposit's coin can still be brought home. */
import type { Deposit } from '../../../daemon/plugin.ts'
import { checkRecord } from '../../../protocol/covenant/ceremony.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Context } from '../context.ts'
import { type Prospect, prospectOf } from '../decide.ts'

/** A deposit's prospect now. A remainder's depends on its parent's coin. */
export async function prospectNow(context: Context, deposit: Deposit): Promise<Prospect> {
  const { parent } = deposit.record
  return prospectOf(
    deposit,
    context.bitcoin.tip().height,
    parent ? await context.bitcoin.trail(parent) : undefined,
  )
}

/** Why a record gives no way out of the vault, if it gives none. */
export function flawOf(deposit: Deposit): string | undefined {
  try {
    checkRecord(deposit.covenant, { ...deposit.record, status: 'Active' }, 'Active')
    return undefined
  } catch (error) {
    if (error instanceof Refusal) return error.message
    throw error
  }
}
