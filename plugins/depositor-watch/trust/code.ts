/** Which code has, had or is about to have power over a registry's deposits, and whether it is known. */
import { getContractAddress } from 'viem/utils'
import { fromEthHex } from '../../../protocol/bytes.ts'
import { readImplementation } from '../../../protocol/registry/layout.ts'
import type { Governance } from '../../../protocol/registry/records.ts'
import { type Part, revisionOf } from '../../../protocol/registry/releases.ts'
import type { Address, Hex } from '../../../protocol/units.ts'
import type { Proofs } from './proofs.ts'

/** A contract, and what it is to the registry. With no `part`, no release vouches for it. */
export interface Contract {
  role: string
  address: Address
  part?: Part
}

/** The proxy, its implementation and the token. */
export async function runningCode(
  proofs: Proofs,
  registry: Address,
  { token }: Governance,
): Promise<Contract[]> {
  return [
    { role: 'proxy', address: registry, part: 'proxy' },
    {
      role: 'implementation',
      address: await readImplementation(proofs.storage(registry)),
      part: 'implementation',
    },
    { role: 'token', address: token, part: 'token' },
  ]
}

/** The implementations before an upgrade. Any of them could have left storage that no proof is asked for. */
export function earlierCode(registry: Address, upgrades: Address[]): Contract[] {
  if (upgrades.length === 0) return []
  const first = getContractAddress({ from: registry, nonce: 1n }).toLowerCase() as Address
  return [first, ...upgrades].map((address) => ({
    role: 'earlier implementation',
    address,
    part: 'implementation',
  }))
}

/**
 * What an upgrade would bring, and the adapters that subtract debt. Those can mark an account that never used their
 * pool, and a release's code over a false pool does so too. Every other adapter can only add to a balance.
 */
export function otherCode(queued: Address[], { debtAdapters = [] }: Governance): Contract[] {
  return [
    ...queued.map((address) => ({ role: 'queued implementation', address, part: 'implementation' as const })),
    ...debtAdapters.map((address) => ({ role: 'debt-subtracting adapter', address })),
  ]
}

/** Names all of these that are neither a release's nor accepted, if any are. */
export async function unknownAmong(
  contracts: Contract[],
  { proofs, registry, accepted }: { proofs: Proofs; registry: Address; accepted: Hex[] },
): Promise<string | undefined> {
  const unknown = new Map<Address, string>()
  for (const { role, address, part } of contracts) {
    const codeHash = await proofs.codeHash(address)
    const isKnown = part && revisionOf(part, { address, codeHash, registry }) !== undefined
    if (!isKnown && !accepted.includes(fromEthHex(codeHash)) && !unknown.has(address))
      unknown.set(address, `${role} ${address} has the code hash ${codeHash}`)
  }
  if (unknown.size === 0) return undefined
  // Two at most, and the setting first: a refusal is cut at 500 characters.
  const named = [...unknown.values()].slice(0, 2).join(', and its ')
  return `the registry has code that no known release vouches for, and that plugins.depositor-watch.accept_code_hashes does not list: its ${named}`
}
