/** From a finalized execution block's hash to the words in a contract's storage. */
import { createMPTFromProof } from '@ethereumjs/mpt'
import { RLP } from '@ethereumjs/rlp'
import { keccak_256 } from '@noble/hashes/sha3.js'
import { fromEthHex, fromHex, toEthHex, toHex } from '../bytes.ts'
import type { Address, EthHex, Hex, UnixTime } from '../units.ts'
import { ask, type ChainSource, maxSlots, UnprovenError } from './source.ts'

/** An execution block whose header has been checked against its hash. */
export interface ProvenBlock {
  number: number
  hash: Hex
  timestamp: UnixTime
  stateRoot: Hex
}

/** Gives the word at each slot. */
export type ProvenRead = (slots: bigint[]) => Promise<bigint[]>

const emptyTrie = toHex(keccak_256(RLP.encode('')))
const emptyCode = toHex(keccak_256(new Uint8Array()))

const toUint = (bytes: Uint8Array): bigint => BigInt(`0x0${toHex(bytes)}`)

/** Fetches the header of a block whose hash is trusted. Forks only add fields at its end, so this reads them all. */
export async function proveBlock(source: ChainSource, hash: Hex): Promise<ProvenBlock> {
  const rlp = fromHex((await ask(source, { kind: 'header', hash })).rlp)
  if (toHex(keccak_256(rlp)) !== hash)
    throw new UnprovenError(`the header given for block ${hash} has another hash`)
  const fields = RLP.decode(rlp) as Uint8Array[]
  const field = (index: number): Uint8Array => fields[index] as Uint8Array
  return {
    number: Number(toUint(field(8))),
    hash,
    timestamp: Number(toUint(field(11))),
    stateRoot: toHex(field(3)),
  }
}

/** The decoded leaves under some keys; undefined where the nodes prove that there is none. */
async function leavesOf(root: Hex, nodes: Hex[], keys: Hex[], what: string): Promise<unknown[]> {
  if (root === emptyTrie) return keys.map(() => undefined)
  try {
    // Without `root` the library would trust the proof's own; without `true` a withheld node would read as no leaf.
    const trie = await createMPTFromProof(nodes.map(fromHex), { root: fromHex(root) })
    const leaves: unknown[] = []
    for (const key of keys) {
      const leaf = await trie.get(keccak_256(fromHex(key)), true)
      leaves.push(leaf?.length ? RLP.decode(leaf) : undefined)
    }
    return leaves
  } catch (cause) {
    throw new UnprovenError(`the ${what} proof does not match the finalized block`, { cause })
  }
}

/** An account's code hash, and the words at some of its slots. */
export interface ProvenAccount {
  codeHash: EthHex
  values: bigint[]
}

/** Reads an account at a block, by proof. An absent account has the hash of empty code, and an unset slot is 0. */
export async function proveAccount(
  source: ChainSource,
  block: ProvenBlock,
  address: Address,
  slots: bigint[],
): Promise<ProvenAccount> {
  const keys = slots.map((slot) => slot.toString(16).padStart(64, '0'))
  const values: bigint[] = []
  let codeHash = emptyCode
  // At least once, since the account is proven even with no slot.
  for (let start = 0; start < Math.max(keys.length, 1); start += maxSlots) {
    const some = keys.slice(start, start + maxSlots)
    const proof = await ask(source, { kind: 'proof', block: block.number, address, slots: some })
    const [account] = await leavesOf(block.stateRoot, proof.account, [fromEthHex(address)], 'account')
    const [, , storageRoot, code] = (account ?? []) as Uint8Array[]
    if (code) codeHash = toHex(code)
    const root = storageRoot ? toHex(storageRoot) : emptyTrie
    const leaves = await leavesOf(root, proof.storage, some, 'storage')
    values.push(...leaves.map((leaf) => (leaf ? toUint(leaf as Uint8Array) : 0n)))
  }
  return { codeHash: toEthHex(codeHash), values }
}

/** Reads a contract's storage at a block, by proof. An unset slot, or any slot of an absent account, is 0. */
export function provenStorage(source: ChainSource, block: ProvenBlock, address: Address): ProvenRead {
  return async (slots) => (slots.length > 0 ? (await proveAccount(source, block, address, slots)).values : [])
}
