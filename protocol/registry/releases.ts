/** Tells the contracts of a bsad release from any other code, by a proven code hash. */
import { getContractAddress, keccak256 } from 'viem/utils'
import { fromEthHex, toEthHex } from '../bytes.ts'
import type { Address, EthHex } from '../units.ts'
import * as first from './code/revision-1.ts'
import * as second from './code/revision-2.ts'

/** The contracts that make a registry. An implementation's hash also fixes the code that it delegates to. */
export type Part = 'proxy' | 'implementation' | 'token'

/** Each release's code, by revision from 1, with a `<name>` wherever deployment writes an address. */
const revisions: Record<Part, string>[] = [first, second]

/** The hash of a part's code at `address`, as a revision deploys it for this registry. */
function codeHashOf(code: string, address: Address, registry: Address): EthHex {
  const firstChild = getContractAddress({ from: address, nonce: 1n }).toLowerCase() as Address
  const filled = code
    .replaceAll('<self>', fromEthHex(address))
    .replaceAll('<child>', fromEthHex(firstChild))
    .replaceAll('<registry>', fromEthHex(registry))
  return keccak256(toEthHex(filled))
}

/** The earliest revision whose `part` this code is; undefined if it is no release's, or another registry's token. */
export function revisionOf(
  part: Part,
  { address, codeHash, registry }: { address: Address; codeHash: EthHex; registry: Address },
): number | undefined {
  return (
    revisions.findIndex((code) => codeHashOf(code[part], address, registry) === codeHash) + 1 || undefined
  )
}
