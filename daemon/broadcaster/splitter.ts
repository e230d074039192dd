import type { Blocks, Height } from '../../protocol/units.ts'
import { budgetOf } from './fee-function.ts'
import { type Need, totalOf } from './fee-reserve.ts'
import type { Job } from './interface.ts'
import { byUrgency, type Entry, splitId } from './job-store.ts'
import type { Moment, Parts } from './parts.ts'
import { isExpected } from './pool.ts'
import { type Stock, spareOf, spareSplitFor, splitFor } from './split.ts'

/** A job this near its deadline cannot wait a block for a split. */
const lastBlocks: Blocks = 2

const needOf = (entries: Entry[]): Need =>
  totalOf(entries.map(({ job }) => ({ jobs: 1, atStake: job.atStake })))

/** Decides when the pool is split. There is one split at a time, and it is a job like any other. */
export class Splitter {
  readonly #parts: Parts
  #failedAt?: Height

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** What could be needed at once: what the plugins expect, or what such jobs ask now if that is more. */
  need(): Need {
    const [open, expected] = [needOf(this.#users().filter(isExpected)), this.#parts.expected.total()]
    return open.jobs > expected.jobs ? open : expected
  }

  /** The jobs that wait for a coin. */
  starving(): Entry[] {
    return [...this.#parts.jobStore.entries.values()].filter(
      ({ job, starved }) => starved && job.id !== splitId,
    )
  }

  /** Ends the split once a block has spent any of its coins, or if it cannot go out and only keeps them from the jobs. */
  async tidy(height: Height): Promise<void> {
    const { jobStore, pool } = this.#parts
    const entry = jobStore.entries.get(splitId)
    if (entry?.job.kind !== 'payment' || !pool.isKnown) return
    const isSpent = !entry.job.inputs.every((coin) => pool.has(coin))
    const hasFailed = entry.problem !== undefined && !entry.isOut
    if (hasFailed && !isSpent) this.#failedAt = height
    if (isSpent || hasFailed) await jobStore.close([{ entry }])
  }

  /** Opens a split if one is wanted, or hurries the open one for the jobs that wait. */
  async open(moment: Moment): Promise<Entry | undefined> {
    const job = this.#plan(moment)
    if (!job) return undefined
    const entry = this.#parts.jobStore.enter(job, moment.height)
    await this.#parts.jobStore.save(entry)
    return entry
  }

  /** The jobs that hold a coin or wait for one. */
  #users(): Entry[] {
    return [...this.#parts.jobStore.entries.values()].filter(
      ({ job, coins, starved }) => job.id !== splitId && (starved || coins.length > 0),
    )
  }

  /** For the expected jobs that wait, or else ahead of those that may come, or else for payments and claims. */
  #cut(stock: Stock): Job | undefined {
    const users = this.#users()
    const [expected, others] = [users.filter(isExpected), users.filter((entry) => !isExpected(entry))]
    // Coins that payments and claims hold are of no use to them.
    const holders = others.filter(({ coins }) => coins.length > 0)
    if (expected.some(({ starved }) => starved))
      return splitFor(stock, needOf([...expected, ...holders]), false)
    const ahead = splitFor(stock, this.need(), true)
    if (ahead || !others.some(({ starved }) => starved)) return ahead
    const coins = others.reduce((sum, { coins, starved }) => sum + coins.length + Number(starved ?? false), 0)
    const budget = others.reduce((most, entry) => Math.max(most, entry.budget ?? 0), 0)
    return spareSplitFor(stock, { coins, budget, isBlocked: holders.length === 0 }, expected.length)
  }

  #plan({ height, market }: Moment): Job | undefined {
    const { config, jobStore, pool, keys } = this.#parts
    if (!keys || this.#failedAt === height) return undefined
    const first = this.starving().sort(byUrgency)[0]?.job
    const left = first?.deadline === undefined ? undefined : first.deadline - height
    const open = jobStore.entries.get(splitId)?.job
    if (!open && left !== undefined && left > 0 && left < lastBlocks) return undefined
    const job = open ?? this.#cut({ config, pool, market, script: keys.scriptOf('fees') })
    if (job?.kind !== 'payment') return undefined
    if (!first || left === undefined) return open ? undefined : job
    // Half of the time is for the split, and half for the jobs.
    const deadline = height + Math.max(1, Math.floor(left / 2))
    if (job.deadline !== undefined && job.deadline <= deadline) return undefined
    const budget = Math.max(job.atStake, budgetOf(config, first.atStake))
    return { ...job, deadline, atStake: Math.min(spareOf(job), budget) }
  }
}
