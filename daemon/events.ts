import type { Status } from '../protocol/registry/records.ts'
import type { Address, DepositId, Height, Hex, Script, Txid, UnixTime } from '../protocol/units.ts'
import type { Alert } from './alert.ts'
import type { Position } from './bitcoin/interface.ts'

/** Every event by name, with its data. An event is published only after its change is on disk. */
export interface EventData {
  'bitcoin.block': { height: Height; hash: Hex }
  /** The blocks above `height` were undone. */
  'bitcoin.reorg': { height: Height; depth: number }
  'ethereum.finalized': { number: number; hash: Hex; timestamp: UnixTime }
  /** A deposit's finalized status changed. */
  'deposit.status': { depositId: DepositId; account: Address; status: Status }
  /** A deposit's coin moved, was found, or was moved back by a reorg. */
  'deposit.moved': { depositId: DepositId; position: Position; txid?: Txid; height?: Height; undone: boolean }
  /** A coin reached a vault address, and no record covers it. */
  'vault.stray': { instanceId: Hex; txid: Txid; vout: number; amount: number }
  /** A watched script gained or lost a confirmed coin. */
  'script.changed': { script: Script }
  'account.reordered': { account: Address }
  'redemption.requested': { number: number }
  /** T3, the queue, the adapters, the AO keys or the AO versions changed. */
  'governance.changed': Record<string, never>
  /** A broadcaster job ended: its contested coin was spent in a block, by our transaction or by another. */
  'broadcast.settled': { id: string; txid: Txid; ours: boolean }
  'alert.raised': Alert
  'alert.cleared': { key: string }
}

/** The name of an event. */
export type EventName = keyof EventData

/** An event before it is committed. */
export type NewEvent<Name extends EventName = EventName> = {
  [N in Name]: { name: N; data: EventData[N] }
}[Name]

/** A committed event. Numbers start at 1 and have no gaps. */
export type Event<Name extends EventName = EventName> = NewEvent<Name> & { number: number }
