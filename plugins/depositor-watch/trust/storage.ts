/**
 * The registry's storage against its journal. Known code keeps the two alike, but a constructor or an earlier
 * implementation may have written anything, and the contract and the enclaves go by the storage.
 */
import { isDeepStrictEqual } from 'node:util'
import { keccak256, numberToHex } from 'viem/utils'
import { toEthHex } from '../../../protocol/bytes.ts'
import {
  type ReadSlots,
  readDebtAdapters,
  readExpiry,
  readQueue,
  readRecord,
  readT3,
  slots,
} from '../../../protocol/registry/layout.ts'
import type { AccountRecord, DepositRecord, Governance } from '../../../protocol/registry/records.ts'
import type { Address, Hex, InstanceId } from '../../../protocol/units.ts'

/** What the journal says of everything that one check relies on. */
export interface Journaled {
  governance: Governance
  accounts: AccountRecord[]
  instances: { id: InstanceId; account: Address }[]
  records: DepositRecord[]
  /** The versions that the AOs run. */
  pcr0s: Hex[]
}

const word = (value: bigint): Hex => numberToHex(value, { size: 32 }).slice(2)
const hash = (...values: bigint[]): bigint => BigInt(keccak256(toEthHex(values.map(word).join(''))))
const bytesOf = (value: bigint, offset: number, size: number): bigint =>
  BigInt.asUintN(8 * size, value >> BigInt(8 * offset))

/** The address in the low 20 bytes of a word. */
const addressIn = (value: bigint): Address => numberToHex(bytesOf(value, 0, 20), { size: 20 })

/** The members of `State.sol` that no other reader needs. */
const member = (place: number): bigint => (slots.journal[0] as bigint) + BigInt(place)
const [tokenSlot, operatorSlot, governorSlot] = [member(2), member(3), member(4)]
const adaptersSlot = member(13)
const instanceSlot = (number: bigint): bigint => hash(number, member(7))
const instanceNumberSlot = (id: InstanceId): bigint => hash(BigInt(toEthHex(id)), member(10))
const accountSlot = (account: Address): bigint => hash(BigInt(account), member(11))
/** OpenZeppelin's `Initializable`: 8 bytes of version, then a flag that is set only while it initializes. */
const initializableSlot = 0xf0c57e16840df040f15088dc2f81fe391c3923bec73e23a9662efc9c229c6a00n

/** The slots that are known before any is read, so that one request can fetch them. */
export function firstSlotsOf({ accounts, instances, records, pcr0s }: Journaled): bigint[] {
  return [
    ...[initializableSlot, tokenSlot, operatorSlot, governorSlot, adaptersSlot, ...slots.queue],
    ...accounts.flatMap(({ account }) => [accountSlot(account), accountSlot(account) + 1n]),
    ...instances.map(({ id }) => instanceNumberSlot(id)),
    ...records.flatMap(({ id }) => slots.record(id)),
    ...pcr0s.flatMap(slots.expiry),
  ]
}

/** The implementations that the queue's upgrades would bring. Call it only once the queue is known to be the journal's. */
export async function queuedImplementations(read: ReadSlots, { queue }: Governance): Promise<Address[]> {
  const first = hash(slots.queue[0] as bigint)
  const incoming = queue.flatMap(({ kind }, index) =>
    kind === 'upgrade' ? first + BigInt(4 * index + 2) : [],
  )
  return (await read(incoming)).map(addressIn)
}

/** The first thing in the storage that is not as the journal says, if there is one. */
export async function mismatchOf(read: ReadSlots, journaled: Journaled): Promise<string | undefined> {
  const { governance, accounts, instances, records, pcr0s } = journaled
  const at = async (slot: bigint): Promise<bigint> => (await read([slot]))[0] as bigint
  const holds = async (slot: bigint, items: string[]): Promise<boolean> =>
    (await at(slot)) === BigInt(items.length) &&
    isDeepStrictEqual(await read(items.map((_, index) => hash(slot) + BigInt(index))), items.map(BigInt))

  const initializable = await at(initializableSlot)
  if (bytesOf(initializable, 0, 8) === 0n || initializable >> 64n !== 0n)
    return 'it can be initialized again, with another token and T3'
  const t3 = await readT3(read)
  if (t3 !== governance.t3) return `T3 is ${t3} s, not ${governance.t3} s`
  const parties = {
    token: addressIn((await at(tokenSlot)) >> 96n),
    operator: addressIn(await at(operatorSlot)),
    governor: addressIn(await at(governorSlot)),
  }
  for (const name of ['token', 'operator', 'governor'] as const)
    if (parties[name] !== governance[name]) return `the ${name} is ${parties[name]}, not ${governance[name]}`
  const isQueueAsLong = (await at(slots.queue[0] as bigint)) === BigInt(governance.queue.length)
  if (!isQueueAsLong || !isDeepStrictEqual(await readQueue(read), governance.queue))
    return 'the queue holds other changes'
  if (!(await holds(adaptersSlot, governance.adapters))) return 'the adapters are others'
  const subtracting = await readDebtAdapters(read, governance.adapters)
  const planted = subtracting.find((adapter) => !governance.debtAdapters?.includes(adapter))
  if (planted) return `the adapter ${planted} subtracts debt`
  for (const pcr0 of pcr0s)
    if ((await readExpiry(read, pcr0)) !== governance.versions.find((listed) => listed.pcr0 === pcr0)?.expiry)
      return `the version ${pcr0} has another expiry`

  // A planted sum would make the account short for ever.
  for (const { account, active, order } of accounts) {
    const slot = accountSlot(account)
    if ((await at(slot)) !== BigInt(active) || !(await holds(slot + 1n, order.map(toEthHex))))
      return `the account ${account} has other deposits`
  }
  // Whoever the stored instance names may surrender its deposits. One above the count is yet to be overwritten.
  const instanceCount = bytesOf(await at(governorSlot), 20, 4)
  for (const { id, account } of instances) {
    const number = await at(instanceNumberSlot(id))
    if (number !== 0n && (number > instanceCount || addressIn(await at(instanceSlot(number))) !== account))
      return `the instance ${id} is not bound to the account ${account}`
  }
  for (const { id, txid, vout, amount, status, tweakData, signatures } of records)
    if (!isDeepStrictEqual(await readRecord(read, id), { txid, vout, amount, status, tweakData, signatures }))
      return `the record ${id} differs`
  return undefined
}
