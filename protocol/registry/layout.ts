/** Where the registry keeps what nodes read by storage proof. A test holds this against the compiler's layout. */
import { keccak_256 } from '@noble/hashes/sha3.js'
import { fromHex, toEthHex, toHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import type { Address, DepositId, EthHex, Hex, Sats, Seconds, UnixTime } from '../units.ts'
import { queuedChangeOf } from './change.ts'
import type { JournalHead } from './journal.ts'
import { type QueuedChange, type StoredRecord, statuses } from './records.ts'

/** Gives the value of each 32-byte slot of one contract at one block, in order. */
export type ReadSlots = (slots: bigint[]) => Promise<bigint[]>

const word = (value: bigint): Hex => value.toString(16).padStart(64, '0')
const keccak = (hex: Hex): bigint => BigInt(toEthHex(toHex(keccak_256(fromHex(hex)))))
const run = (first: bigint, count: number): bigint[] =>
  Array.from({ length: count }, (_, index) => first + BigInt(index))

/** ERC-1967's way to name a slot. */
const slotNamed = (name: string): bigint => keccak(toHex(Buffer.from(name))) - 1n

/** ERC-7201's root for the namespace, whose name carries the layout's version. */
const root = keccak(word(slotNamed('bsad.registry.v1'))) & ~0xffn
const members = {
  journal: 0n,
  t3: 2n,
  records: 6n,
  instances: 7n,
  expiries: 8n,
  queue: 9n,
  subtractsDebt: 15n,
}
const entryOf = (member: bigint, key: Hex): bigint => keccak(key + word(root + member))

const maxQueued = 16
const slotsPerChange = 4

/** `size` bytes of a word, at an offset from its low end, as Solidity packs them. */
function field(value: Hex, offset: number, size: number): Hex {
  return value.slice(64 - 2 * (offset + size), 64 - 2 * offset)
}

const uint = (value: Hex, offset: number, size: number): number =>
  Number.parseInt(field(value, offset, size), 16)

async function words(read: ReadSlots, slots: bigint[]): Promise<[Hex, ...Hex[]]> {
  const values = await read(slots)
  if (values.length !== slots.length)
    throw new InvalidInputError(`a read of ${slots.length} storage slots did not give a word for each`)
  return values.map(word) as [Hex, ...Hex[]]
}

/** The slots of each reader's first round. Only a record that exists and a queue that is not empty need a second. */
export const slots = {
  journal: run(root + members.journal, 2),
  t3: run(root + members.t3, 1),
  queue: run(root + members.queue, 1),
  record: (id: DepositId): bigint[] => run(entryOf(members.records, id), 8),
  expiry: (pcr0: Hex): bigint[] => run(entryOf(members.expiries, pcr0), 1),
}

/** The journal's head, and the blocks of its first and last entries. All are 0 where there is no registry. */
export async function readJournalHead(
  read: ReadSlots,
): Promise<JournalHead & { firstBlock: number; lastBlock: number }> {
  const [hash, counts = ''] = await words(read, slots.journal)
  return { hash, count: uint(counts, 0, 8), firstBlock: uint(counts, 8, 8), lastBlock: uint(counts, 16, 8) }
}

/** A record, or undefined if there is none. The second round reads its `tweakData`, in at most 21 slots. */
export async function readRecord(read: ReadSlots, id: DepositId): Promise<StoredRecord | undefined> {
  const [packed, txid = '', ...halves] = await words(read, slots.record(id))
  const number = uint(packed, 0, 1)
  if (number === 0) return undefined
  const status = statuses[number - 1]
  if (!status) throw new InvalidInputError(`the record ${id} has the unknown status ${number}`)
  const length = uint(packed, 17, 2)
  const bytes = keccak(word(entryOf(members.instances, field(packed, 13, 4).padStart(64, '0')) + 1n))
  const tweakData = (await words(read, run(bytes, Math.ceil(length / 32)))).join('').slice(0, length * 2)
  const signature = (index: number): Hex => halves.slice(2 * index, 2 * index + 2).join('')
  return {
    txid,
    vout: uint(packed, 1, 4),
    amount: uint(packed, 5, 8),
    status,
    tweakData,
    signatures: { unbond: signature(0), resolveChallenge: signature(1), resolveRebalance: signature(2) },
  }
}

/** When an AO version expires, or undefined if it is not listed. */
export async function readExpiry(read: ReadSlots, pcr0: Hex): Promise<UnixTime | undefined> {
  return uint((await words(read, slots.expiry(pcr0)))[0], 0, 5) || undefined
}

/** T3. */
export async function readT3(read: ReadSlots): Promise<Seconds> {
  return uint((await words(read, slots.t3))[0], 0, 4)
}

/** The changes that wait for T3, oldest first. */
export async function readQueue(read: ReadSlots): Promise<QueuedChange[]> {
  const length = uint((await words(read, slots.queue))[0], 0, 32)
  if (length === 0) return []
  if (length > maxQueued) throw new InvalidInputError(`the queue is longer than its cap of ${maxQueued}`)
  const first = keccak(word(root + members.queue))
  const wanted = Array.from({ length }, (_, index) => run(first + BigInt(index * slotsPerChange), 3))
  const values = await words(read, wanted.flat())
  return wanted.map((_, index) => {
    const [timing = '', going = '', coming = ''] = values.slice(3 * index)
    return queuedChangeOf({
      id: uint(timing, 0, 4),
      maturesAt: uint(timing, 4, 5),
      kind: uint(going, 0, 1),
      outgoing: toEthHex(field(going, 1, 20)),
      incoming: toEthHex(field(coming, 0, 20)),
      t3: uint(coming, 20, 4),
    })
  })
}

/** The proxy's implementation. */
export async function readImplementation(read: ReadSlots): Promise<Address> {
  return toEthHex(field((await words(read, [slotNamed('eip1967.proxy.implementation')]))[0], 0, 20))
}

/** The revision that an implementation states; the first states none. `read` is of its own storage, not the proxy's. */
export async function readRevision(read: ReadSlots): Promise<number | undefined> {
  return uint((await words(read, [slotNamed('bsad.registry.revision')]))[0], 0, 4) || undefined
}

/** Those of these adapters whose debt the registry subtracts. */
export async function readDebtAdapters(read: ReadSlots, adapters: Address[]): Promise<Address[]> {
  const flags = await words(
    read,
    adapters.map((adapter) => entryOf(members.subtractsDebt, word(BigInt(adapter)))),
  )
  return adapters.filter((_, index) => uint(flags[index] as Hex, 0, 1) !== 0)
}

/** The token's total supply. `read` is of the token's storage, and the slot is `Governance.supplySlot`. */
export async function readSupply(read: ReadSlots, supplySlot: EthHex): Promise<Sats> {
  return uint((await words(read, [BigInt(supplySlot)]))[0], 0, 32)
}
