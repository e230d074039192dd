import { messageOf } from '../../protocol/errors.ts'
import type { Height, Txid } from '../../protocol/units.ts'
import { BitcoindUnavailableError } from '../bitcoin/transport.ts'
import { attempt } from './attempt.ts'
import { byUrgency, type Entry, splitId } from './job-store.ts'
import type { Parts } from './parts.ts'
import type { Splitter } from './splitter.ts'
import { type Chain, Surveyor, type View } from './survey.ts'

/** What the rounds read of the world. */
export interface Sources extends Chain {
  pollMs: number
  splitter: Splitter
}

/** Why no job is being worked on, and since when. */
export interface Stall {
  problem: string
  at: number
}

/** A job that failed goes after the others, since it may take long to fail again. */
const byTurn = (a: Entry, b: Entry): number =>
  Number(a.hasFailed ?? false) - Number(b.hasFailed ?? false) || byUrgency(a, b)

/** The broadcaster's work, one job at a time, so that no two choose the same coin. */
export class Rounds {
  readonly #parts: Parts
  readonly #sources: Sources
  readonly #surveyor: Surveyor
  readonly #due = new Set<Entry>()
  /** Due jobs, the most urgent last. Emptied when one is added. */
  #queue: Entry[] = []
  #seen?: View & { at: number }
  #isStale = true
  /** The jobs that were left in the mempool are to be tried again. */
  #isAnew = false
  #failure?: Stall
  /** The step that is under way. */
  #step?: Stall

  constructor(parts: Parts, sources: Sources) {
    this.#parts = parts
    this.#sources = sources
    this.#surveyor = new Surveyor(parts, sources)
  }

  /** Has the next run work on a job, in its place among the others. */
  add(entry: Entry): void {
    this.#due.add(entry)
    this.#queue = []
  }

  /** Has the next run look at the coins and the mempool again. With `anew`, it also tries every job. */
  invalidate({ anew = false } = {}): void {
    this.#isStale = true
    this.#isAnew ||= anew
  }

  /** The highest block that the index or bitcoind was seen at. */
  height(): Height {
    return Math.max(this.#sources.tip().height, this.#seen?.height ?? 0)
  }

  /** The error with which the runs have been ending, or else the step under way, however short it has been so far. */
  stall(): Stall | undefined {
    return this.#failure ?? this.#step
  }

  /** Works until nothing is due, and gives the first thing that it had to do without. */
  async run(signal: AbortSignal): Promise<string | undefined> {
    const { tip, pollMs } = this.#sources
    // A timer may fire a little early.
    if (this.#seen && performance.now() - this.#seen.at > 0.9 * pollMs) this.invalidate()
    try {
      while (!signal.aborted) {
        if ((this.#isStale || this.#seen?.indexed !== tip().hash) && !(await this.#survey())) break
        if (this.#queue.length === 0) this.#queue = [...this.#due].sort(byTurn).reverse()
        const entry = this.#queue.pop()
        if (entry) await this.#try(entry)
        else if (!(await this.#split())) {
          this.#failure = undefined
          break
        }
      }
      return this.#seen?.faults[0]
    } catch (error) {
      // bitcoind may come back with another mempool.
      this.invalidate({ anew: true })
      this.#fail(messageOf(error))
      throw error
    } finally {
      this.#step = undefined
    }
  }

  #begin(step: string): void {
    this.#step = { problem: `the broadcaster is still waiting for ${step}`, at: performance.now() }
  }

  #fail(problem: string): void {
    this.#failure = { problem, at: this.#failure?.at ?? performance.now() }
  }

  #entries(): Entry[] {
    return [...this.#parts.jobStore.entries.values()]
  }

  /** Reads the chain and the mempool, and finds what is due. False if the index must first catch up with bitcoind. */
  async #survey(): Promise<boolean> {
    const { pool, spread } = this.#parts
    const { splitter } = this.#sources
    this.#begin("bitcoind's tip, rates and mempool")
    const isAnew = this.#isAnew
    this.#isStale = false
    this.#isAnew = false
    const view = await this.#surveyor.survey()
    if (!view) {
      this.invalidate({ anew: isAnew })
      this.#fail("the index has not reached bitcoind's tip")
      return false
    }
    await splitter.tidy(view.height)
    const isSame = !isAnew && this.#seen?.hash === view.hash && this.#seen.indexed === view.indexed
    const carried = isSame ? await this.#carried() : []
    spread.announce(carried)
    const stamp = isSame ? pool.stamp() : undefined
    const waiting = splitter
      .starving()
      .filter(({ isOut, starvedAt }) => !isOut && stamp && starvedAt === stamp)
    // For these, nothing can be done before the next block.
    const resting = new Set([...carried, ...waiting])
    for (const entry of this.#entries()) if (!resting.has(entry)) this.add(entry)
    this.#seen = { ...view, at: performance.now() }
    // If the coins are too few for the jobs that wait, the first of them must not take the one that could be cut.
    if (splitter.starving().length > pool.usefulCount()) await this.#split()
    return true
  }

  /** The jobs that are still in the mempool. If it cannot be read, each finds that out in its own try. */
  async #carried(): Promise<Entry[]> {
    const carried = this.#entries().filter(({ carrier }) => carrier)
    const txids = carried.map(({ carrier }) => carrier as Txid)
    const residents = await this.#parts.mempool.residents(txids).catch(() => [])
    return carried.filter((_, index) => residents[index])
  }

  async #try(entry: Entry): Promise<void> {
    const { jobStore, pool, logger } = this.#parts
    const view = this.#seen as View
    this.#due.delete(entry)
    if (!jobStore.has(entry)) return
    this.#begin(`the job ${entry.job.id}`)
    const before = entry.problem
    try {
      if (view.mined.has(entry)) entry.problem = 'its input is not unspent, and the index has yet to say why'
      else await attempt(this.#parts, entry, view)
      entry.hasFailed = false
    } catch (error) {
      entry.hasFailed = true
      // Only an outage ends the round. A signer or a method that fails one job must not hold up the rest.
      if (error instanceof BitcoindUnavailableError) await this.#surveyor.assertUp()
    }
    this.#failure = undefined
    entry.triedAt = view.height
    entry.starvedAt = entry.starved ? pool.stamp() : undefined
    entry.trouble = entry.problem
      ? (entry.trouble ?? { at: performance.now(), height: view.height })
      : undefined
    if (entry.problem && entry.problem !== before) logger.warn({ job: entry.job.id }, entry.problem)
    if (entry.job.id !== splitId || !entry.problem) return
    await this.#sources.splitter.tidy(view.height)
    if (!jobStore.has(entry)) for (const waiting of this.#sources.splitter.starving()) this.add(waiting)
  }

  async #split(): Promise<boolean> {
    const entry = await this.#sources.splitter.open(this.#seen as View)
    if (entry) this.add(entry)
    return entry !== undefined
  }
}
