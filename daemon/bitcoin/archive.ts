import type { Logger } from 'pino'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Height, Txid } from '../../protocol/units.ts'
import type { Backends } from './backends.ts'
import type { ChainIndex } from './chain-index.ts'
import { MissingBlockError } from './downloads.ts'
import type { Draft } from './draft.ts'
import type { ConfirmedTransaction } from './interface.ts'
import { archiveKey, archiveState, evict, forgetAbove, keep, keptKey, readKeptKey, want } from './kept.ts'
import { BitcoindError } from './rpc.ts'
import type { Shelf } from './tables.ts'
import { askTransaction, askTransactions, type BlockId, type FetchedTransaction } from './transactions.ts'

/** What each shelf may take on disk: about 100,000 ordinary transactions. */
const defaultShelfBytes = 128 * 1024 * 1024
/** How long one call may hold up the indexing of a new block. */
const urgentMs = 5000
/** How often a block that no bitcoind had is asked for again. */
const retryMissingMs = 600_000

interface Parts {
  index: ChainIndex
  backends: Backends
  logger: Logger
  shelfBytes?: number
}

/** Fetches and keeps the transactions that the index has marked as wanted, while bitcoind still has their blocks. */
export class Archive {
  readonly #parts: Parts
  readonly #missing = new Set<Height>()
  #retryAt = 0
  /** The index's count of wants when all of them had been tried. */
  #tried: number | undefined
  #blocksLeft = 0

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** What is still to be done, if anything is. */
  get pending(): string | undefined {
    return this.#blocksLeft > 0 ? `still copying transactions from ${this.#blocksLeft} block(s)` : undefined
  }

  async transaction(txid: Txid, height: Height): Promise<ConfirmedTransaction> {
    const { index, backends } = this.#parts
    const hash = await index.blockAt(height, backends.rpc)
    const kept = await index.tables.transactions.get(keptKey(txid, height))
    // A reorg too deep to undo leaves rows of the old branch.
    const { hex, spent } =
      kept?.block === hash ? kept : await askTransaction(backends, txid, { height, hash })
    return { hex, spent }
  }

  /**
   * Keeps a new block's transactions in the block's own write, for a bitcoind that might prune it
   * before this node runs again. If that fails they stay wanted, since the block must not wait.
   */
  async keepWith(draft: Draft): Promise<void> {
    const txids = [...draft.wanted].map((key) => readKeptKey(key).txid)
    const block = { height: draft.state.height, hash: draft.state.hash }
    const found = await askTransactions(this.#parts.backends, txids, block, urgentMs).catch((error) => {
      if (!(error instanceof Refusal)) throw error
    })
    if (found) await this.#store(draft, block, txids, found)
  }

  /** Fetches all that is wanted, oldest first. A block that fails holds up no other, and is reported at the end. */
  async fill(isDue: () => boolean): Promise<void> {
    const { index, logger, shelfBytes = defaultShelfBytes } = this.#parts
    if (Date.now() >= this.#retryAt) {
      await this.#backfill()
      this.#missing.clear()
      this.#tried = undefined
      this.#retryAt = Date.now() + retryMissingMs
    }
    const failures = new Map<Height, BitcoindError>()
    while (this.#tried !== index.wants) {
      const { wants } = index
      const blocks = await this.#wantedByHeight((height) => this.#missing.has(height) || failures.has(height))
      this.#blocksLeft = blocks.size
      for (const [height, txids] of blocks) {
        if (!isDue()) return
        await this.#fetch(height, txids).catch((error) => {
          if (error instanceof MissingBlockError) this.#missing.add(height)
          else if (error instanceof BitcoindError) failures.set(height, error)
          else throw error
        })
        this.#blocksLeft--
        await this.#trim(shelfBytes, logger)
      }
      await this.#trim(shelfBytes, logger)
      this.#tried = wants
    }
    const [failure] = failures
    if (!failure) return
    this.#tried = undefined
    throw new Refusal(
      'unavailable',
      `transactions of block ${failure[0]} cannot be kept: ${messageOf(failure[1])}`,
    )
  }

  async #trim(shelfBytes: number, logger: Logger): Promise<void> {
    const evicted = await this.#parts.index.change((draft) => evict(draft, shelfBytes))
    if (evicted > 0) logger.warn({ evicted }, 'the room for kept transactions is full, so some were given up')
  }

  async #wantedByHeight(skip: (height: Height) => boolean): Promise<Map<Height, Txid[]>> {
    const blocks = new Map<Height, Txid[]>()
    for await (const [key] of this.#parts.index.tables.wanted.entries()) {
      const { txid, height } = readKeptKey(key)
      if (!skip(height) && !blocks.get(height)?.push(txid)) blocks.set(height, [txid])
    }
    return blocks
  }

  async #fetch(height: Height, txids: Txid[]): Promise<void> {
    const { index, backends } = this.#parts
    const { epoch, height: tip } = index.state
    if (height > tip) return index.change((draft) => forgetAbove(draft, draft.state.height))
    const block = { height, hash: await index.blockAt(height, backends.rpc) }
    const found = await askTransactions(backends, txids, block)
    await index.change(async (draft) => {
      if (draft.state.epoch === epoch) await this.#store(draft, block, txids, found)
      // Counted as wanted anew, so that the next round asks for them on the new branch.
      else for (const txid of txids) draft.wanted.add(keptKey(txid, height))
    })
  }

  async #store(
    draft: Draft,
    block: BlockId,
    txids: Txid[],
    found: Map<Txid, FetchedTransaction>,
  ): Promise<void> {
    const { wanted, scripts, transactions } = draft.tables
    for (const txid of txids) {
      const key = keptKey(txid, block.height)
      let shelf = await draft.get(wanted, key)
      const fetched = found.get(txid)
      draft.set(wanted, key, undefined)
      if (!fetched || !shelf) continue
      const { hex, spent, parents } = fetched
      if ((await draft.get(transactions, key))?.shelf === 'moved') shelf = 'moved'
      for (const [input, { script, height }] of spent.entries()) {
        if (!(await draft.get(scripts, script))) continue
        shelf = 'moved'
        // So a script's past is gained too, as far back as bitcoind has it.
        const parent = parents[input] as Txid
        if (!(await draft.get(transactions, keptKey(parent, height))))
          await want(draft, parent, height, 'received')
      }
      await keep(draft, key, { block: block.hash, shelf, hex, spent })
    }
  }

  /** Once, for a database from before transactions were kept: wants those of its coins and its deposits' spends. */
  async #backfill(): Promise<void> {
    const { index } = this.#parts
    const { archive, coins, trails } = index.tables
    if ((await archive.get(archiveKey))?.backfilled) return
    const known: [Txid, Height, Shelf][] = []
    for await (const [, { txid, height }] of coins.entries()) known.push([txid, height, 'received'])
    for await (const [, { moves }] of trails.entries())
      for (const { name, txid, height } of moves) if (name !== 'funding') known.push([txid, height, 'moved'])
    await index.change(async (draft) => {
      for (const transaction of known) await want(draft, ...transaction)
      draft.set(archive, archiveKey, { ...(await archiveState(draft)), backfilled: true })
    })
  }
}
