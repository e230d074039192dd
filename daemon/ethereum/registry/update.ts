import { Refusal } from '../../../protocol/errors.ts'
import type { ChainSource } from '../../../protocol/light-client/source.ts'
import { type ProvenBlock, proveBlock, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import { readJournalHead } from '../../../protocol/registry/layout.ts'
import type { Address, Hex } from '../../../protocol/units.ts'
import type { Store } from '../../store/store.ts'
import type { Failover } from '../failover.ts'
import { applyStaged } from './apply.ts'
import { proveCode } from './code.ts'
import { createRereader } from './reread.ts'
import { createStaging } from './staging.ts'
import type { RegistryTables, Target } from './tables.ts'

/** The registry's journal head at a finalized block, by proof. */
export async function proveJournal(
  source: ChainSource,
  blockHash: Hex,
  address: Address,
): Promise<{ block: ProvenBlock; head: Awaited<ReturnType<typeof readJournalHead>> }> {
  const block = await proveBlock(source, blockHash)
  return { block, head: await readJournalHead(provenStorage(source, block, address)) }
}

/** No registry is at the configured address, as of a finalized block. */
export class NoRegistryError extends Refusal {
  constructor(address: Address, { number }: ProvenBlock) {
    super(
      'not-found',
      `there is no registry at ${address} in the finalized block ${number}: check the address and the network, or wait for its deployment to be final`,
    )
  }
}

/** Makes the function that brings the index to a finalized execution block. With none, it only finishes a half update. */
export function createUpdater(options: {
  store: Store
  tables: RegistryTables
  failover: Failover
  address: Address
  onPage?(block: number, last: number): void
}): (blockHash: Hex | undefined, signal: AbortSignal) => Promise<void> {
  const { tables, address } = options
  const staging = createStaging(options.store, tables, address, options.onPage)
  const reread = createRereader(tables, options.failover, address)

  return async (blockHash, signal) => {
    const half = tables.state().progress.target
    if (half) await applyStaged(tables, half, signal)
    const { block: known, journal } = tables.state().progress
    if (!blockHash) return
    if (blockHash === known?.hash) return reread()

    const target = await options.failover.first(async (execution): Promise<Target | undefined> => {
      const { block, head } = await proveJournal(execution, blockHash, address)
      if (known && block.number <= known.number) return undefined
      if (head.count === 0) throw new NoRegistryError(address, block)
      if (head.count < journal.count || (head.count === journal.count && head.hash !== journal.hash)) {
        throw new Refusal(
          'conflict',
          'the proven journal does not continue the one in the database: it is of another chain',
        )
      }
      if (head.count > journal.count) await staging.gather(execution, head)
      const reached = { block, journal: { hash: head.hash, count: head.count } }
      return { ...reached, code: await proveCode(execution, address, reached, tables.state().progress) }
    })
    if (target) await staging.apply(target, signal)
    await reread()
  }
}
