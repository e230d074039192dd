/** Who else in the mempool spends a job's inputs, and what it costs to replace them. */
import { isDeepStrictEqual } from 'node:util'
import { decodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import type { Hex, Sats, Txid } from '../../protocol/units.ts'
import { BitcoindError, type BitcoindRpc } from '../bitcoin/rpc.ts'
import type { Market } from './fee-function.ts'
import type { Entry } from './job-store.ts'
import type { Mempool, Resident } from './mempool.ts'
import { inputsOf } from './pool.ts'
import { givenIn } from './presigned.ts'

/** The mempool, as one job finds it. */
export interface Conflicts {
  /** What spends the contested input. */
  holder?: Resident
  /** The holder does what the job is for, whoever sent it. */
  serves: boolean
  /** The holder is an anchored job's own parent, which a new child leaves in place. */
  kept?: Resident
  /** What a new version would replace, each with its descendants. */
  rivals: Resident[]
}

async function serves(rpc: BitcoindRpc, { job, txids }: Entry, txid: Txid): Promise<boolean> {
  if (txids.includes(txid)) return true
  if (job.kind !== 'anchored' && job.kind !== 'topUp') return false
  const ours = givenIn(job)
  if (txid === ours.txid) return true
  if (job.kind === 'anchored') return false
  // Another AO's resolution, or a copy of ours with other inputs.
  const [hex] = await rpc.batch<Hex>([['getrawtransaction', [txid]]])
  if (hex === undefined || hex instanceof BitcoindError) return false
  return isDeepStrictEqual(decodeTransaction(hex).outputs, ours.tx.outputs)
}

/** Asks bitcoind. */
export async function askConflicts(
  { rpc, mempool }: { rpc: BitcoindRpc; mempool: Mempool },
  entry: Entry,
): Promise<Conflicts> {
  const { job } = entry
  const anchor = job.kind === 'anchored' ? [{ txid: givenIn(job).txid, vout: job.anchor.vout }] : []
  const spenders = await mempool.spenders([entry.contested, ...anchor, ...inputsOf(entry)])
  const found = await mempool.residents([...new Set(spenders.flatMap((txid) => txid ?? []))])
  const residents = found.flatMap((resident) => resident ?? [])
  const holder = residents.find(({ txid }) => txid === spenders[0])
  const isServed = holder !== undefined && (await serves(rpc, entry, holder.txid))
  if (!isServed || job.kind !== 'anchored') return { holder, serves: isServed, rivals: residents }
  const rivals = residents.filter((resident) => resident !== holder)
  const ours = rivals.find(({ txid }) => txid === spenders[1])
  // Without TRUC, others' children stay beside ours, and a large, cheap one says nothing of our rate.
  if (ours && ours.rate > holder.rate) Object.assign(holder, { rate: ours.rate, child: ours.txid })
  // TRUC allows one child, so ours must beat any other, whichever output it spends.
  if (!ours && holder.child && mempool.policy.enforcesTruc)
    rivals.unshift(...(await mempool.residents([holder.child])).flatMap((sibling) => sibling ?? []))
  return { holder, serves: true, kept: holder, rivals }
}

/** The size of a version, and of its last transaction, which pays all of the fee but `prepaid`. */
export interface Shape {
  vsize: number
  lastVsize: number
  prepaid: Sats
}

/** The least total fee with which bitcoind takes a version, by its minimum and its rules of replacement. */
export function admissionFee({ kept, rivals }: Conflicts, market: Market, shape: Shape): Sats {
  const { vsize, lastVsize, prepaid } = shape
  const fees = [market.floor * vsize, prepaid + market.floor * lastVsize]
  const roots = rivals.filter(({ txid }) => !rivals.some(({ child }) => child === txid))
  const replaced = roots.reduce((sum, { fee, children }) => sum + fee + children.fee, 0)
  if (rivals.length > 0) fees.push((kept?.fee ?? 0) + replaced + market.increment * vsize)
  for (const rival of rivals)
    fees.push(rival.rate * vsize + 1, prepaid + (rival.fee / rival.vsize) * lastVsize + 1)
  return Math.ceil(Math.max(...fees))
}
