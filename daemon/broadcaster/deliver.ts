/** Records a version, and hands it to bitcoind. */
import { setTimeout as sleep } from 'node:timers/promises'
import { decodeTransaction, txidOf, vsizeOf } from '../../protocol/bitcoin/transaction.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Hex, Txid } from '../../protocol/units.ts'
import type { Signer } from '../keys/interface.ts'
import type { Offer } from './bid.ts'
import type { Anchored, TopUp } from './interface.ts'
import type { Entry, Version } from './job-store.ts'
import type { Parts } from './parts.ts'
import { givenIn } from './presigned.ts'
import { signDraft } from './sign.ts'
import type { Draft } from './templates.ts'

/** bitcoind's fee estimate ignores children, so a crowd of cheap parents that confirm would drag it down. */
const maxAhead = 8
/** The other jobs wait this long for one job's signatures. Later ones are used at its next try. */
const signerWaitMs = 3000
/** And this long while others are late already, or a signer that hangs would cost the whole wait for each job. */
const slowSignerWaitMs = 200
/** After this, a request to the signer is taken for lost. */
const signerLimitMs = 120_000

/** A job's transaction as it came. */
export function bareVersion(job: Anchored | TopUp): Version {
  const { txid, vsize } = givenIn(job)
  return { hexes: [job.hex], txids: [txid], txid, fee: job.fee, vsize }
}

/** Sends a version, and gives the problem if the followed bitcoind refuses it. */
export async function deliver(parts: Parts, entry: Entry, version: Version): Promise<string | undefined> {
  const { mempool, spread, counters, logger } = parts
  spread.mirror(entry, version)
  const refusal = await mempool.send(version.hexes)
  counters.sent(entry.job.kind, refusal === undefined)
  if (refusal !== undefined) return `bitcoind refused it: ${refusal}`
  if (entry.accepted?.txids.join() !== version.txids.join())
    logger.info({ job: entry.job.id, txid: version.txid, fee: version.fee }, 'broadcast')
  entry.accepted = version
  entry.carrier = version.txids.at(-1)
  return undefined
}

/**
 * Sends an urgent anchored transaction as it is, since signing its child takes longer than all else.
 * What goes wrong here goes wrong again in the job's round, which reports it.
 */
export async function sendAhead({ mempool, spread, jobStore }: Parts, entry: Entry): Promise<void> {
  const { job } = entry
  if (job.kind !== 'anchored' || job.deadline === undefined || job.fee === 0) return
  if ([...jobStore.entries.values()].filter((open) => open.job.deadline !== undefined).length > maxAhead)
    return
  const version = bareVersion(job)
  const refusal = mempool.send(version.hexes).catch(messageOf)
  spread.mirror(entry, version)
  if ((await refusal) === undefined) entry.accepted ??= version
}

/** Keeps a `signed` job's transactions in the mempool, and gives the problem if they are refused. */
export async function resend(parts: Parts, entry: Entry, hexes: Hex[]): Promise<string | undefined> {
  const txids = hexes.map((hex) => txidOf(decodeTransaction(hex)))
  const txid = txids[0] as Txid
  // To send what is there already does no harm, so a mempool that cannot be read counts as empty.
  const ask = () => parts.mempool.residents(txids).catch(() => [undefined])
  if (!entry.txids.includes(txid)) {
    entry.txids = [txid]
    await parts.jobStore.save(entry)
  }
  const version = { hexes, txids, txid, fee: 0, vsize: 0 }
  const refusal = (await ask()).includes(undefined) ? await deliver(parts, entry, version) : undefined
  if (refusal) return refusal
  // Only the mempool knows what another's transactions pay.
  for (const resident of await ask()) {
    version.fee += resident?.fee ?? 0
    version.vsize += resident?.vsize ?? 0
  }
  entry.accepted = version
  entry.carrier = txids.at(-1)
  return undefined
}

/** Signs without letting a signer that hangs hold up the other jobs. */
async function signInTime(
  { jobStore }: Parts,
  signer: Signer,
  entry: Entry,
  drafts: Draft[],
  txids: Txid[],
): Promise<Hex[]> {
  const { signing: old } = entry
  const isAsked = old?.txids.join() === txids.join() && performance.now() - old.at < signerLimitMs
  const sign = (): Promise<Hex[]> => Promise.all(drafts.map((draft) => signDraft(signer, draft)))
  const signing = isAsked ? old : { txids, hexes: sign(), at: performance.now() }
  const waitMs = jobStore.submitted().some((open) => open.signing) ? slowSignerWaitMs : signerWaitMs
  entry.signing = undefined
  const timer = new AbortController()
  const late = sleep(isAsked ? 0 : waitMs, undefined, timer).catch(() => undefined)
  const hexes = await Promise.race([signing.hexes, late]).finally(() => timer.abort())
  if (hexes) return hexes
  entry.signing = signing
  throw new Refusal('unavailable', 'the signer has not answered')
}

/** Signs and records an offer, unless it is the version last signed. */
export async function record(parts: Parts, signer: Signer, entry: Entry, offer: Offer): Promise<Version> {
  const { drafts, coins, fee } = offer
  entry.coins = coins
  const txids = drafts.map(({ tx }) => txidOf(tx))
  if (entry.version && entry.version.txids.join() === txids.join()) return entry.version
  const hexes = await signInTime(parts, signer, entry, drafts, txids)
  const txid = txids.at(entry.job.kind === 'anchored' ? 0 : -1) as Txid
  const version = { hexes, txids, txid, fee, vsize: drafts.reduce((sum, { tx }) => sum + vsizeOf(tx), 0) }
  entry.version = version
  if (!entry.txids.includes(txid)) entry.txids = [...entry.txids, txid]
  await parts.jobStore.save(entry).catch((error) => {
    // Or the next try would send it as recorded.
    entry.version = undefined
    throw error
  })
  return version
}
