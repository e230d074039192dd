import type {
  Blocks,
  Coin,
  Height,
  Hex,
  Output,
  Sats,
  SatsPerVbyte,
  Script,
  Txid,
} from '../../protocol/units.ts'
import type { AnyKey } from '../keys/interface.ts'

/** A signed version-3 transaction whose fee is raised by a child that spends one of its outputs. */
export interface Anchored {
  kind: 'anchored'
  hex: Hex
  /** What the transaction pays by itself. */
  fee: Sats
  /** An output at `tr(key)`. If `keep`, the child pays its whole value back to the same script. */
  anchor: { vout: number; key: AnyKey; keep?: boolean }
}

/** A transaction signed ALL|ANYONECANPAY, whose fee is raised by adding whole fee coins as inputs. */
export interface TopUp {
  kind: 'topUp'
  hex: Hex
  fee: Sats
}

/** A timeout spend with one signature of ours. It pays its fee from the coin unless `whole`, and goes alone, so that no other contested input can sink it. */
export interface Sweep {
  kind: 'sweep'
  coin: Coin & { script: Script }
  leaf: { script: Hex; controlBlock: Hex }
  key: AnyKey
  /** The leaf's relative timelock. */
  sequence: Blocks
  to: Script
  /** The whole coin goes to `to` as output 0, and fee coins pay the fee. */
  whole?: true
}

/** Coins of ours at `tr(key)`, paid in full to exactly these outputs, in order. Fee coins and their change come after them. */
export interface Payment {
  kind: 'payment'
  inputs: (Coin & { key: AnyKey })[]
  outputs: Output[]
  /** A restart cancels it, so that it is not sent again before its owner has seen that it is still owed. */
  lapsesOnRestart?: true
}

/** Transactions that someone else signed and paid for, parent first. They are only sent again. */
export interface Signed {
  kind: 'signed'
  hexes: Hex[]
}

/** A transaction that must confirm. It contests its first input, and ends when a block spends that, by any transaction. */
export type Job = (Anchored | TopUp | Sweep | Payment | Signed) & {
  /** The same for the same duty, across restarts. */
  id: string
  /** The last block that may hold it. Without one it is not urgent, and is paid for at the going rate. */
  deadline?: Height
  /** What is lost if it misses. The fee budget is a configured share of this, but a payment follows the market whatever it is. */
  atStake: Sats
}

/** Where a job stands. */
export interface JobState {
  id: string
  deadline?: Height
  budget: Sats
  /** The transaction last sent, and what it pays with any child. */
  txid?: Txid
  fee?: Sats
  feeRate?: SatsPerVbyte
  /** Why it is not in the mempool, or pays less than it should. */
  problem?: string
}

/** The node's fee coins. */
export interface FeeCoins {
  /** Where to send more. Undefined on a node with no keys. */
  address?: string
  /** Confirmed, not in use, and enough for a job at the going rate. */
  free: number
  total: Sats
}

/** The one way to Bitcoin's mempool. It owns fee coins, bumping and rebroadcast. */
export interface Broadcaster {
  /**
   * Records the job, then works on it in the background. An equal job with this id is left alone; a different one is replaced.
   * A payment that may still confirm, even a cancelled one, gives way only to one with the same first input.
   */
  submit(job: Job): Promise<void>
  /** Stops paying for a job and sending it. What is in the mempool may still confirm. */
  cancel(id: string): Promise<void>
  /** Undefined once the job has ended. */
  job(id: string): JobState | undefined
  jobs(): JobState[]
  /** Says how many urgent jobs `owner` could need at once, and their worth, so that fee coins are split ahead of need. */
  expect(owner: string, need: { jobs: number; atStake: Sats }): void
  feeCoins(): FeeCoins
}
