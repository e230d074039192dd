/** `bsad governance recount-exits`: shows the registry every record, so that closed ones stop holding T3 up. */

import { settingsOf, view } from '../../daemon/ethereum/deployment.ts'
import type { Execution } from '../../daemon/ethereum/execution.ts'
import { logPages } from '../../daemon/ethereum/logs.ts'
import { type Receipt, simulate } from '../../daemon/ethereum/transact.ts'
import { Refusal } from '../../protocol/errors.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { decodeEntry, journalTopic, readLog } from '../../protocol/registry/journal.ts'
import { readJournalHead } from '../../protocol/registry/layout.ts'
import type { Call } from '../../protocol/registry/records.ts'
import type { Address, DepositId } from '../../protocol/units.ts'
import { printJson } from '../output.ts'
import { executionOf, registryOf, type SendOptions, sendUnlessUnsigned } from './send-or-print.ts'
import { checkUpgraded, storageAt } from './standing.ts'

/** So many open records, each of its own instance, stay within a transaction's gas. */
export const idsPerRecount = 1000

/** The logs need no proof: the contract counts the records itself. */
async function allIds(execution: Execution, registry: Address): Promise<DepositId[]> {
  const { firstBlock: from, lastBlock: to } = await readJournalHead(storageAt(execution, registry))
  const ids: DepositId[] = []
  for await (const { logs } of logPages(execution, {
    addresses: [registry],
    topic: journalTopic,
    from,
    to,
  })) {
    for (const entry of logs.flatMap((log) => readLog(log) ?? []).map(decodeEntry)) {
      if (entry.type === 'registered') ids.push(...entry.records.map(({ id }) => id))
      if (entry.type === 'remainderRegistered') ids.push(entry.record.id)
    }
  }
  return ids.sort()
}

/** The calls that take the registry through these ids, which must be in ascending order. */
export function recountCalls(registry: Address, ids: DepositId[]): Call[] {
  return Array.from({ length: Math.ceil(ids.length / idsPerRecount) || 1 }, (_, page) =>
    governanceCalls.recountExits(registry, {
      fresh: page === 0,
      ids: ids.slice(page * idsPerRecount, (page + 1) * idsPerRecount),
    }),
  )
}

/** Sends the calls in order, or prints them as one list. */
export async function recountExits(options: SendOptions): Promise<void> {
  const registry = registryOf(options)
  const execution = executionOf(options)
  const { governor } = await settingsOf(execution, registry)
  await checkUpgraded(execution, registry)
  const calls = recountCalls(registry, await allIds(execution, registry))
  if (options.unsigned) return printJson(calls.map(({ to, data }) => ({ to, value: '0', data })))
  const receipts: (Receipt | undefined)[] = []
  for (const call of calls) {
    if (call === calls.at(-1) && BigInt(await simulate(execution, { ...call, from: governor })) === 0n)
      throw new Refusal('conflict', 'a record was missed, being new or not in the logs: run this again')
    receipts.push(await sendUnlessUnsigned(call, options))
  }
  printJson({ leastT3: Number(await view(execution, registry, 'leastT3')), receipts })
}
