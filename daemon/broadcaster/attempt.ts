/** One try at one job: look at the mempool, bid, record, send. */

import { txidOf } from '../../protocol/bitcoin/transaction.ts'
import { messageOf } from '../../protocol/errors.ts'
import { askUtxo } from '../bitcoin/lookups.ts'
import { type Bid, bidFor } from './bid.ts'
import { askConflicts, type Conflicts } from './conflicts.ts'
import { bareVersion, deliver, record, resend } from './deliver.ts'
import type { Job } from './interface.ts'
import type { Entry } from './job-store.ts'
import type { Keys } from './keys.ts'
import type { Moment, Parts } from './parts.ts'
import { inputsOf } from './pool.ts'
import { templateOf } from './templates.ts'

/** How a try ended. */
interface Outcome {
  isOut: boolean
  problem?: string
  starved?: boolean
}

function bidOn(parts: Parts, keys: Keys, entry: Entry, conflicts: Conflicts, moment: Moment): Bid {
  const { config, pool, mempool } = parts
  const { enforcesTruc, minRelay } = mempool.policy
  const job = entry.job as Exclude<Job, { kind: 'signed' }>
  const bidWith = (parentExtra: number): Bid => {
    const terms = { contested: entry.spends, parentRate: enforcesTruc ? 0 : minRelay, parentExtra }
    const template = templateOf(job, keys.scriptOf, terms)
    return bidFor({ ...moment, config, entry, template, conflicts, pool })
  }
  const bid = bidWith(0)
  const parent = job.kind === 'topUp' && !enforcesTruc ? bid.offer?.drafts.at(-2) : undefined
  // With its parent in the mempool, a top-up is judged alone. Another parent makes it a package again.
  const isAlone = parent && conflicts.rivals.some(({ txid, child }) => !child && txid === txidOf(parent.tx))
  return isAlone ? bidWith(1) : bid
}

async function bidAndSend(
  parts: Parts,
  keys: Keys,
  entry: Entry,
  conflicts: Conflicts,
  moment: Moment,
): Promise<Outcome> {
  const { holder, serves } = conflicts
  const { budget, offer, isContent, problem, starved } = bidOn(parts, keys, entry, conflicts, moment)
  entry.budget = budget
  if (offer) {
    const version = await record(parts, keys.signer, entry, offer)
    if (!parts.jobStore.has(entry)) return { isOut: false }
    const refusal = await deliver(parts, entry, version)
    if (!refusal) parts.pool.noteSent(inputsOf(entry))
    return { isOut: serves || !refusal, problem: refusal ?? problem, starved }
  }
  if (!holder || !isContent) return { isOut: serves, problem, starved }
  entry.carrier = holder.child ?? holder.txid
  if (entry.carrier === entry.version?.txids.at(-1)) entry.accepted = entry.version
  return { isOut: serves, problem: serves ? problem : `${holder.txid} spends its input, at the going rate` }
}

/** bitcoind judges each version anyway, so the climb goes on without knowing the rivals. */
async function attemptBlind(parts: Parts, keys: Keys, entry: Entry, moment: Moment): Promise<Outcome> {
  const outcome = await bidAndSend(parts, keys, entry, { serves: false, rivals: [] }, moment)
  // What went out before may be the very thing that the new version could not replace.
  if (!outcome.isOut && entry.accepted && parts.jobStore.has(entry))
    outcome.isOut = !(await deliver(parts, entry, entry.accepted))
  // Nothing says that it stays in the mempool, so it is sent at each poll.
  entry.carrier = undefined
  return outcome
}

async function contend(parts: Parts, keys: Keys, entry: Entry, moment: Moment): Promise<Outcome> {
  const conflicts = await askConflicts(parts, entry).catch(messageOf)
  if (typeof conflicts !== 'string') {
    entry.isOut = conflicts.serves
    return bidAndSend(parts, keys, entry, conflicts, moment)
  }
  const { problem, ...outcome } = await attemptBlind(parts, keys, entry, moment)
  return { ...outcome, problem: `the mempool cannot be read: ${conflicts}${problem ? `; ${problem}` : ''}` }
}

async function work(parts: Parts, entry: Entry, moment: Moment): Promise<Outcome> {
  const { rpc, keys } = parts
  const { job } = entry
  if (job.kind === 'signed') {
    const problem = await resend(parts, entry, job.hexes)
    return { isOut: !problem, problem }
  }
  if (!keys) return { isOut: false, problem: 'this node has no keys' }
  if (job.kind === 'topUp' || job.kind === 'payment') {
    // Until it confirms, a top-up cannot be signed, and a payment could not be told from one that a reorg undid.
    entry.spends ??= await askUtxo(rpc, entry.contested, false)
    if (!entry.spends) return { isOut: false, problem: 'its input is not a confirmed, unspent coin' }
  }
  const outcome = await contend(parts, keys, entry, moment)
  // A parent that pays was taken alone, and then its child could replace nothing.
  return outcome.problem?.includes('replacement-adds-unconfirmed') && job.kind === 'topUp'
    ? contend(parts, keys, entry, moment)
    : outcome
}

/** Whatever kept a job from going out with fee coins, its own fee is a better chance than none. */
async function sendBare(parts: Parts, entry: Entry): Promise<boolean> {
  const { job } = entry
  if ((job.kind !== 'anchored' && job.kind !== 'topUp') || job.fee === 0) return false
  const refusal = await deliver(parts, entry, bareVersion(job)).catch(messageOf)
  // It is tried again at each poll, since this is not the version that it should have.
  entry.carrier = undefined
  return refusal === undefined
}

/** Does what a job needs now, and leaves its `carrier`, `isOut`, `starved` and `problem` up to date, even if it throws. */
export async function attempt(parts: Parts, entry: Entry, moment: Moment): Promise<void> {
  entry.carrier = undefined
  try {
    const { isOut, problem, starved } = await work(parts, entry, moment)
    Object.assign(entry, { isOut, problem, starved, signing: undefined })
  } catch (error) {
    Object.assign(entry, { problem: messageOf(error), starved: false })
    throw error
  } finally {
    if (!entry.isOut && parts.jobStore.has(entry)) {
      // A job that is not out holds no coin, and waiting for its turn is no reason to pay more.
      if (!entry.isMirrored && !entry.signing) entry.coins = []
      if (entry.job.deadline === undefined) entry.since = moment.height
      if (!entry.starved && !entry.carrier) entry.isOut = await sendBare(parts, entry)
    }
  }
}
