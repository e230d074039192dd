import { MalformedBlockError, matchesIn } from '../../protocol/bitcoin/block.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Blocks, DepositId, Height, Network } from '../../protocol/units.ts'
import type { Registry } from '../ethereum/interface.ts'
import type { Backends } from './backends.ts'
import type { ChainIndex } from './chain-index.ts'
import { MissingBlockError } from './downloads.ts'
import type { Draft } from './draft.ts'
import type { Move } from './interface.ts'
import { want } from './kept.ts'
import { effectsOf, keepSigned } from './moves.ts'
import { type RescanGroup, RescanGroups } from './rescan-groups.ts'
import { BitcoindError, isMissingBlock } from './rpc.ts'
import type { HistoryJob } from './tables.ts'
import { isLocated, isWhole, saveTrail, trailOf } from './trails.ts'
import { Waiters } from './waiters.ts'

/** Progress is saved this often, since saving costs a row for each deposit. */
const saveEvery: Blocks = 500
/** How long the other deposits are read before a block that failed is tried again. */
const retryMs = 30_000
/** No vault is older than Taproot. */
const mainnetTaproot: Height = 709_632

/**
 * Reads the moves made before a deposit was located, from newer blocks to older. A deposit with any move, or
 * that was minted, is read back to its funding whatever `birthHeight` says. That hint only ends the search
 * for a coin that may never have existed.
 */
export class History {
  /** By deposit: woken when a move of it is found, or its reading ends. */
  readonly waiters = new Waiters()
  readonly #index: ChainIndex
  readonly #backends: Backends
  readonly #registry: Pick<Registry, 'record'>
  readonly #earliest: Height
  readonly #groups = new RescanGroups()
  readonly #byBirth = new Map<Height, Set<DepositId>>()
  /** The blocks that could not be read in this round. */
  readonly #failures = new Map<Height, { error: Refusal; retryAt: number }>()
  #loaded = false

  constructor(parts: {
    index: ChainIndex
    backends: Backends
    registry: Pick<Registry, 'record'>
    network: Network
  }) {
    this.#index = parts.index
    this.#backends = parts.backends
    this.#registry = parts.registry
    this.#earliest = parts.network === 'mainnet' ? mainnetTaproot : 1
  }

  /** What is still to be done, if anything is. */
  get pending(): string | undefined {
    const { size } = this.#groups
    return size > 0 ? `still reading old blocks for ${size} deposit(s)` : undefined
  }

  isReading(id: DepositId): boolean {
    return this.#groups.has(id)
  }

