import type { Logger } from 'pino'
import { headerOf } from '../../protocol/bitcoin/block.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Blocks, Height, Hex, Network, Seconds } from '../../protocol/units.ts'
import type { Archive } from './archive.ts'
import type { Backends } from './backends.ts'
import type { ChainIndex } from './chain-index.ts'
import { connectBlock } from './connect.ts'
import { askHashes, downloadsOf, hashesPerCall } from './downloads.ts'
import { distantFork, recentFork } from './forks.ts'
import { askNode, lacksBlocks, type NodeInfo, unfitness } from './node-info.ts'
import { jumpTo, pruneUndoData, rollBack, undoDepth } from './rollback.ts'
import { type BitcoindRpc, isMissingBlock } from './rpc.ts'
import { hasLessWork, hasRejectedTip } from './setback.ts'
import type { Round } from './tasks.ts'

/** Being this far behind is the ordinary arrival of blocks, not catching up. */
const ordinaryLag: Blocks = 2
const pruneEvery: Blocks = 64
/** A tip younger than this is a new block, and not an old one that bitcoind is catching up on. */
const freshTipAge: Seconds = 1200

interface Parts {
  index: ChainIndex
  backends: Backends
  archive: Archive
  network: Network
  logger: Logger
  /** After this long without an answer, the tip can no longer be called current. */
  patienceMs: number
}

/** One bitcoind, and what it said. A step asks no other about its chain, though another may be followed meanwhile. */
interface Source {
  rpc: BitcoindRpc
  info: NodeInfo
}

/** Keeps the index on bitcoind's best chain. The chain of block hashes alone decides what happens. */
export class Chain {
  readonly #parts: Parts
  /** The height that the index must reach before it counts as caught up. */
  #goal = Number.POSITIVE_INFINITY
  #stalledSince: number | undefined
  /** While bitcoind has headers without blocks: its tip, and how long roles wait for the next block. */
  #download: { tip: Hex; until: number } | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Since when bitcoind has been asked in vain, whether it fails or hangs. */
  get stalledSince(): number | undefined {
    return this.#stalledSince
  }

  get caughtUp(): boolean {
    return this.pending === undefined
  }

  /** Why the index's tip cannot be called current, if it cannot. */
  get pending(): string | undefined {
    const { index, patienceMs } = this.#parts
    const now = Date.now()
    if (now - (this.#stalledSince ?? now) > patienceMs)
      return 'bitcoind has given no usable answer for some time'
    if (now < (this.#download?.until ?? 0)) return 'bitcoind is still downloading blocks'
    if (!index.started || this.#goal === Number.POSITIVE_INFINITY) return "still looking for bitcoind's tip"
    const { height } = index.state
    return height < this.#goal ? `still catching up, at block ${height} of ${this.#goal}` : undefined
  }

  /** Brings the index to bitcoind's tip. */
  async follow(round: Round): Promise<void> {
    this.#stalledSince ??= Date.now()
    while (!round.signal.aborted && !(await this.#step(round)));
    this.#stalledSince = undefined
  }

  /** Does one thing, and says whether the index already stood at bitcoind's tip. */
  async #step(round: Round): Promise<boolean> {
    const { index, backends, network } = this.#parts
    const { rpc } = backends.followed
    const info = await askNode(rpc)
    const source = { rpc, info }
    const unfit = unfitness(info, network)
    if (unfit) this.#wait(`${unfit.problem}: ${unfit.mend}`)
    this.#noteHeaders(info)
    const { state } = index
    if (info.bestblockhash === state.hash) {
      if (state.work !== info.chainwork)
        await index.change(async (draft) => void Object.assign(draft.state, { work: info.chainwork }))
      this.#goal = state.height
      return true
    }
    if (!index.started) await this.#jump(source, 0)
    else if (hasLessWork(info, state) && !(await hasRejectedTip(rpc, state)))
      this.#wait(
        `bitcoind is behind block ${state.height}, which this node has seen: waiting for it to catch up`,
      )
    else if (info.blocks <= state.height) await this.#leaveBranch(source)
    else await this.#advance(source, round)
    return false
  }

  #wait(problem: string): never {
    this.#fallBehind()
    throw new Refusal('unavailable', problem)
  }

  #fallBehind(): void {
    this.#goal = Number.POSITIVE_INFINITY
  }

  /**
   * Headers prove nothing, and their blocks may never come. So roles wait for them only
   * while bitcoind is working through old blocks, and only for as long as those keep coming.
   */
  #noteHeaders(info: NodeInfo): void {
    if (!lacksBlocks(info)) this.#download = undefined
    else if (this.#download?.tip !== info.bestblockhash) {
      const isOld = Date.now() / 1000 - info.time > freshTipAge
      this.#download = { tip: info.bestblockhash, until: isOld ? Date.now() + this.#parts.patienceMs : 0 }
    }
  }

  /** Indexes the next blocks, fetching ahead. */
  async #advance(source: Source, round: Round): Promise<void> {
    const { index, backends, archive } = this.#parts
    const { rpc, info } = source
    const from = index.state.height + 1
    if (!this.caughtUp || info.blocks - index.state.height > ordinaryLag) this.#goal = info.blocks
    const hashes =
      info.blocks === from
        ? [info.bestblockhash]
        : await askHashes(rpc, from, Math.min(info.blocks, from + hashesPerCall - 1))
    for (const [hash, download] of downloadsOf(backends, hashes)) {
      if (round.signal.aborted) return
      const block = await download.catch((error) =>
        isMissingBlock(error) ? undefined : Promise.reject(error),
      )
      if (!block) return this.#crossMissingBlocks(source)
      if (headerOf(block).previous !== index.state.hash) return this.#leaveBranch(source)
      await index.change(async (draft) => {
        await connectBlock(draft, hash, block)
        if (hash === info.bestblockhash) draft.state.work = info.chainwork
        if (info.pruned) await archive.keepWith(draft)
      })
      this.#stalledSince = Date.now()
      round.progressed()
      if (index.state.height % pruneEvery === 0) await index.change(pruneUndoData)
    }
  }

  async #leaveBranch(source: Source): Promise<void> {
    const { index, logger } = this.#parts
    const { height } = index.state
    const fork = await recentFork(index, source.rpc)
    // bitcoind came back to our chain between two questions.
    if (fork?.height === height) return
    this.#fallBehind()
    if (!fork) {
      logger.warn('a reorg is deeper than the undo data: locating every deposit anew')
      return this.#jump(source, await distantFork(index, source.rpc))
    }
    logger.warn({ height: fork.height, depth: height - fork.height }, 'reorg')
    await index.change((draft) => rollBack(draft, fork))
  }

  async #crossMissingBlocks(source: Source): Promise<void> {
    const { index, logger } = this.#parts
    const { height } = index.state
    if ((await recentFork(index, source.rpc))?.height !== height) return this.#leaveBranch(source)
    logger.warn(
      { height: height + 1 },
      'bitcoind lacks a block that the index has not read: locating every deposit anew',
    )
    await this.#jump(source, height)
  }

  async #jump({ rpc, info }: Source, trustedUpTo: Height): Promise<void> {
    this.#fallBehind()
    const hashes = await askHashes(rpc, Math.max(0, info.blocks - undoDepth), info.blocks)
    // They are of one chain only if that chain was the best before and after.
    if (hashes.at(-1) !== info.bestblockhash) return
    const target = { height: info.blocks, work: info.chainwork, hashes, trustedUpTo }
    await this.#parts.index.change((draft) => jumpTo(draft, target))
  }
}
