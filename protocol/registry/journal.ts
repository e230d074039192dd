/** The registry's journal: logs that fold into one hash in its storage, so that a proof of that hash checks them all. */
import { keccak_256 } from '@noble/hashes/sha3.js'
import { decodeAbiParameters, parseAbiParameters } from 'viem/utils'
import { fromEthHex, fromHex, toEthHex, toHex, uintToHex } from '../bytes.ts'
import { depositIdOf } from '../covenant/covenant.ts'
import { instanceIdOf, readInstance } from '../covenant/instance.ts'
import { InvalidInputError } from '../errors.ts'
import type { Address, DepositId, EthHex, Hex, Sats, Seconds, XOnlyKey } from '../units.ts'
import { type Annex, decodeAnnex } from './annex.ts'
import { queuedChangeOf } from './change.ts'
import type {
  DepositRecord,
  Governance,
  HeldSignatures,
  OracleRecord,
  QueuedChange,
  Redemption,
  VersionRecord,
} from './records.ts'

/** The first topic of every journal log. The registry's other logs are no part of the journal. */
export const journalTopic: EthHex = toEthHex(toHex(keccak_256(Buffer.from('Entry(uint64,uint8,bytes)'))))

/** The fold of the first `count` entries. */
export interface JournalHead {
  hash: Hex
  count: number
}

/** The head before the first entry. */
export const emptyJournal: JournalHead = { hash: '00'.repeat(32), count: 0 }

/** An entry as it is folded. Its payload means nothing until the fold has matched a proven head. */
export interface RawEntry {
  /** Its place in the journal, from 0. */
  index: number
  kind: number
  payload: Hex
}

/** A record as its registration makes it. */
export type NewRecord = Omit<DepositRecord, 'seenAt'>

type Settings = Pick<Governance, 'token' | 'supplySlot' | 'governor' | 'operator' | 't3' | 'operationTime'>
type Moved = { id: DepositId; account: Address; amount: Sats }

/** What an entry says. */
export type JournalEntry =
  | ({ type: 'initialized' } & Settings)
  | { type: 'registered'; records: NewRecord[] }
  | { type: 'remainderRegistered'; record: NewRecord & { parent: DepositId } }
  | ({ type: 'activated'; heldSignatures: HeldSignatures } & Moved)
  | ({ type: 'rejected' | 'withdrawn' | 'surrendered' } & Moved)
  | ({ type: 'rebalanced'; overSeizure: Sats } & Moved)
  | { type: 'reordered'; account: Address; order: DepositId[] }
  | { type: 'redeemed'; redemption: Redemption }
  | { type: 'adapterAdded'; adapter: Address; source: Address }
  | { type: 'adapterRemoved'; adapter: Address }
  | { type: 'oracleAccepted'; oracle: OracleRecord }
  | { type: 'oracleRemoved'; key: XOnlyKey }
  | { type: 'versionSet'; version: VersionRecord }
  | { type: 'changeQueued'; change: QueuedChange }
  | { type: 'changeExecuted' | 'changeCancelled'; id: number }
  | { type: 't3Set'; t3: Seconds }
  | { type: 'operatorSet'; operator: Address }
  | { type: 'governorSet'; governor: Address }
  | { type: 'upgraded'; implementation: Address }
  | Annex
  /** From a later implementation. It folds like any other. */
  | { type: 'unknown'; kind: number }

/** Reads a log of the registry. Gives undefined for one that is no journal entry, and refuses a malformed one. */
export function readLog(log: { topics: readonly EthHex[]; data: EthHex }): RawEntry | undefined {
  const [topic, index, kind] = log.topics
  if (topic?.toLowerCase() !== journalTopic) return undefined
  const data = fromEthHex(log.data)
  const length = Number.parseInt(data.slice(64, 128), 16)
  const entry = { index: Number(index), kind: Number(kind), payload: data.slice(128, 128 + length * 2) }
  const wellFormed =
    Number.isSafeInteger(entry.index) &&
    Number.isInteger(entry.kind) &&
    entry.kind >= 0 &&
    entry.kind <= 0xff &&
    entry.payload.length === length * 2 &&
    !/[^0-9a-f]/.test(entry.payload)
  if (!wellFormed) throw new InvalidInputError('a journal log is malformed')
  return entry
}

