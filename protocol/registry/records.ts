import type {
  Address,
  Coin,
  DepositId,
  EthHex,
  Height,
  Hex,
  InstanceId,
  Outpoint,
  Sats,
  Script,
  Seconds,
  Signature,
  UnixTime,
  XOnlyKey,
} from '../units.ts'

/** A record's statuses. Storage holds the position in this list plus one; 0 means no record. */
export const statuses = ['Pending', 'Active', 'Withdrawn', 'Rejected', 'SpentOnRebalance'] as const
/** One of {@link statuses}. */
export type Status = (typeof statuses)[number]

/** Whether the registry has let go of the coin, so that it belongs to the depositor. */
export function isReleased(status: Status): boolean {
  return status === 'Withdrawn' || status === 'Rejected'
}

/** The signatures in the registry's storage: the TO's unbond and the depositor's two resolutions. */
export interface PublicSignatures {
  unbond: Signature
  resolveChallenge: Signature
  resolveRebalance: Signature
}

/** The depositor's signatures for the TO. They become public at activation. */
export interface HeldSignatures {
  challenge: Signature
  rebalance: Signature
}

/** A deposit as a storage proof shows it. */
export interface StoredRecord extends Coin {
  status: Status
  tweakData: Hex
  signatures: PublicSignatures
}

/** A deposit as the journal tells it. */
export interface DepositRecord extends StoredRecord {
  id: DepositId
  /** Its place among all registrations, from 0. */
  number: number
  instanceId: InstanceId
  account: Address
  /** The depositor's unverified hint of where the coin's history starts. */
  birthHeight: Height
  /** The time of the finalized block in which this node first saw the record. */
  seenAt: UnixTime
  /** Present once activated. */
  heldSignatures?: HeldSignatures
  /** What the rebalance that marked this deposit took beyond the imbalance. */
  overSeizure: Sats
  /** For a remainder: the deposit that it is split from. */
  parent?: DepositId
  /** For a parent: its remainder. */
  remainder?: DepositId
}

/** An account's active deposits. */
export interface AccountRecord {
  account: Address
  /** First to be rebalanced first. */
  order: DepositId[]
  active: Sats
}

/** Tokens burned for bitcoin from the reserves. */
export interface Redemption {
  /** Its place among all redemptions, from 0. */
  number: number
  holder: Address
  /** What the TO must pay: the tokens burned, less any fee. */
  amount: Sats
  script: Script
}

/** An AO key that the TO has accepted, with the Nitro document that vouches for it. */
export interface OracleRecord {
  key: XOnlyKey
  attestation: Hex
}

/** An AO release. */
export interface VersionRecord {
  pcr0: Hex
  expiry: UnixTime
}

/** The changes that wait for T3. The contract numbers them by their position in this list. */
export const changeKinds = ['removeAdapter', 'replaceAdapter', 'upgrade', 'setT3'] as const

/** A change that waits for T3. */
export interface QueuedChange {
  id: number
  kind: (typeof changeKinds)[number]
  /** The change's arguments, for people to read. */
  detail: string
  maturesAt: UnixTime
}

/** Which reserves pay from which redemption. */
export interface ReservesRecord {
  /** P2TR. */
  script: Script
  /** The first redemption that these reserves pay. */
  first: number
  /** The coin that their first payout spends. Without it, that is their oldest. */
  opening?: Outpoint
}

/** The governor's limits. Zero means not set. */
export interface Limits {
  /** The most that is minted in any 24 hours. */
  mintPerDay: Sats
  /** The least that a redemption burns. */
  minRedemption: Sats
  /** What a redemption leaves in the reserves. A rise shows here from when it is announced. */
  redemptionFee: Sats
}

/** Everything in the registry that is not one account's. */
export interface Governance {
  token: Address
  /** The slot of the token's storage that holds its total supply. */
  supplySlot: EthHex
  /** The account that manages adapters, AOs, versions and the queue. */
  governor: Address
  /** The account that registers, activates and rebalances. */
  operator: Address
  t3: Seconds
  /** The `T_op` by which the contract reckons exit times. */
  operationTime: Seconds
  adapters: Address[]
  /** By adapter: the contract whose logs name the accounts whose balance there may have changed. */
  sources: Record<Address, Address>
  oracles: OracleRecord[]
  versions: VersionRecord[]
  queue: QueuedChange[]
  /** 2 once the registry runs that revision's code. Absent on the first, which has none of the next four. */
  revision?: number
  reserves?: ReservesRecord
  /** Absent while none is set. */
  limits?: Limits
  /** Present if the fee's last change was a rise: a burn before `at` still pays `from`. */
  feeRise?: { from: Sats; at: UnixTime }
  /** The adapters whose debt counts against the account's other tokens. Each got that power through T3. */
  debtAdapters?: Address[]
  /**
   * How many redemptions existed when the operator took over from another account; 0 if it is the first.
   * Absent only until the journal has been read again into a database of the first release. Until then, an absent
   * `reserves`, `limits`, `debtAdapters` or `upgrades` means not known.
   */
  operatorSince?: number
  /** Every implementation that the registry was upgraded to, oldest first. */
  upgrades?: Address[]
}

/** Where a registry lives. */
export interface RegistryId {
  chainId: number
  registry: Address
}

/** A contract call, ready to be sent or shown to a wallet. */
export interface Call {
  to: Address
  data: EthHex
}
