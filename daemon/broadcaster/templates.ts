/** The transactions of each kind of job, before they are signed. */

import { dustLimit } from '../../protocol/bitcoin/address.ts'
import { replaceableSequence, type Transaction, txidOf, vsizeOf } from '../../protocol/bitcoin/transaction.ts'
import { anchorAmount } from '../../protocol/covenant/covenant.ts'
import type { Coin, Hex, Output, Sats, SatsPerVbyte, Script } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { AnyKey } from '../keys/interface.ts'
import type { Anchored, Payment, Sweep, TopUp } from './interface.ts'
import { type Given, givenIn } from './presigned.ts'

/** An input of ours: what it spends, and how it is signed. */
export interface OwnInput extends Coin {
  script: Script
  key: AnyKey
  leaf?: Sweep['leaf']
  sequence?: number
}

/** A transaction at its final size. Its last inputs are `own`, with blanks for their signatures. */
export interface Draft {
  tx: Transaction
  own: OwnInput[]
  /** What its other inputs spend. */
  foreign: Output[]
}

/** How a job turns fee coins into a fee. */
export interface Template {
  /** A transaction that is valid as it came, with what it pays. */
  bare?: Given & { fee: Sats }
  /** The most that it can pay with no fee coin, which is negative if it needs one for its change. */
  ownFunds: Sats
  /** The least total fee that `drafts` can pay. */
  leastFee(coins: Coin[]): Sats
  /** What its parent pays, if it has one. */
  prepaid(coins: Coin[]): Sats
  maxCoins: number
  /** Parent first. Their sizes do not depend on `fee`, which is their total. */
  drafts(coins: Coin[], fee: Sats): Draft[]
}

/** Gives the script of `tr(key)`. */
export type ScriptOf = (key: AnyKey) => Script

/** What a top-up's layout depends on. */
export interface Terms {
  /** The output that it contests, to which our signature commits. */
  contested?: Output
  /** What its parent must pay for each vbyte, and what it pays on top. */
  parentRate: SatsPerVbyte
  parentExtra: Sats
}

/** The least that a fee coin's output may hold. */
export const dust: Sats = anchorAmount
/** TRUC's limit on a child is 1,000 vbytes, which holds this many fee coins beside the anchor. */
export const coinsPerJob = 12
const largestTruc = 10_000
const blankSignature: Hex = '00'.repeat(64)

function draftOf(own: OwnInput[], outputs: Output[]): Draft {
  const inputs = own.map(({ txid, vout, leaf, sequence = replaceableSequence }) => ({
    txid,
    vout,
    sequence,
    witness: leaf ? [blankSignature, leaf.script, leaf.controlBlock] : [blankSignature],
  }))
  // Version 3 wherever it fits, so that no payee can pin it under a large child.
  const tx = { version: 3, inputs, outputs, lockTime: 0 }
  return { tx: vsizeOf(tx) > largestTruc ? { ...tx, version: 2 } : tx, own, foreign: [] }
}

/** Spends `own` and the fee coins to `outputs`, with all that is left after `fee` as change. */
function withChange(
  scriptOf: ScriptOf,
  { own, outputs, coins, fee }: { own: OwnInput[]; outputs: Output[]; coins: Coin[]; fee: Sats },
): Draft {
  const inputs = [
    ...own,
    ...coins.map((coin): OwnInput => ({ ...coin, script: scriptOf('fees'), key: 'fees' })),
  ]
  // A draft that is only measured may have too few coins.
  const change = { script: scriptOf('fees'), amount: Math.max(0, sumOf(inputs) - sumOf(outputs) - fee) }
  return draftOf(inputs, [...outputs, change])
}

