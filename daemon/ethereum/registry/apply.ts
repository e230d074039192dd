/** Applies checked journal entries to the index. Nothing here touches the network. */
import { InvalidInputError } from '../../../protocol/errors.ts'
import { decodeEntry, type JournalEntry, type RawEntry } from '../../../protocol/registry/journal.ts'
import type { AccountRecord, DepositRecord, Governance } from '../../../protocol/registry/records.ts'
import { effectsOf, reduceGovernance } from '../../../protocol/registry/replay.ts'
import type { Address, DepositId } from '../../../protocol/units.ts'
import type { NewEvent } from '../../events.ts'
import { numberKey, type Write } from '../../store/store.ts'
import type { RegistryTables, Target } from './tables.ts'

/** The payload, in hex digits, of about a thousand entries: what is held in memory, and committed, at once. */
export const batchSize = 400_000

/** The same object if it has this revision already. */
export function withRevision(governance: Governance, revision: number | undefined): Governance {
  const { revision: old, ...rest } = governance
  return old === revision ? governance : { ...rest, ...(revision && { revision }) }
}

/**
 * Applies the next entries on the way to `target` in one commit, with their events.
 * If they reach it, its block becomes the finalized one; until then the index is marked inconsistent.
 */
export async function applyEntries(
  tables: RegistryTables,
  entries: RawEntry[],
  target: Target,
  alsoWrite: Write[] = [],
): Promise<void> {
  const before = tables.state()
  let { governance } = before
  let { records: recordCount, redemptions, unread } = before.progress
  const records = new Map<DepositId, DepositRecord>()
  const accounts = new Map<Address, AccountRecord>()
  const writes = [...alsoWrite]
  const events: NewEvent[] = []
  const batch = {
    record: async (id: DepositId) => records.get(id) ?? tables.record(id),
    account: async (account: Address) => accounts.get(account) ?? tables.account(account),
  }

  async function apply(entry: JournalEntry): Promise<void> {
    if (entry.type === 'unknown') throw new InvalidInputError('an entry of a later implementation')
    governance = reduceGovernance(governance, entry, redemptions)
    const { account, redemption, ...effects } = await effectsOf(entry, batch, target.block.timestamp)
    for (const record of effects.records) {
      records.set(record.id, record)
      recordCount = Math.max(recordCount, record.number + 1)
      // A parent gains its remainder and keeps its status.
      if (entry.type === 'remainderRegistered' && record.id === entry.record.parent) continue
      events.push({
        name: 'deposit.status',
        data: { depositId: record.id, account: record.account, status: record.status },
      })
    }
    if (account) accounts.set(account.account, account)
    if (entry.type === 'reordered')
      events.push({ name: 'account.reordered', data: { account: entry.account } })
    if (redemption) {
      redemptions = redemption.number + 1
      writes.push(tables.redemptions.put(numberKey(redemption.number), redemption))
      events.push({ name: 'redemption.requested', data: { number: redemption.number } })
    }
  }

  for (const entry of entries) {
    try {
      await apply(decodeEntry(entry))
    } catch (error) {
      // The entry is proven, so no retry can mend it. Stopping would let whoever can write one blind every node.
      if (!(error instanceof InvalidInputError)) throw error
      unread++
    }
  }

  const recordWrites = [...records.values()].flatMap((record) =>
    tables.putRecord(record, record.number >= before.progress.records),
  )
  // Deposits of one instance each write its tweakData; once is enough.
  for (const write of new Map(recordWrites.map((write) => [write.key, write])).values()) writes.push(write)
  const totals = { ...before.progress.totals }
  for (const [address, account] of accounts) {
    const old = await tables.account(address)
    totals.active += account.order.length - old.order.length
    totals.amount += account.active - old.active
    writes.push(
      account.order.length > 0 ? tables.accounts.put(address, account) : tables.accounts.del(address),
    )
  }

  const applied = before.progress.applied + entries.length
  const understood = before.progress.understood === before.progress.applied ? applied : undefined
  const done = applied === target.journal.count
  if (done && governance && target.code) governance = withRevision(governance, target.code.revision)
  if (governance !== before.governance) events.push({ name: 'governance.changed', data: {} })
  const { number, hash, timestamp } = target.block
  if (done) events.push({ name: 'ethereum.finalized', data: { number, hash, timestamp } })
  const reached = done ? target : { ...before.progress, target }
  await tables.commit(
    {
      governance,
      progress: { ...reached, applied, understood, records: recordCount, redemptions, totals, unread },
    },
    writes,
    events,
  )
}

/** Applies the staged entries up to `target`, batch by batch. After a crash or a stop it goes on where it was. */
export async function applyStaged(
  tables: RegistryTables,
  target: Target,
  signal?: AbortSignal,
): Promise<void> {
  const { applied } = tables.state().progress
  const range = {
    after: applied > 0 ? numberKey(applied - 1) : undefined,
    before: numberKey(target.journal.count),
  }
  let entries: RawEntry[] = []
  let size = 0
  for await (const [, entry] of tables.staged.entries(range)) {
    entries.push(entry)
    size += entry.payload.length
    if (size < batchSize && entry.index + 1 < target.journal.count) continue
    signal?.throwIfAborted()
    const unstage = entries.map(({ index }) => tables.staged.del(numberKey(index)))
    await applyEntries(tables, entries, target, unstage)
    entries = []
    size = 0
  }
}
