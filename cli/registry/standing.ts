/** What a registry's later revisions add, at the head and by the endpoint's unproven word. */

import { view } from '../../daemon/ethereum/deployment.ts'
import { bigQuantity, type Execution } from '../../daemon/ethereum/execution.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { Refusal } from '../../protocol/errors.ts'
import { redemptionTermsOf, reservesOf } from '../../protocol/registry/annex.ts'
import { type ReadSlots, readImplementation, readRevision } from '../../protocol/registry/layout.ts'
import type { Governance, Limits } from '../../protocol/registry/records.ts'
import type { Address } from '../../protocol/units.ts'

/** How to reach revision 2. */
export const upgradeSteps = 'bsad deploy implementation, then bsad governance queue upgrade'

/** Reads a contract's storage. */
export function storageAt(execution: Execution, address: Address): ReadSlots {
  const read = (slot: bigint): Promise<bigint> =>
    execution.call(
      'eth_getStorageAt',
      [address, toEthHex(slot.toString(16).padStart(64, '0')), 'latest'],
      bigQuantity,
    )
  return (slots) => Promise.all(slots.map(read))
}

/** A registry's implementation, and its revision unless that is the first. */
export async function codeOf(
  execution: Execution,
  registry: Address,
): Promise<{ implementation: Address; revision?: number }> {
  const implementation = await readImplementation(storageAt(execution, registry))
  return { implementation, revision: await readRevision(storageAt(execution, implementation)) }
}

/** Refuses a registry of the first revision, which would revert on a later call and give no reason. */
export async function checkUpgraded(execution: Execution, registry: Address): Promise<void> {
  if ((await codeOf(execution, registry)).revision) return
  throw new Refusal('conflict', `the registry at ${registry} must be upgraded for this: ${upgradeSteps}`)
}

/** The limits of a registry of revision 2. */
export async function limitsOf(
  execution: Execution,
  registry: Address,
): Promise<{ limits: Limits; feeRise?: Governance['feeRise'] }> {
  const [mintPerDay, redemption] = await view(execution, registry, 'limits')
  const { terms, feeRise } = redemptionTermsOf(redemption)
  return { limits: { mintPerDay: Number(mintPerDay), ...terms }, feeRise }
}

/** All that `bsad governance list` shows only of a registry of revision 2. */
export async function laterSettingsOf(
  execution: Execution,
  registry: Address,
  adapters: Address[],
): Promise<object> {
  const [{ limits, feeRise }, reserves, allowance, leastT3, subtracts] = await Promise.all([
    limitsOf(execution, registry),
    view(execution, registry, 'reserves'),
    view(execution, registry, 'mintAllowance'),
    view(execution, registry, 'leastT3'),
    Promise.all(adapters.map((adapter) => view(execution, registry, 'subtractsDebt', adapter))),
  ])
  return {
    leastT3: Number(leastT3),
    debtAdapters: adapters.filter((_, index) => subtracts[index]),
    reserves: BigInt(reserves.key) === 0n ? null : reservesOf(reserves),
    limits,
    feeRise,
    mintAllowance: limits.mintPerDay === 0 ? null : Number(allowance),
  }
}
