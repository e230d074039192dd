import type { FeesConfig } from '../../config/fees.ts'
import type { Blocks, Height } from '../../protocol/units.ts'
import type { Need } from './cover.ts'
import type { Job } from './interface.ts'
import { byUrgency, type Entry, splitId } from './ledger.ts'
import type { Moment, Parts } from './pursue.ts'
import { budgetOf } from './rates.ts'
import { spareOf, splitFor } from './split.ts'

/** A job this near its deadline cannot wait a block for a split. */
const lastBlocks: Blocks = 2

/** The sum of some needs. */
function totalOf(needs: Need[]): Need {
  const atStake = needs.reduce((sum, need) => sum + need.atStake, 0)
  return { jobs: needs.reduce((sum, need) => sum + need.jobs, 0), atStake }
}

/** Decides when the pool is split. There is one split at a time, and it is a job like any other. */
export class Splitter {
  /** By owner. */
  readonly expected = new Map<string, Need>()
  readonly #parts: Parts
  readonly #config: FeesConfig
  #failedAt?: Height

  constructor(parts: Parts, config: FeesConfig) {
    this.#parts = parts
    this.#config = config
  }

  /** What could be needed at once: what the plugins expect, or what the open jobs ask if that is more. */
  need(): Need {
    const [open, expected] = [this.#openNeed(), totalOf([...this.expected.values()])]
    return open.jobs > expected.jobs ? open : expected
  }

  /** The jobs that wait for a coin. */
  starving(): Entry[] {
    return [...this.#parts.ledger.entries.values()].filter(
      ({ job, starved }) => starved && job.id !== splitId,
    )
  }

  /** Ends the split once a block has spent any of its coins, or if it cannot go out and only keeps them from the jobs. */
  async tidy(height: Height): Promise<void> {
    const { ledger, pool } = this.#parts
    const entry = ledger.entries.get(splitId)
    if (entry?.job.kind !== 'payment' || !pool.isKnown) return
    const isSpent = !entry.job.inputs.every((coin) => pool.has(coin))
    const hasFailed = entry.problem !== undefined && !entry.isOut
    if (hasFailed && !isSpent) this.#failedAt = height
    if (isSpent || hasFailed) await ledger.close([{ entry }])
  }

  /** Opens a split if one is wanted, or hurries the open one for the jobs that wait. */
  async open(moment: Moment): Promise<Entry | undefined> {
    const job = this.#plan(moment)
    if (!job) return undefined
    const entry = this.#parts.ledger.enter(job, moment.height)
    await this.#parts.ledger.save(entry)
    return entry
  }

  #openNeed(): Need {
    const users = [...this.#parts.ledger.entries.values()].filter(
      ({ job, coins, starved }) => job.id !== splitId && (starved || coins.length > 0),
    )
    return totalOf(users.map(({ job }) => ({ jobs: 1, atStake: job.atStake })))
  }

  #plan({ height, market }: Moment): Job | undefined {
    const { ledger, pool, keys } = this.#parts
    if (!keys || this.#failedAt === height) return undefined
    const first = this.starving().sort(byUrgency)[0]?.job
    const left = first?.deadline === undefined ? undefined : first.deadline - height
    const open = ledger.entries.get(splitId)?.job
    if (!open && left !== undefined && left > 0 && left < lastBlocks) return undefined
    const need = first ? this.#openNeed() : this.need()
    const job = open ?? splitFor(this.#config, { pool, market, script: keys.scriptOf('fees') }, need, !first)
    if (job?.kind !== 'payment') return undefined
    if (!first || left === undefined) return open ? undefined : job
    // Half of the time is for the split, and half for the jobs.
    const deadline = height + Math.max(1, Math.floor(left / 2))
    if (job.deadline !== undefined && job.deadline <= deadline) return undefined
    const budget = Math.max(job.atStake, budgetOf(this.#config, first.atStake))
    return { ...job, deadline, atStake: Math.min(spareOf(job), budget) }
  }
}