/** The head after one more entry: `keccak256(hash ‖ kind(1) ‖ payload)`. */
export function fold(head: JournalHead, entry: RawEntry): JournalHead {
  if (entry.index !== head.count)
    throw new InvalidInputError(`the journal's entry ${entry.index} came where ${head.count} was due`)
  const hash = toHex(keccak_256(fromHex(head.hash + uintToHex(entry.kind, 1) + entry.payload)))
  return { hash, count: head.count + 1 }
}

type Halves = readonly [EthHex, EthHex]
const joined = ([r, s]: Halves): Hex => fromEthHex(r) + fromEthHex(s)
const lower = (address: Address): Address => address.toLowerCase() as Address

const deposit =
  '(bytes32 txid, uint32 vout, uint64 amount, bytes32[2] unbond, bytes32[2] resolveChallenge, bytes32[2] resolveRebalance)'
const moved = 'bytes32, address, uint64'
const layouts = {
  initialized: parseAbiParameters('address, bytes32, address, address, uint32, uint32'),
  registered: parseAbiParameters(`bytes, uint32, uint48, ${deposit}[]`),
  remainder: parseAbiParameters(`bytes, uint32, uint48, ${deposit}, bytes32, bytes32[2], bytes32[2]`),
  activated: parseAbiParameters(`${moved}, bytes32[2], bytes32[2]`),
  closed: parseAbiParameters(`${moved}, uint64`),
  reordered: parseAbiParameters('address, bytes32[]'),
  redeemed: parseAbiParameters('uint48, address, uint64, bytes'),
  addresses: parseAbiParameters('address, address'),
  address: parseAbiParameters('address'),
  oracle: parseAbiParameters('bytes32, bytes'),
  key: parseAbiParameters('bytes32'),
  version: parseAbiParameters('bytes, uint40'),
  queued: parseAbiParameters('uint32, uint40, (uint8 kind, address outgoing, address incoming, uint32 t3)'),
  number: parseAbiParameters('uint32'),
}

type Deposit = { txid: EthHex; vout: number; amount: bigint } & Record<keyof NewRecord['signatures'], Halves>

function recordsOf(
  data: EthHex,
  birthHeight: number,
  first: number,
  deposits: readonly Deposit[],
): NewRecord[] {
  const tweakData = fromEthHex(data)
  const shared = { tweakData, instanceId: instanceIdOf(tweakData), account: readInstance(tweakData).account }
  return deposits.map((deposit, index) => {
    const coin = { txid: fromEthHex(deposit.txid), vout: deposit.vout, amount: Number(deposit.amount) }
    const signatures = {
      unbond: joined(deposit.unbond),
      resolveChallenge: joined(deposit.resolveChallenge),
      resolveRebalance: joined(deposit.resolveRebalance),
    }
    const id = depositIdOf(coin)
    return {
      id,
      number: first + index,
      status: 'Pending',
      ...coin,
      ...shared,
      signatures,
      birthHeight,
      overSeizure: 0,
    }
  })
}

function movedOf([id, account, amount]: readonly [EthHex, Address, bigint, ...unknown[]]): Moved {
  return { id: fromEthHex(id), account: lower(account), amount: Number(amount) }
}

const heldOf = (challenge: Halves, rebalance: Halves): HeldSignatures => ({
  challenge: joined(challenge),
  rebalance: joined(rebalance),
})
const addressIn = (data: EthHex): Address => lower(decodeAbiParameters(layouts.address, data)[0])
const numberIn = (data: EthHex): number => decodeAbiParameters(layouts.number, data)[0]

