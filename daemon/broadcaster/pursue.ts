/** One try at one job: look at the mempool, bid, record, send. */

import type { Logger } from 'pino'
import { messageOf } from '../../protocol/errors.ts'
import { decodeTransaction, txidOf, vsizeOf } from '../../protocol/transaction.ts'
import type { Height, Hex, Sats, Txid } from '../../protocol/units.ts'
import { askUtxo } from '../bitcoin/lookups.ts'
import type { BitcoindRpc } from '../bitcoin/rpc.ts'
import type { Signer } from '../keys/interface.ts'
import { bidFor, type Offer } from './bid.ts'
import { askContest } from './contest.ts'
import type { Job } from './interface.ts'
import type { Keys } from './keys.ts'
import { layoutOf } from './layout.ts'
import type { Entry, Ledger, Version } from './ledger.ts'
import { askResidents, send } from './mempool.ts'
import type { Counters } from './metrics.ts'
import { inputsOf, type Pool } from './pool.ts'
import type { Market } from './rates.ts'
import { signDraft } from './sign.ts'

/** What the broadcaster works with. */
export interface Parts {
  rpc: BitcoindRpc
  ledger: Ledger
  pool: Pool
  keys?: Keys
  budgetFor(job: Job): Sats
  counters: Counters
  logger: Logger
}

/** The tip and the rates that a try goes by. */
export interface Moment {
  height: Height
  market: Market
}

/** Sends a version, and gives the problem if bitcoind refuses it. */
async function deliver(
  { rpc, counters, logger }: Parts,
  entry: Entry,
  version: Version,
): Promise<string | undefined> {
  const refusal = await send(rpc, version.hexes)
  counters.sent(entry.job.kind, refusal === undefined)
  if (refusal !== undefined) return `bitcoind refused it: ${refusal}`
  entry.accepted = version
  entry.carrier = version.txids.at(-1)
  logger.info({ job: entry.job.id, txid: version.txid, fee: version.fee }, 'broadcast')
  return undefined
}

/** bitcoind's fee estimate ignores children, so a crowd of cheap parents that confirm would drag it down. */
const maxAhead = 8

/**
 * Sends an urgent anchored transaction as it is, since signing its child takes longer than all else.
 * What goes wrong here goes wrong again in the job's round, which reports it.
 */
export async function sendAhead({ rpc, ledger }: Parts, entry: Entry): Promise<void> {
  const { job } = entry
  if (job.kind !== 'anchored' || job.deadline === undefined || job.fee === 0) return
  if ([...ledger.entries.values()].filter((open) => open.job.deadline !== undefined).length > maxAhead) return
  if ((await send(rpc, [job.hex]).catch(messageOf)) !== undefined) return
  const tx = decodeTransaction(job.hex)
  const txid = txidOf(tx)
  entry.accepted ??= { hexes: [job.hex], txids: [txid], txid, fee: job.fee, vsize: vsizeOf(tx) }
}

async function resend(parts: Parts, entry: Entry, hexes: Hex[]): Promise<void> {
  const txids = hexes.map((hex) => txidOf(decodeTransaction(hex)))
  const txid = txids[0] as Txid
  const residents = await askResidents(parts.rpc, txids)
  if (!entry.txids.includes(txid)) {
    entry.txids = [txid]
    await parts.ledger.save(entry)
  }
  const version = { hexes, txids, txid, fee: 0, vsize: 0 }
  entry.problem = residents.includes(undefined) ? await deliver(parts, entry, version) : undefined
  if (entry.problem) return
  // Only the mempool knows what another's transactions pay.
  for (const resident of await askResidents(parts.rpc, txids)) {
    version.fee += resident?.fee ?? 0
    version.vsize += resident?.vsize ?? 0
  }
  entry.accepted = version
  entry.carrier = txids.at(-1)
}

/** Signs and records an offer, unless it is the version last signed. */
async function record(
  parts: Parts,
  signer: Signer,
  entry: Entry,
  { drafts, coins, fee }: Offer,
): Promise<Version> {
  entry.coins = coins
  const txids = drafts.map(({ tx }) => txidOf(tx))
  if (entry.version && entry.version.txids.join() === txids.join()) return entry.version
  const hexes = await Promise.all(drafts.map((draft) => signDraft(signer, draft)))
  const txid = txids.at(entry.job.kind === 'anchored' ? 0 : -1) as Txid
  const version = { hexes, txids, txid, fee, vsize: drafts.reduce((sum, { tx }) => sum + vsizeOf(tx), 0) }
  entry.version = version
  if (!entry.txids.includes(txid)) entry.txids = [...entry.txids, txid]
  await parts.ledger.save(entry)
  return version
}

/** Does what a job needs now, and leaves its `carrier`, `isOut`, `starved` and `problem` up to date. */
export async function pursue(parts: Parts, entry: Entry, moment: Moment): Promise<void> {
  const { rpc, ledger, pool, keys } = parts
  const { job } = entry
  entry.carrier = undefined
  if (job.kind === 'signed') return resend(parts, entry, job.hexes)
  if (!keys) {
    entry.problem = 'this node has no keys'
    return
  }
  if (!entry.layout) {
    const mustConfirm = job.kind === 'topUp' || job.kind === 'payment'
    const input = mustConfirm ? await askUtxo(rpc, entry.contested, false) : undefined
    // Until it confirms, a top-up cannot be signed, and a payment could not be told from one that a reorg undid.
    if (mustConfirm && !input) {
      entry.problem = 'its input is not a confirmed, unspent coin'
      if (job.deadline === undefined) entry.since = moment.height
      return
    }
    entry.layout = layoutOf(job, keys.scriptOf, input)
  }
  const { layout } = entry
  const contest = await askContest(rpc, entry, layout)
  const { holder, serves } = contest
  const bid = bidFor({ ...moment, entry, layout, contest, pool, budget: parts.budgetFor(job) })
  let { problem } = bid
  let isOut = serves
  if (bid.offer) {
    const version = await record(parts, keys.signer, entry, bid.offer)
    if (!ledger.has(entry)) return
    const refusal = await deliver(parts, entry, version)
    if (!refusal) pool.noteSent(inputsOf(entry))
    isOut ||= !refusal
    problem = refusal ?? problem
  } else if (holder && !problem) {
    entry.carrier = holder.child ?? holder.txid
    if (entry.carrier === entry.version?.txids.at(-1)) entry.accepted = entry.version
    if (!serves) problem = `${holder.txid} spends its input, at the going rate`
  }
  Object.assign(entry, { problem, isOut, starved: bid.starved })
  if (isOut) return
  // A job that is not out holds no coin, and waiting for its turn is no reason to pay more.
  entry.coins = []
  if (job.deadline === undefined) entry.since = moment.height
}
