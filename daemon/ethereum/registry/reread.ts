/** Reads the journal again into a database that the first release filled, which took less from it. */
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { UnprovenError } from '../../../protocol/light-client/source.ts'
import { type ProvenBlock, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import {
  decodeEntry,
  emptyJournal,
  fold,
  type JournalHead,
  journalTopic,
  type RawEntry,
  readLog,
} from '../../../protocol/registry/journal.ts'
import { readJournalHead } from '../../../protocol/registry/layout.ts'
import type { Governance } from '../../../protocol/registry/records.ts'
import { reduceGovernance } from '../../../protocol/registry/replay.ts'
import type { Address } from '../../../protocol/units.ts'
import type { Execution } from '../execution.ts'
import type { Failover } from '../failover.ts'
import { logPages } from '../logs.ts'
import { withRevision } from './apply.ts'
import { proveCode } from './code.ts'
import type { RegistryTables } from './tables.ts'

/** What has been read so far. It means nothing until its journal is the index's. */
interface Reading {
  journal: JournalHead
  nextBlock: number
  redemptions: number
  governance?: Governance
}

/** Following finality comes first, so a long journal is read in turns of this length. */
const turnMs = 2_000
/** An endpoint without the old logs is not made to fail at every poll. */
const firstRestMs = 500
const longestRestMs = 300_000

function add(reading: Reading, raw: RawEntry): void {
  reading.journal = fold(reading.journal, raw)
  try {
    const entry = decodeEntry(raw)
    reading.governance = reduceGovernance(reading.governance, entry, reading.redemptions)
    if (entry.type === 'redeemed') reading.redemptions = entry.redemption.number + 1
  } catch (error) {
    // The index has skipped it too, and counted it.
    if (!(error instanceof InvalidInputError)) throw error
  }
}

/** Makes the function that takes one turn. It does nothing once the governance is whole, or amid an update. */
export function createRereader(
  tables: RegistryTables,
  failover: Failover,
  address: Address,
): () => Promise<void> {
  let kept: Reading | undefined
  let restMs = 0
  let restUntil = 0

  async function read(execution: Execution, block: ProvenBlock): Promise<Governance | undefined> {
    const turnEnds = performance.now() + turnMs
    const head = await readJournalHead(provenStorage(execution, block, address))
    const inherited = kept !== undefined
    kept ??= { journal: emptyJournal, nextBlock: head.firstBlock, redemptions: 0 }
    const reading = kept
    const query = { addresses: [address], topic: journalTopic, from: reading.nextBlock, to: head.lastBlock }
    try {
      for await (const { logs, to } of logPages(execution, query)) {
        const entries = logs.flatMap((log) => readLog(log) ?? []).sort((a, b) => a.index - b.index)
        if (reading.journal.count + entries.length > head.count)
          throw new UnprovenError("forged a log: it gave more than the journal's entries")
        for (const entry of entries) add(reading, entry)
        reading.nextBlock = to + 1
        if (to < head.lastBlock) restMs = 0
        if (to < head.lastBlock && performance.now() > turnEnds) return undefined
      }
      if (reading.journal.hash !== head.hash)
        throw new UnprovenError(
          "omitted or forged a log: the journal's entries do not fold to its proven hash",
        )
      return reading.governance
    } catch (error) {
      if (!(error instanceof UnprovenError || error instanceof InvalidInputError)) throw error
      kept = undefined
      // The fault may lie in what another endpoint gave.
      if (inherited) return read(execution, block)
      throw error
    }
  }

  return async () => {
    const { progress } = tables.state()
    const { block, journal, applied } = progress
    if (progress.understood === applied || progress.target || !block) return
    if (performance.now() < restUntil) return
    const whole = await failover
      .first(async (execution) => {
        const governance = await read(execution, block)
        return (
          governance && {
            governance,
            code: await proveCode(execution, address, { block, journal }, progress),
          }
        )
      })
      .catch((error) => {
        // Each endpoint's own check reports why, and the rest of the index is sound.
        if (!(error instanceof Refusal && error.kind === 'unavailable')) throw error
        restMs = Math.min(restMs * 2 || firstRestMs, longestRestMs)
        restUntil = performance.now() + restMs
        return undefined
      })
    if (!whole) return
    const { governance, code } = whole
    kept = undefined
    await tables.commit(
      {
        governance: withRevision(governance, code.revision),
        progress: { ...progress, code, understood: applied },
      },
      [],
      [{ name: 'governance.changed', data: {} }],
    )
  }
}
