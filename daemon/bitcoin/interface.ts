import type { Coin, DepositId, Height, Hex, Outpoint, Output, Script, Txid } from '../../protocol/units.ts'

/** Where a deposit's coin is, by confirmed transactions alone. `unknown` means that it is at none of the four addresses and its history does not (yet) say why: not funded, or long gone. */
export type Position = 'unknown' | 'VA' | 'UTA' | 'UCA' | 'RCA' | 'spent'

/** The name of a transaction in a deposit's life. `other` is any spend that the protocol does not know. */
export type MoveName =
  | 'funding'
  | 'unbond'
  | 'challenge'
  | 'rebalance'
  | 'resolveChallenge'
  | 'resolveRebalance'
  | 'finalize'
  | 'claim'
  | 'cooperative'
  | 'split'
  | 'other'

/** A confirmed transaction that moved a deposit's coin. */
export interface Move {
  name: MoveName
  txid: Txid
  height: Height
}

/** What the chain says of a deposit's coin. */
export interface Trail {
  position: Position
  /** At one of the four addresses: the height of the transaction that put it there. If spent: that of the spend. */
  height?: Height
  /** Oldest first. Early moves may be missing while the history is being read; `position` never waits for them. */
  moves: Move[]
  /** The outpoint exists, but with another script or amount than the record says. The position is `unknown`. */
  mismatch?: true
}

/** A confirmed, unspent coin. */
export interface ConfirmedCoin extends Coin {
  height: Height
}

/** An output that a transaction spent. */
export interface SpentOutput extends Output {
  /** Of the block that made it. */
  height: Height
}

/** A transaction in a block. */
export interface ConfirmedTransaction {
  hex: Hex
  /** By input. A coinbase has none. */
  spent: SpentOutput[]
}

/** The tip that the index has committed. */
export interface BitcoinTip {
  height: Height
  hash: Hex
  /** The index has caught up with a synced bitcoind and is not rebuilding. One new block or a few new records do not end it. */
  synced: boolean
}

/** The Bitcoin chain, as plugins see it. Calls that need bitcoind throw an `unavailable` refusal while it is down. */
export interface Bitcoin {
  tip(): BitcoinTip
  /** From the index. Undefined until a newly registered deposit has been located. */
  trail(id: DepositId): Promise<Trail | undefined>
  /** The signed transactions of a disputed deposit, from blocks: the unbond and the challenge, or the rebalance. `unavailable` while old blocks are still being read for them. */
  disputeTransactions(id: DepositId): Promise<Hex[]>
  /** Asks bitcoind for an unspent output. With `mempool`, unconfirmed outputs count (0 confirmations), and so do unconfirmed spends. */
  unspent(
    outpoint: Outpoint,
    options: { mempool: boolean },
  ): Promise<(Output & { confirmations: number }) | undefined>
  /**
   * A confirmed transaction with the outputs that it spent, without a transaction index. If it paid or spent a watched
   * script, or moved a deposit's coin, the node keeps it for when bitcoind has pruned its block. Otherwise a missing
   * block is an `unavailable` refusal.
   */
  transaction(txid: Txid, height: Height): Promise<ConfirmedTransaction>
  /**
   * The transactions of the blocks `from` to `to`, ends included, that have an output whose script starts with `prefix`,
   * oldest first. It reads every one of those blocks, and gives all or an `unavailable` refusal that names a missing one.
   */
  search(query: { prefix: Hex; from: Height; to: Height }): Promise<{ txid: Txid; height: Height }[]>
  /** Follows a script's coins from now on, across restarts. Resolves once its present coins are known. */
  watchScript(script: Script): Promise<void>
  /** A watched script's coins at the index's tip, oldest first, without immature coinbase outputs. Waits while a scan for them is due. */
  coins(script: Script): Promise<ConfirmedCoin[]>
}
