import type { FeesConfig } from '../../config/fees.ts'
import type { Coin, Outpoint, Sats, SatsPerVbyte, Txid } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import { outpointKey } from '../bitcoin/tables.ts'
import type { Expectations } from './expectations.ts'
import { type FeeReserve, inputCost, jobVsize, reserveOf, worthOf } from './fee-reserve.ts'
import { type Entry, type JobStore, splitId } from './job-store.ts'
import type { Mempool, Resident } from './mempool.ts'
import { dust } from './templates.ts'

/** A coin that no job holds, but that a transaction in the mempool spends: a cancelled job's, or one from before a lost database. */
export interface TiedCoin {
  coin: Coin
  by: Resident
}

/** A smaller coin costs more to spend than it brings, and anyone can send one. */
export const leastCoin: Sats = 1000
/** Only the largest are looked at, so that a flood of small ones cannot slow the rounds without end. */
const mostCoins = 20_000
/** Jobs with no deadline may hold this many coins, or half of all if that is more. */
export const relaxedHolders = 8

/** The inputs that a job's transactions may spend beside the contested one. */
export function inputsOf({ job, coins }: Entry): Coin[] {
  return job.kind === 'payment' ? [...job.inputs, ...coins] : coins
}

/** Whether a job is of those that plugins expect: an urgent one, or a deposit's own move, which takes that one's place. */
export const isExpected = ({ job }: Entry): boolean =>
  job.id !== splitId && (job.deadline !== undefined || job.kind === 'anchored' || job.kind === 'topUp')

/** The least coin that counts as one job's part of a reserve. */
export const leastReserved = ({ each }: FeeReserve): Sats => Math.ceil(each / 2)

/** The fee coins. The chain says which exist, the job store which are held, and the mempool which are tied up. */
export class Pool {
  /** False until the chain has been read. */
  isKnown = false
  readonly #config: FeesConfig
  readonly #jobStore: JobStore
  readonly #expected: Expectations
  /** Largest first. */
  #coins = new Map<string, Coin>()
  /** Every coin that the mempool spends, or may since the last look. */
  #spent = new Map<string, Resident | undefined>()
  /** What a coin must hold to pay for a job by itself, at the going rate. */
  #leastUseful = leastCoin

  constructor(config: FeesConfig, jobStore: JobStore, expected: Expectations) {
    this.#config = config
    this.#jobStore = jobStore
    this.#expected = expected
  }

