import type { z } from 'zod'
import { reorderCall } from '../../../protocol/registry/calls.ts'
import { type Context, requireSynced } from '../context.ts'
import type * as methods from '../methods.ts'
import { depositsNamed, idsOf, refuse, worthOf } from './deposits.ts'
import type { Ownership } from './ownership.ts'
import type { CallsResult, RegistryCalls } from './registry-calls.ts'

/** Moves deposits to the front of their account's order. */
export async function reorder(
  context: Context,
  { ownership, calls }: { ownership: Ownership; calls: RegistryCalls },
  asked: z.output<typeof methods.reorder.params>,
): Promise<CallsResult> {
  requireSynced(context)
  const { registry, settings } = context
  const { account, deposits } = await depositsNamed(ownership, asked.depositIds)
  const idle = deposits.find(({ record }) => record.status !== 'Active')
  if (idle) throw refuse(idle, `is ${idle.record.status}, not Active`)
  const order = [...new Set([...idsOf(deposits), ...(await registry.account(account)).order])]
  const call = { name: 'reorder' as const, ...reorderCall(settings.registry, order) }
  return { amount: worthOf(deposits), calls: await calls.dispatch(account, [call], asked.dryRun) }
}