/** By kind. The order is that of `Journal.Kind` in the contract, and only ever grows. */
const decoders: ((data: EthHex) => JournalEntry)[] = [
  (data) => {
    const [token, supplySlot, governor, operator, t3, operationTime] = decodeAbiParameters(
      layouts.initialized,
      data,
    )
    const accounts = { token: lower(token), governor: lower(governor), operator: lower(operator) }
    return { type: 'initialized', ...accounts, supplySlot, t3, operationTime }
  },
  (data) => ({ type: 'registered', records: recordsOf(...decodeAbiParameters(layouts.registered, data)) }),
  (data) => {
    const [tweakData, birthHeight, number, coin, parent, ...held] = decodeAbiParameters(
      layouts.remainder,
      data,
    )
    const record = recordsOf(tweakData, birthHeight, number, [coin])[0] as NewRecord
    return {
      type: 'remainderRegistered',
      record: { ...record, status: 'Active', parent: fromEthHex(parent), heldSignatures: heldOf(...held) },
    }
  },
  (data) => {
    const values = decodeAbiParameters(layouts.activated, data)
    return { type: 'activated', ...movedOf(values), heldSignatures: heldOf(values[3], values[4]) }
  },
  (data) => ({ type: 'rejected', ...movedOf(decodeAbiParameters(layouts.closed, data)) }),
  (data) => ({ type: 'withdrawn', ...movedOf(decodeAbiParameters(layouts.closed, data)) }),
  (data) => ({ type: 'surrendered', ...movedOf(decodeAbiParameters(layouts.closed, data)) }),
  (data) => {
    const values = decodeAbiParameters(layouts.closed, data)
    return { type: 'rebalanced', ...movedOf(values), overSeizure: Number(values[3]) }
  },
  (data) => {
    const [account, order] = decodeAbiParameters(layouts.reordered, data)
    return { type: 'reordered', account: lower(account), order: order.map(fromEthHex) }
  },
  (data) => {
    const [number, holder, amount, script] = decodeAbiParameters(layouts.redeemed, data)
    const redemption = { number, holder: lower(holder), amount: Number(amount), script: fromEthHex(script) }
    return { type: 'redeemed', redemption }
  },
  (data) => {
    const [adapter, source] = decodeAbiParameters(layouts.addresses, data)
    return { type: 'adapterAdded', adapter: lower(adapter), source: lower(source) }
  },
  (data) => ({ type: 'adapterRemoved', adapter: addressIn(data) }),
  (data) => {
    const [key, attestation] = decodeAbiParameters(layouts.oracle, data)
    return { type: 'oracleAccepted', oracle: { key: fromEthHex(key), attestation: fromEthHex(attestation) } }
  },
  (data) => ({ type: 'oracleRemoved', key: fromEthHex(decodeAbiParameters(layouts.key, data)[0]) }),
  (data) => {
    const [pcr0, expiry] = decodeAbiParameters(layouts.version, data)
    return { type: 'versionSet', version: { pcr0: fromEthHex(pcr0), expiry } }
  },
  (data) => {
    const [id, maturesAt, fields] = decodeAbiParameters(layouts.queued, data)
    return { type: 'changeQueued', change: queuedChangeOf({ id, maturesAt, ...fields }) }
  },
  (data) => ({ type: 'changeExecuted', id: numberIn(data) }),
  (data) => ({ type: 'changeCancelled', id: numberIn(data) }),
  (data) => decodeAnnex(data) ?? { type: 't3Set', t3: numberIn(data) },
  (data) => ({ type: 'operatorSet', operator: addressIn(data) }),
  (data) => ({ type: 'governorSet', governor: addressIn(data) }),
  (data) => ({ type: 'upgraded', implementation: addressIn(data) }),
]

/** What an entry says. */
export function decodeEntry({ index, kind, payload }: RawEntry): JournalEntry {
  try {
    return decoders[kind]?.(toEthHex(payload)) ?? { type: 'unknown', kind }
  } catch (cause) {
    throw new InvalidInputError(`the journal's entry ${index} is not a valid one of kind ${kind}`, { cause })
  }
}
