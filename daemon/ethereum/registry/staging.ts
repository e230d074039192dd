import { UnprovenError } from '../../../protocol/light-client/source.ts'
import {
  fold,
  type JournalHead,
  journalTopic,
  type RawEntry,
  readLog,
} from '../../../protocol/registry/journal.ts'
import type { Address } from '../../../protocol/units.ts'
import { numberKey, type Store } from '../../store/store.ts'
import type { Execution } from '../execution.ts'
import type { Log } from '../interface.ts'
import { logPages } from '../logs.ts'
import { applyEntries, applyStaged, batchSize } from './apply.ts'
import type { RegistryTables, Target } from './tables.ts'

/** The entries of the next update, gathered from untrusted logs. None is applied before all fold to the proven head. */
export interface Staging {
  /** Fetches logs up to a proven head, and refuses them unless they fold to it. */
  gather(execution: Execution, head: JournalHead & { firstBlock: number; lastBlock: number }): Promise<void>
  /** Applies what `gather` has checked against this target. */
  apply(target: Target, signal: AbortSignal): Promise<void>
}

/** What has been gathered. It outlives a failed request and a restart, or a rate limit would keep a long rebuild from ever ending. */
interface Gathered {
  journal: JournalHead
  nextBlock: number
  /** Those not yet on disk. */
  entries: RawEntry[]
  size: number
  spilled: boolean
}

/** Where a long read stood: the staged entries from number `from` up to `count` are those of the blocks before `nextBlock`. */
interface Cursor {
  version: 1
  from: number
  count: number
  nextBlock: number
}

/** A restart costs a long read at most this many pages. */
const pagesPerSave = 16

/** Stages the journal of the registry at `address`. `onPage` hears how far each page of logs has come. */
export function createStaging(
  store: Store,
  tables: RegistryTables,
  address: Address,
  onPage?: (block: number, last: number) => void,
): Staging {
  const cursors = store.table<Cursor>('ethereum.staging')
  let kept: Gathered | undefined
  let resumed = false

  async function spill(gathered: Gathered): Promise<void> {
    const { journal, nextBlock, entries } = gathered
    const from = tables.state().progress.journal.count
    await store.commit([
      ...entries.map((entry) => tables.staged.put(numberKey(entry.index), entry)),
      cursors.put('latest', { version: 1, from, count: journal.count, nextBlock }),
    ])
    Object.assign(gathered, { entries: [], size: 0, spilled: true })
  }

  /** What the last run had gathered. It is folded anew, so that nothing on disk is applied unchecked. */
  async function resume(): Promise<Gathered | undefined> {
    const cursor = await cursors.get('latest')
    let { journal } = tables.state().progress
    if (cursor?.version !== 1 || cursor.from !== journal.count) return undefined
    const after = cursor.from > 0 ? numberKey(cursor.from - 1) : undefined
    for await (const [, entry] of tables.staged.entries({ after, before: numberKey(cursor.count) })) {
      if (entry.index !== journal.count) return undefined
      journal = fold(journal, entry)
    }
    if (journal.count !== cursor.count) return undefined
    return { journal, nextBlock: cursor.nextBlock, entries: [], size: 0, spilled: true }
  }

  function addPage(gathered: Gathered, logs: Log[], count: number): void {
    const entries = logs.flatMap((log) => readLog(log) ?? []).sort((a, b) => a.index - b.index)
    let { journal } = gathered
    for (const entry of entries) {
      if (entry.index > journal.count) throw new UnprovenError(`omitted the journal's entry ${journal.count}`)
      if (entry.index < journal.count || entry.index >= count) {
        throw new UnprovenError(`forged or repeated the journal's entry ${entry.index}`)
      }
      journal = fold(journal, entry)
    }
    gathered.journal = journal
    for (const entry of entries) {
      gathered.entries.push(entry)
      gathered.size += entry.payload.length
    }
  }

  const gather: Staging['gather'] = async (execution, head) => {
    if (!resumed) kept = await resume()
    resumed = true
    const inherited = kept !== undefined
    const { journal, block } = tables.state().progress
    kept ??= {
      journal,
      nextBlock: block ? block.number + 1 : head.firstBlock,
      entries: [],
      size: 0,
      spilled: false,
    }
    const gathered = kept
    try {
      const query = {
        addresses: [address],
        topic: journalTopic,
        from: gathered.nextBlock,
        to: head.lastBlock,
      }
      let pages = 0
      for await (const page of logPages(execution, query)) {
        addPage(gathered, page.logs, head.count)
        gathered.nextBlock = page.to + 1
        onPage?.(page.to, head.lastBlock)
        if (gathered.size >= batchSize || ++pages % pagesPerSave === 0) await spill(gathered)
      }
      if (gathered.journal.count < head.count) {
        throw new UnprovenError(`omitted the journal's entry ${gathered.journal.count}`)
      }
      if (gathered.journal.hash !== head.hash) {
        throw new UnprovenError("forged a log: the journal's entries do not fold to its proven hash")
      }
    } catch (error) {
      if (!(error instanceof UnprovenError)) throw error
      kept = undefined
      // The fault may lie in what another endpoint gave.
      if (!inherited) throw error
      await gather(execution, head)
    }
  }

  return {
    gather,
    async apply(target, signal) {
      const gathered = kept
      kept = undefined
      if (!gathered?.spilled) return applyEntries(tables, gathered?.entries ?? [], target)
      await spill(gathered)
      await applyStaged(tables, target, signal)
    },
  }
}