  /** Starts a deposit's reading anew, or with no job ends it. */
  plan(draft: Draft, id: DepositId, job: HistoryJob | undefined): void {
    if (job || this.#groups.has(id)) draft.set(draft.tables.history, id, job)
    if (job) this.#enlist(id, job)
    else this.#groups.remove(id)
  }

  /** Reads while `isDue`. A block that fails holds up only the deposits that need it, and is reported at the end. */
  async read(isDue: () => boolean, progressed: () => void): Promise<void> {
    if (!this.#loaded) await this.#index.change((draft) => this.#load(draft))
    const failures = this.#failures
    failures.clear()
    while (isDue()) {
      const height = this.#groups.next(
        this.waiters.keys(),
        (at) => (failures.get(at)?.retryAt ?? 0) <= Date.now(),
      )
      if (height === undefined) break
      try {
        await this.#step(height)
        failures.delete(height)
        if (failures.size === 0) progressed()
      } catch (cause) {
        if (!(cause instanceof BitcoindError || cause instanceof MalformedBlockError)) throw cause
        const error = isMissingBlock(cause)
          ? new MissingBlockError(height, cause)
          : new Refusal('unavailable', `block ${height} cannot be read: ${messageOf(cause)}`, { cause })
        failures.set(height, { error, retryAt: Date.now() + retryMs })
      }
    }
    for (const [height, { error }] of failures) if (this.#groups.at(height)) throw error
  }

  async #step(height: Height): Promise<void> {
    const { state } = this.#index
    const block = height > state.height || height < this.#earliest ? undefined : await this.#download(height)
    const changed = await this.#index.change(async (draft) => {
      const group = this.#groups.at(height)
      if (!group || draft.state.epoch !== state.epoch) return []
      if (block) return this.#read(draft, group, block)
      if (height <= state.height) return this.#end(draft, [...group.members])
      // A reorg has shortened the chain.
      this.#groups.lower(group, state.height)
      return []
    })
    for (const id of changed) this.waiters.wake(id)
  }

  async #load(draft: Draft): Promise<void> {
    for await (const [id, job] of draft.tables.history.entries()) this.#enlist(id, job)
    this.#loaded = true
  }

  #enlist(id: DepositId, { next, birthHeight }: HistoryJob): void {
    const last = Math.min(birthHeight, next)
    this.#groups.add(id, next)
    this.#byBirth.set(last, (this.#byBirth.get(last) ?? new Set()).add(id))
  }

  /** Undefined if bitcoind has pruned it. One that it lacks for another reason may yet come. */
  async #download(height: Height): Promise<Buffer | undefined> {
    try {
      return await this.#backends.block(await this.#index.blockAt(height, this.#backends.rpc))
    } catch (error) {
      if (isMissingBlock(error) && /pruned/.test(error.reason)) return undefined
      throw error
    }
  }

  /** Gives the deposits that it learned something of. */
  async #read(draft: Draft, group: RescanGroup, block: Buffer): Promise<DepositId[]> {
    const { height, members } = group
    const found = new Map<DepositId, Move[]>()
    const finished: DepositId[] = []
    for (const match of matchesIn(block, draft.watched.filter)) {
      for (const effect of await effectsOf(draft, match, (id) => members.has(id))) {
        const { id, name, deposit } = effect
        if (!(await isLocated(draft, id, deposit))) continue
        keepSigned(draft, effect, match)
        if (name === 'funding' || name === 'misfunded' || name === 'foreign') finished.push(id)
        if (name === 'misfunded' || name === 'foreign') continue
        found.set(id, [...(found.get(id) ?? []), { name, txid: match.txid, height }])
        await want(draft, match.txid, height, 'moved')
      }
    }
    for (const [id, moves] of found) {
      const known = (await draft.get(draft.tables.trails, id))?.moves ?? []
      const earlier = moves.filter((move) => !known.some(({ name }) => name === move.name))
      if (earlier.length > 0) await saveTrail(draft, id, trailOf([...earlier, ...known]))
    }
    finished.push(...(await this.#review(draft, group)))
    const ended = this.#end(draft, finished)
    this.#groups.lower(group, height - 1)
    return [...found.keys(), ...ended]
  }

  /** Gives the members that need no older block, and now and then saves the others' progress. */
  async #review(draft: Draft, { height, members }: RescanGroup): Promise<DepositId[]> {
    const { trails, history } = draft.tables
    const saving = height % saveEvery === 0
    const finished: DepositId[] = []
    for (const id of saving ? members : (this.#byBirth.get(height) ?? [])) {
      if (!members.has(id)) continue
      this.#byBirth.get(height)?.delete(id)
      const trail = await draft.get(trails, id)
      const job = await draft.get(history, id)
      const unborn =
        job && trail?.moves.length === 0 && height <= job.birthHeight && !(await this.#wasMinted(id))
      if (!job || isWhole(trail) || unborn) finished.push(id)
      else draft.set(history, id, { ...job, next: height - 1 })
    }
    if (this.#byBirth.get(height)?.size === 0) this.#byBirth.delete(height)
    return finished
  }

  /** A remainder does not count: it is Active before its split confirms, and the split may lose. */
  async #wasMinted(id: DepositId): Promise<boolean> {
    const record = await this.#registry.record(id)
    return !!record && !record.parent && record.status !== 'Pending' && record.status !== 'Rejected'
  }

  #end(draft: Draft, ids: DepositId[]): DepositId[] {
    for (const id of ids) this.plan(draft, id, undefined)
    return ids
  }
}
