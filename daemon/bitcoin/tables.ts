import type { Label } from '../../protocol/covenant/vault.ts'
import type { Coin, DepositId, Height, Hex, InstanceId, Outpoint, Script } from '../../protocol/units.ts'
import type { Store, Table } from '../store/store.ts'
import type { ConfirmedCoin, ConfirmedTransaction, Trail } from './interface.ts'

/** Where the index stands. */
export interface IndexState {
  height: Height
  hash: Hex
  /** Of the chain up to here, in bitcoind's 64 hex digits. Absent for a block that was not seen as bitcoind's tip. */
  work?: Hex
  /** Counts the times that the index left its chain, so that slow work can tell that it is out of date. */
  epoch: number
  /** Counts the times that it passed over blocks without reading them. */
  jumps?: number
  /** Records below this number have been located. */
  located: number
  /** The number of rows in `lost`. */
  lost: number
  /** While every deposit is being located anew: the height up to which the old trails are true. */
  trustedUpTo?: Height
}

/** What the index keeps of a valid record. */
export interface TrackedDeposit extends Coin {
  number: number
  tweakData: Hex
  birthHeight: Height
}

/** A coin of a watched script. */
export interface ScriptCoin extends ConfirmedCoin {
  script: Script
  coinbase: boolean
}

/** What to mend if a block is undone: a deposit's trail, a coin that it made or spent, or a scan made at it. */
export type Undo = { deposit: DepositId } | { coin: ScriptCoin } | { scan: Script }

/** A deposit whose earlier moves are to be read, downwards from block `next`. */
export interface HistoryJob {
  next: Height
  birthHeight: Height
}

/** Why a transaction is kept: it `moved` a deposit's coin or a watched script's, or a watched script only `received` from it. */
export type Shelf = 'moved' | 'received'

/** A transaction that is kept for when bitcoind has pruned its block. */
export interface KeptTransaction extends ConfirmedTransaction {
  /** The hash of its block. */
  block: Hex
  shelf: Shelf
}

/** How the kept transactions stand. */
export interface ArchiveState {
  version: 1
  /** Whether those of the coins and moves that the index had before it kept any have been marked as wanted. */
  backfilled: boolean
  bytes: Record<Shelf, number>
}

/** The index's tables. */
export interface Tables {
  /** One row, under {@link stateKey}. */
  state: Table<IndexState>
  /** The hashes of the blocks that can be undone, by height. */
  hashes: Table<Hex>
  /** By height, then by subject. */
  undo: Table<Undo>
  /** The filter's fingerprints, in pages. */
  filter: Table<string>
  deposits: Table<TrackedDeposit>
  trails: Table<Trail>
  /** Deposits whose trails a reorg cut to nothing, until they are located again. */
  lost: Table<true>
  history: Table<HistoryJob>
  /** By outpoint: whose coin it is at UTA, UCA or RCA. An outpoint at VA gives its deposit's id by itself. */
  hops: Table<{ id: DepositId; label: Label }>
  /** By VA script. */
  vaults: Table<InstanceId>
  /** Signed unbonds, challenges and rebalances, by deposit and name. */
  signed: Table<Hex>
  /** Watched scripts, and whether their coins are known. */
  scripts: Table<{ scanned: boolean }>
  /** By script, then by outpoint. */
  coins: Table<ScriptCoin>
  /** By outpoint: the script of a coin in `coins`. */
  owners: Table<Script>
  /** By height: the scripts whose coinbase coins become spendable at it. */
  maturing: Table<Script[]>
  /** By height, then by txid: transactions that are yet to be kept. */
  wanted: Table<Shelf>
  /** By height, then by txid. */
  transactions: Table<KeptTransaction>
  /** The keys of `transactions`, in the order in which they are given up when a shelf is full. */
  evictions: Table<string>
  /** One row. */
  archive: Table<ArchiveState>
}

/** The key of the one row of `state`. */
export const stateKey = 'tip'

/** An outpoint as a key. */
export function outpointKey({ txid, vout }: Outpoint): string {
  return `${txid}:${vout}`
}

/** Opens the index's tables in the store. */
export function tablesOf(store: Store): Tables {
  const table = <Value>(name: keyof Tables): Table<Value> => store.table(`bitcoin.${name}`)
  return {
    state: table('state'),
    hashes: table('hashes'),
    undo: table('undo'),
    filter: table('filter'),
    deposits: table('deposits'),
    trails: table('trails'),
    lost: table('lost'),
    history: table('history'),
    hops: table('hops'),
    vaults: table('vaults'),
    signed: table('signed'),
    scripts: table('scripts'),
    coins: table('coins'),
    owners: table('owners'),
    maturing: table('maturing'),
    wanted: table('wanted'),
    transactions: table('transactions'),
    evictions: table('evictions'),
    archive: table('archive'),
  }
}
