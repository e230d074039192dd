import { isDeepStrictEqual } from 'node:util'
import type { Blocks, Coin, Height, Hex, Outpoint, Output, Sats, Txid } from '../../protocol/units.ts'
import type { NewEvent } from '../events.ts'
import { type Store, type Table, valuesOf } from '../store/store.ts'
import type { Job } from './interface.ts'
import { givenIn } from './presigned.ts'

/** One signed version of a job. */
export interface Version {
  hexes: Hex[]
  /** Of each transaction, in order. */
  txids: Txid[]
  /** Of the one that spends the contested input. */
  txid: Txid
  fee: Sats
  vsize: number
}

/** What is stored of a job. */
interface Row {
  job: Job
  /** Where the climb of its rate starts. */
  since: Height
  /** Its contested input was not spent in any block up to this one. */
  readTo: Height
  /** The fee coins that it holds. */
  coins: Coin[]
  /** The version last signed. */
  version?: Version
  /** Each of its transactions that spends the contested input, and those of the jobs that it replaced. */
  txids: Txid[]
  formerTxids: Txid[]
}

/** A payment that was signed and is not settled. It outlasts a cancel. */
export interface Pledge {
  contested: Outpoint
  txids: Txid[]
}

/** An open job. */
export interface Entry extends Row {
  readonly contested: Outpoint
  /** The output that it contests, once that was seen confirmed. */
  spends?: Output
  /** As of its last bid. */
  budget?: Sats
  /** Signatures that are late. */
  signing?: { txids: Txid[]; hexes: Promise<Hex[]>; at: number }
  /** The version that bitcoind last took. */
  accepted?: Version
  /** While this transaction is in the mempool, nothing is to be done before the next block. */
  carrier?: Txid
  /** The mempool held it, or another's transaction that does the same, when it was last worked on. */
  isOut?: boolean
  /** The tip at which it was last worked on. */
  triedAt?: Height
  /** It wants a fee coin, and none is free. */
  starved?: boolean
  /** The pool's stamp when it last starved. */
  starvedAt?: string
  problem?: string
  /** Since when it has had a problem, by the monotonic clock and by the chain. */
  trouble?: { at: number; height: Height }
  /** Its last try threw. */
  hasFailed?: boolean
  /** A bitcoind that is not followed took a version, so its coins are in use even if ours refuses. */
  isMirrored?: boolean
}

/** The id of the pool's own job. A plugin's ids all start with its name, so none can be this. */
export const splitId = '/split'

/** A job may be submitted just after a block has settled it, so this many are read back. */
const lookBack: Blocks = 6
/** A reorg may have come after a job was last saved, so this many are read again on a restart. */
const deepestReorg: Blocks = 100

/** The input whose spend ends a job. */
export function contestedOf(job: Job): Outpoint {
  const input =
    job.kind === 'sweep' ? job.coin : job.kind === 'payment' ? job.inputs[0] : givenIn(job).tx.inputs[0]
  const { txid, vout } = input as Outpoint
  return { txid, vout }
}

/** Most urgent first: by deadline, then whichever has waited longest for its turn, then by worth. */
export function byUrgency(a: Pick<Entry, 'job' | 'triedAt'>, b: Pick<Entry, 'job' | 'triedAt'>): number {
  const never = Number.MAX_SAFE_INTEGER
  return (
    (a.job.deadline ?? never) - (b.job.deadline ?? never) ||
    (a.triedAt ?? 0) - (b.triedAt ?? 0) ||
    b.job.atStake - a.job.atStake
  )
}

const transactionOf = ({ deadline: _, atStake: __, ...rest }: Job): object => rest

function pledgeIn({ job, version, contested, txids, formerTxids }: Entry): Pledge | undefined {
  if (job.kind !== 'payment' || job.id === splitId || !version) return undefined
  return { contested, txids: [...formerTxids, ...txids] }
}

/** The open jobs, in memory and on disk. Memory changes at once, and the disk in the same order. */
export class JobStore {
  readonly entries = new Map<string, Entry>()
  readonly #store: Store
  readonly #table: Table<Row>
  readonly #pledges: Table<Pledge>

  private constructor(store: Store) {
    this.#store = store
    this.#table = store.table('broadcaster.jobs')
    this.#pledges = store.table('broadcaster.pledges')
  }

  static async open(store: Store): Promise<JobStore> {
    const jobStore = new JobStore(store)
    for (const row of await valuesOf(jobStore.#table))
      jobStore.entries.set(row.job.id, {
        ...row,
        readTo: row.readTo - deepestReorg,
        contested: contestedOf(row.job),
      })
    const lapsed = jobStore.submitted().filter(({ job }) => job.kind === 'payment' && job.lapsesOnRestart)
    await jobStore.close(lapsed.map((entry) => ({ entry })))
    return jobStore
  }

  /** The open jobs but the pool's own. */
  submitted(): Entry[] {
    return [...this.entries.values()].filter(({ job }) => job.id !== splitId)
  }

  /** False once the job has ended or been replaced. */
  has(entry: Entry): boolean {
    return this.entries.get(entry.job.id) === entry
  }

  /** Opens a job. If it replaces one that contests the same input, it takes over that one's coins and its climb. */
  enter(job: Job, height: Height, pledge?: Pledge): Entry {
    const contested = contestedOf(job)
    const fresh = { job, contested, since: height, readTo: height - lookBack, txids: [], formerTxids: [] }
    const entry: Entry = { ...fresh, coins: [] }
    const old = this.entries.get(job.id)
    if (old && isDeepStrictEqual(old.contested, contested)) {
      const { coins, readTo, txids, formerTxids, version, accepted } = old
      Object.assign(entry, { coins, readTo, problem: old.problem, trouble: old.trouble })
      // Or each new redemption would send a payout that blocks pass over back to the estimate.
      if ((old.job.deadline === undefined) === (job.deadline === undefined)) entry.since = old.since
      if (isDeepStrictEqual(transactionOf(old.job), transactionOf(job)))
        Object.assign(entry, { txids, formerTxids, version, accepted })
      else entry.formerTxids = [...formerTxids, ...txids]
    } else if (pledge) entry.formerTxids = pledge.txids
    this.entries.set(job.id, entry)
    return entry
  }

  async save(entry: Entry): Promise<void> {
    if (!this.has(entry)) return
    const { job, since, readTo, coins, version, txids, formerTxids } = entry
    const row = { job, since, readTo, coins, version, txids, formerTxids }
    const pledge = pledgeIn(entry)
    const key = keyOf(job)
    await this.#store.commit([this.#table.put(key, row), ...(pledge ? [this.#pledges.put(key, pledge)] : [])])
  }

  /** The payment with this job's id that may still confirm, if there is one. */
  async pledgeOf(job: Job): Promise<Pledge | undefined> {
    const open = this.entries.get(job.id)
    return (open && pledgeIn(open)) ?? this.#pledges.get(keyOf(job))
  }

  /** Ends jobs, which frees their coins. A job that a block settled has an event. */
  async close(ended: { entry: Entry; event?: NewEvent }[]): Promise<void> {
    const open = ended.filter(({ entry }) => this.has(entry))
    if (open.length === 0) return
    for (const { entry } of open) this.entries.delete(entry.job.id)
    await this.#store.commit(
      open.flatMap(({ entry: { job }, event }) => [
        this.#table.del(keyOf(job)),
        ...(event ? [this.#pledges.del(keyOf(job))] : []),
      ]),
      open.flatMap(({ event }) => event ?? []),
    )
  }
}

/** The store's keys are ASCII, and an id need not be. */
const keyOf = ({ id }: Job): string => Buffer.from(id).toString('hex')