function anchored(job: Anchored, scriptOf: ScriptOf): Template {
  const given = givenIn(job)
  const { tx, txid } = given
  const { vout, key, keep } = job.anchor
  const anchor = tx.outputs[vout] as Output
  const own = [{ ...anchor, txid, vout, key }]
  const outputs = keep ? [anchor] : []
  return {
    bare: { ...given, fee: job.fee },
    ownFunds: job.fee + anchor.amount - sumOf(outputs) - dust,
    leastFee: () => job.fee,
    prepaid: () => job.fee,
    maxCoins: coinsPerJob,
    drafts: (coins, fee) => [
      { tx, own: [], foreign: [] },
      withChange(scriptOf, { own, outputs, coins, fee: fee - job.fee }),
    ],
  }
}

/**
 * A parent cuts a coin of the exact size, and the job's transaction burns it. The parent pays as little as it may,
 * so that bitcoind judges the two as a package: alone, a replacement may not add an unconfirmed input.
 */
function topUp(job: TopUp, scriptOf: ScriptOf, { contested, parentRate, parentExtra }: Terms): Template {
  const given = givenIn(job)
  const { tx } = given
  const cutOf = (coins: Coin[], amount: Sats, fee: Sats): Draft =>
    withChange(scriptOf, { own: [], outputs: [{ script: scriptOf('fees'), amount }], coins, fee })
  const cutFee = (coins: Coin[]): Sats =>
    parentRate && Math.ceil(parentRate * vsizeOf(cutOf(coins, 0, 0).tx)) + parentExtra
  return {
    bare: { ...given, fee: job.fee },
    ownFunds: job.fee - dust,
    leastFee: (coins) => job.fee + dust + cutFee(coins),
    prepaid: cutFee,
    maxCoins: coinsPerJob,
    drafts(coins, fee) {
      // A draft that is only measured may pay too little.
      const piece = { script: scriptOf('fees'), amount: Math.max(0, fee - job.fee - cutFee(coins)) }
      const cut = cutOf(coins, piece.amount, cutFee(coins))
      const added = draftOf([{ ...piece, txid: txidOf(cut.tx), vout: 0, key: 'fees' }], [])
      const inputs = [...tx.inputs, ...added.tx.inputs]
      return [cut, { tx: { ...tx, inputs }, own: added.own, foreign: [contested as Output] }]
    },
  }
}

function sweep({ coin, key, leaf, sequence, to }: Sweep): Template {
  return {
    ownFunds: coin.amount - dustLimit(to),
    leastFee: () => 0,
    prepaid: () => 0,
    maxCoins: 0,
    drafts: (_, fee) => [
      draftOf([{ ...coin, key, leaf, sequence }], [{ script: to, amount: coin.amount - fee }]),
    ],
  }
}

function wholeSweep({ coin, key, leaf, sequence, to }: Sweep, scriptOf: ScriptOf): Template {
  const own = [{ ...coin, key, leaf, sequence }]
  const outputs = [{ script: to, amount: coin.amount }]
  return {
    ownFunds: -dust,
    leastFee: () => 0,
    prepaid: () => 0,
    maxCoins: coinsPerJob,
    drafts: (coins, fee) => [withChange(scriptOf, { own, outputs, coins, fee })],
  }
}

function payment({ inputs, outputs }: Payment, scriptOf: ScriptOf): Template {
  const own = inputs.map((input) => ({ ...input, script: scriptOf(input.key) }))
  return {
    ownFunds: sumOf(inputs) - sumOf(outputs) - dust,
    leastFee: () => 0,
    prepaid: () => 0,
    maxCoins: coinsPerJob,
    drafts: (coins, fee) => [withChange(scriptOf, { own, outputs, coins, fee })],
  }
}

/** A job's layout. */
export function templateOf(
  job: Anchored | TopUp | Sweep | Payment,
  scriptOf: ScriptOf,
  terms: Terms,
): Template {
  switch (job.kind) {
    case 'anchored':
      return anchored(job, scriptOf)
    case 'topUp':
      return topUp(job, scriptOf, terms)
    case 'sweep':
      return job.whole ? wholeSweep(job, scriptOf) : sweep(job)
    case 'payment':
      return payment(job, scriptOf)
  }
}
