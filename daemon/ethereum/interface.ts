import type { ScheduledFork } from '../../protocol/light-client/chain.ts'
import type { ChainSource } from '../../protocol/light-client/source.ts'
import type {
  AccountRecord,
  Call,
  DepositRecord,
  Governance,
  Redemption,
  Status,
} from '../../protocol/registry/records.ts'
import type { Address, DepositId, EthHex, Hex, Sats, UnixTime } from '../../protocol/units.ts'

/** The finalized execution block that the registry index stands at. */
export interface Finalized {
  number: number
  hash: Hex
  timestamp: UnixTime
}

/** How far the registry index can be relied on. */
export interface EthereumView {
  /** Undefined until the first checked journal has been applied whole. */
  finalized?: Finalized
  /** The index equals the registry at `finalized`. It stays true in an outage, and is false in the middle of an update. */
  consistent: boolean
  /** `finalized` is recent by this node's clock: false in an outage and while finality is stalled. */
  fresh: boolean
}

/** The registry at the finalized block, from a journal checked against a storage proof. Reads never touch the network. */
export interface Registry {
  view(): EthereumView
  record(id: DepositId): Promise<DepositRecord | undefined>
  /** Records in order of registration, from number `from`; with `account`, only that account's. */
  records(query: { from: number; limit: number; account?: Address }): Promise<DepositRecord[]>
  recordCount(): number
  redemptionCount(): number
  /** The count and the sum of all Active deposits. */
  totals(): { active: number; amount: Sats }
  account(account: Address): Promise<AccountRecord>
  /** Accounts that have active deposits, in address order. */
  activeAccounts(query: { after?: Address; limit: number }): Promise<Address[]>
  redemptions(query: { from: number; limit: number }): Promise<Redemption[]>
  /** Throws an `unavailable` refusal before the first sync. */
  governance(): Governance
}

/** The registry as the daemon itself sees it. */
export interface RegistryIndex extends Registry {
  /** Every record's status, in order of id. */
  statuses(): AsyncIterable<[DepositId, Status]>
}

/** An unproven log. */
export interface Log {
  address: Address
  topics: EthHex[]
  data: EthHex
}

/** Live questions to Ethereum, with failover. Each throws an `unavailable` refusal when no endpoint gives a usable answer. */
export interface Ethereum {
  /** The token's total supply at the finalized block, by storage proof. */
  provenSupply(): Promise<Sats>
  /** An account's code hash and the words at some slots, by proof, at the block that the registry index stands at. */
  provenAccount(
    address: Address,
    slots: bigint[],
  ): Promise<{ codeHash: EthHex; values: bigint[]; block: Finalized }>
  /** The fork schedule that this node knows, oldest first. It asks nobody. */
  forks(): ScheduledFork[]
  /** A hint, unproven: a record's status at the head. */
  headStatus(id: DepositId): Promise<Status | undefined>
  /** A hint, unproven: the result of a call at the head. A revert is a `conflict` refusal that names the contract's error. */
  headCall(call: Call & { from?: Address }): Promise<EthHex>
  /** A hint, unproven: the logs of some contracts in a range of blocks, ends included. */
  logs(query: { addresses: Address[]; from: number; to: number }): Promise<Log[]>
  /** The same, as far as one request gets: `to` is the last block read. For a long range, whose progress should be kept. */
  logPage(query: { addresses: Address[]; from: number; to: number }): Promise<{ logs: Log[]; to: number }>
  /**
   * Unchecked sources for another light client, the healthiest first. Every endpoint is in at least one,
   * and none fails over: whoever verifies the answers moves on to the next. Each waits out a rate limit.
   */
  sources(): ChainSource[]
}

/** Where a call stands. `mined` is by an unproven receipt; act on the finalized registry, not on this. */
export interface Sending {
  state: 'pending' | 'mined' | 'reverted'
  hash: EthHex
  /** In units of gas: its limit, or once mined what it used. */
  gas: number
  /** Why it is not getting on, such as the endpoints' last refusal of it. */
  problem?: string
}

/** Owns the node's Ethereum nonces and gas price. */
export interface Sender {
  /**
   * Simulates a call, records it, sends it, and replaces it at rising prices until it is mined.
   * While an earlier call with this id is not yet final, that one is returned and nothing new is sent.
   * A call that would revert is a `conflict` refusal and costs nothing.
   * If another transaction takes its nonce, a call that cannot take effect twice moves to a new one.
   * Any other, such as a redemption, is given up with an alert.
   */
  send(id: string, call: Call): Promise<Sending>
  /** Undefined if no such call was sent, or if its block is finalized and the registry index shows its effect. */
  sending(id: string): Promise<Sending | undefined>
}
