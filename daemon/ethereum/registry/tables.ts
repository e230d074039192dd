/** The registry index's tables. Only its progress and the governance are held in memory. */
import type { ProvenBlock } from '../../../protocol/light-client/storage-proof.ts'
import { emptyJournal, type JournalHead, type RawEntry } from '../../../protocol/registry/journal.ts'
import type {
  AccountRecord,
  DepositRecord,
  Governance,
  Redemption,
  Status,
} from '../../../protocol/registry/records.ts'
import type { Address, DepositId, Hex, Sats } from '../../../protocol/units.ts'
import type { NewEvent } from '../../events.ts'
import { numberKey, type Store, type Table, valuesOf, type Write } from '../../store/store.ts'

/** A registry's implementation, and the revision that it states. The first states none. */
export interface RunningCode {
  implementation: Address
  revision?: number
}

/** How far the index has come. It is written with every batch. */
export interface Progress {
  /** The last block whose journal was applied whole. */
  block?: ProvenBlock
  /** The count of applied entries. */
  applied: number
  /** The journal at `block`. */
  journal: JournalHead
  records: number
  redemptions: number
  /** The count and the sum of Active deposits. */
  totals: { active: number; amount: Sats }
  /** Proven entries that this release could not read. */
  unread: number
  /** The code that the registry runs at `block`. */
  code?: RunningCode
  /** Equals `applied` unless the first release applied some: it takes less from an entry, and does not count here. */
  understood?: number
  /** Present while a checked update is half applied. The rest of it is in `staged`. */
  target?: Target
}

/** A journal head, and the block whose storage proves it. */
export interface Target {
  block: ProvenBlock
  journal: JournalHead
  code?: RunningCode
}

/** What is held in memory. */
export interface IndexState {
  progress: Progress
  governance?: Governance
}

/** The stored registry. */
export interface RegistryTables {
  state(): IndexState
  record(id: DepositId): Promise<DepositRecord | undefined>
  account(account: Address): Promise<AccountRecord>
  /** By id. */
  statuses: Table<Status>
  /** By registration number. */
  numbered: Table<DepositId>
  /** By account, then registration number. */
  owned: Table<DepositId>
  /** Only accounts with active deposits. */
  accounts: Table<AccountRecord>
  redemptions: Table<Redemption>
  /** Entries of an update too large for one batch, by index. Unchecked unless `progress.target` covers them. */
  staged: Table<RawEntry>
  putRecord(record: DepositRecord, isNew: boolean): Write[]
  /** Commits a batch. Whoever hears of its events already sees the new state. */
  commit(state: IndexState, writes: Write[], events: NewEvent[]): Promise<void>
}

/** The first release carries along, and lets go stale, whatever a later one wrote beside these. */
function firstReleasePartOf(governance: Governance): Governance {
  const { token, supplySlot, governor, operator, t3, operationTime } = governance
  const { adapters, sources, oracles, versions, queue } = governance
  return {
    token,
    supplySlot,
    governor,
    operator,
    t3,
    operationTime,
    adapters,
    sources,
    oracles,
    versions,
    queue,
  }
}

/** Opens the tables. Its cost does not depend on the number of records. */
export async function openRegistryTables(store: Store): Promise<RegistryTables> {
  const progress = store.table<Progress>('registry.progress')
  const governance = store.table<Governance>('registry.governance')
  const records = store.table<Omit<DepositRecord, 'id' | 'tweakData'>>('registry.records')
  const instances = store.table<Hex>('registry.instances')
  const statuses = store.table<Status>('registry.statuses')
  const numbered = store.table<DepositId>('registry.numbered')
  const owned = store.table<DepositId>('registry.owned')
  const accounts = store.table<AccountRecord>('registry.accounts')
  const redemptions = store.table<Redemption>('registry.redemptions')
  let state: IndexState = {
    progress: (await progress.get('latest')) ?? {
      understood: 0,
      applied: 0,
      journal: emptyJournal,
      records: 0,
      redemptions: 0,
      totals: { active: 0, amount: 0 },
      unread: 0,
    },
    governance: await governance.get('latest'),
  }
  const [last] = await valuesOf(redemptions, { reverse: true, limit: 1 })
  state.progress.redemptions = last ? last.number + 1 : 0
  if (state.governance && state.progress.understood !== state.progress.applied)
    state.governance = firstReleasePartOf(state.governance)
  let committing: { state: IndexState; lastEvent?: NewEvent } | undefined
  // Listeners run in order of subscription, and every user of the index comes later.
  store.subscribe((events) => {
    if (committing && events.at(-1)?.data === committing.lastEvent?.data) state = committing.state
  })

  return {
    statuses,
    numbered,
    owned,
    accounts,
    redemptions,
    staged: store.table('registry.staged'),
    state: () => state,
    async record(id) {
      const record = await records.get(id)
      return record && { id, ...record, tweakData: (await instances.get(record.instanceId)) as Hex }
    },
    account: async (account) => (await accounts.get(account)) ?? { account, order: [], active: 0 },
    putRecord({ id, tweakData, ...record }, isNew) {
      const writes = [records.put(id, record), statuses.put(id, record.status)]
      if (!isNew) return writes
      const number = numberKey(record.number)
      return [
        ...writes,
        instances.put(record.instanceId, tweakData),
        numbered.put(number, id),
        owned.put(record.account + number, id),
      ]
    },
    async commit(next, writes, events) {
      const changed = next.governance && next.governance !== state.governance
      const own = [
        progress.put('latest', next.progress),
        ...(changed ? [governance.put('latest', next.governance as Governance)] : []),
      ]
      // The tables change before the commit resolves, so a half update is announced ahead of it.
      if (next.progress.target)
        state = { ...state, progress: { ...state.progress, target: next.progress.target } }
      committing = { state: next, lastEvent: events.at(-1) }
      await store.commit([...writes, ...own], events)
      committing = undefined
      state = next
    },
  }
}