  /** Takes the confirmed coins, and has each job let go of those that are gone. If the mempool cannot be read, it throws after that. */
  async refresh(mempool: Mempool, confirmed: Coin[], rate: SatsPerVbyte): Promise<void> {
    const coins = confirmed
      .filter(({ amount }) => amount >= leastCoin)
      .map(({ txid, vout, amount }) => ({ txid, vout, amount }))
      .sort((a, b) => b.amount - a.amount)
      .slice(0, mostCoins)
    try {
      this.#spent = await this.#askSpent(mempool, coins)
    } finally {
      this.isKnown = true
      this.#leastUseful = Math.ceil(jobVsize * rate) + dust
      this.#coins = new Map(coins.map((coin) => [outpointKey(coin), coin]))
      for (const entry of this.#jobStore.entries.values())
        entry.coins = entry.coins.flatMap((coin) => this.#coins.get(outpointKey(coin)) ?? [])
    }
  }

  has(outpoint: Outpoint): boolean {
    return this.#coins.has(outpointKey(outpoint))
  }

  /** Largest first, as are the other lists. */
  all(): Coin[] {
    return [...this.#coins.values()]
  }

  free(): Coin[] {
    const held = this.#held()
    return [...this.#coins].flatMap(([key, coin]) => (this.#spent.has(key) || held.has(key) ? [] : coin))
  }

  /** How many free coins could each pay for a job at the going rate. */
  usefulCount(): number {
    return this.free().filter(({ amount }) => amount >= this.#leastUseful).length
  }

  tied(): TiedCoin[] {
    const spent = [...this.#spent].filter(([key, by]) => by && this.#coins.has(key))
    const held = spent.length > 0 ? this.#held() : new Set()
    return spent.flatMap(([key, by]) =>
      held.has(key) ? [] : { coin: this.#coins.get(key) as Coin, by: by as Resident },
    )
  }

  /** Changes whenever a job that found no coin might find one. */
  stamp(): string {
    const [free, { jobs, each }] = [this.free(), this.reserve()]
    return [free.length, sumOf(free), this.tied().length, jobs, each].join()
  }

  /** Notes that these went out, so that they do not seem free if their job ends before the next look. */
  noteSent(coins: Coin[]): void {
    for (const coin of coins) if (this.has(coin)) this.#spent.set(outpointKey(coin), undefined)
  }

  /** What is kept for the expected jobs that have no coin yet, leaving out `entry`. */
  reserve(entry?: Entry): FeeReserve {
    const { jobs, each } = reserveOf(this.#config, this.#expected.toReserve())
    const others = [...this.#jobStore.entries.values()].filter(
      (open) => isExpected(open) && (open === entry || open.coins.length > 0),
    )
    return { jobs: each === 0 ? 0 : Math.max(0, jobs - others.length), each }
  }

  /** The smallest coin that holds `amount`, or else the largest, of those that a job may have beside `taken`. */
  pick(entry: Entry, amount: Sats, taken: Coin[]): Coin | undefined {
    const free = this.free().filter((coin) => !taken.includes(coin))
    const allowed = this.#allowed(entry, free, taken)
    return allowed.findLast((coin) => coin.amount >= amount) ?? allowed[0]
  }

  /** Why a job may not have the largest free coin, if it may not. */
  whyKept(entry: Entry, taken: Coin[]): string | undefined {
    if (!this.isKnown) return 'the fee coins are still being looked for'
    const free = this.free().filter((coin) => !taken.includes(coin))
    if (this.#allowed(entry, free, taken)[0] === free[0]) return undefined
    return 'the free fee coins are kept for urgent transactions, so it waits for change, a split or more coins'
  }

  /** A job with no deadline may have a coin only if the rest still hold the reserve, in number and in value. */
  #allowed(entry: Entry, free: Coin[], taken: Coin[]): Coin[] {
    if (entry.job.deadline !== undefined || free.length === 0) return free
    if (taken.length === 0) {
      if (this.#hasEnoughRelaxedHolders()) return []
      if (isExpected(entry)) return free
    }
    const reserve = this.reserve(entry)
    if (reserve.jobs === 0) return free
    const [least, cost] = [leastReserved(reserve), inputCost(reserve)]
    const hasSpare = free.filter(({ amount }) => amount >= least).length > reserve.jobs
    const surplus = worthOf(free, reserve) - reserve.jobs * reserve.each
    // A further coin moves up in place of the one that is taken, and saves the cost of an input.
    const saved = (free[reserve.jobs]?.amount ?? 0) > cost ? cost : 0
    return free.filter(
      ({ amount }) => amount <= cost || (amount - saved <= surplus && (amount < least || hasSpare)),
    )
  }

  /** The other half is for urgent jobs that nobody expected. */
  #hasEnoughRelaxedHolders(): boolean {
    const holders = [...this.#jobStore.entries.values()].filter(
      ({ job, coins }) => job.deadline === undefined && coins.length > 0,
    )
    const useful = this.all().filter(({ amount }) => amount >= this.#leastUseful)
    return holders.length >= Math.max(relaxedHolders, useful.length / 2)
  }

  async #askSpent(mempool: Mempool, coins: Coin[]): Promise<Map<string, Resident | undefined>> {
    const spenders = await mempool.spenders(coins)
    const held = this.#held()
    const strangers = new Set(
      coins.flatMap((coin, at) => (held.has(outpointKey(coin)) ? [] : (spenders[at] ?? []))),
    )
    const residents = new Map<Txid | undefined, Resident>()
    for (const resident of await mempool.residents([...strangers]))
      if (resident) residents.set(resident.txid, resident)
    return new Map(
      coins.flatMap((coin, at) => (spenders[at] ? [[outpointKey(coin), residents.get(spenders[at])]] : [])),
    )
  }

  #held(): Set<string> {
    const held = new Set<string>()
    for (const entry of this.#jobStore.entries.values())
      for (const coin of inputsOf(entry)) held.add(outpointKey(coin))
    return held
  }
}
