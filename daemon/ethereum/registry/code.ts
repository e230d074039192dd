import type { ChainSource } from '../../../protocol/light-client/source.ts'
import { type ProvenRead, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import { readImplementation, readRevision } from '../../../protocol/registry/layout.ts'
import type { Address } from '../../../protocol/units.ts'
import type { Progress, RunningCode, Target } from './tables.ts'

/**
 * The code that the registry runs at a target. The journal cannot tell its revision: an upgrade is executed by the
 * old code, and calls nothing of the new that could write. Only a journal that grew can hold an upgrade.
 */
export async function proveCode(
  source: ChainSource,
  address: Address,
  { block, journal }: Target,
  known: Progress,
): Promise<RunningCode> {
  if (known.code && journal.count === known.journal.count) return known.code
  const storageOf = (account: Address): ProvenRead => provenStorage(source, block, account)
  const implementation = await readImplementation(storageOf(address))
  if (implementation === known.code?.implementation) return known.code
  return { implementation, revision: await readRevision(storageOf(implementation)) }
}
