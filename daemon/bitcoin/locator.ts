import { setImmediate as breathe } from 'node:timers/promises'
import type { Logger } from 'pino'
import { type Covenant, covenantOf } from '../../protocol/covenant/covenant.ts'
import { type Label, labels } from '../../protocol/covenant/vault.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { DepositRecord } from '../../protocol/registry/records.ts'
import type { DepositId, Height, Hex } from '../../protocol/units.ts'
import type { Registry } from '../ethereum/interface.ts'
import type { ChainIndex } from './chain-index.ts'
import type { Draft } from './draft.ts'
import type { History } from './history.ts'
import type { Trail } from './interface.ts'
import { askUtxosAt, type Utxo } from './lookups.ts'
import { watchHop } from './moves.ts'
import type { BitcoindRpc } from './rpc.ts'
import type { TrackedDeposit } from './tables.ts'
import { arrivals, isWhole, mismatched, saveTrail, trailOf } from './trails.ts'

const depositsPerBatch = 200
/** More unlocated records than this mean a rebuild, and not a few new registrations. */
const ordinaryBacklog = 1000

/** A deposit being looked for. */
interface Search {
  deposit: TrackedDeposit
  covenant: Covenant
  /** Where to look. The three later addresses cost curve arithmetic, so they wait until VA is found empty. */
  places: readonly Label[]
  found?: { label: Label; utxo: Utxo }
}

/** What the UTXO set says of a deposit: the one move that brought its coin to where it is. */
function trailFound({ covenant, found }: Search, tip: Height): Trail {
  if (!found) return trailOf([])
  const { label, utxo } = found
  const { txid, amount } = covenant.coinAt(label)
  if (utxo.amount !== amount || utxo.script !== covenant.vault.tree(label).script) return mismatched
  return trailOf([{ name: arrivals[label], txid, height: tip - utxo.confirmations + 1 }])
}

interface Parts {
  index: ChainIndex
  rpc: BitcoindRpc
  registry: Pick<Registry, 'records' | 'recordCount'>
  history: History
  logger: Logger
}

/** Finds coins in the UTXO set by their four known outpoints: for new records, and for trails that the index has lost. */
export class Locator {
  readonly #parts: Parts
  #rebuilding = true

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Whether every trail is true at the tip. A few new records, which have no trail yet, do not count against it. */
  get settled(): boolean {
    const { located, lost, trustedUpTo } = this.#parts.index.state
    const backlog = this.#parts.registry.recordCount() - located
    if (backlog <= 0) this.#rebuilding = false
    else if (backlog > ordinaryBacklog || trustedUpTo !== undefined) this.#rebuilding = true
    return lost === 0 && !this.#rebuilding
  }

  /** What is still to be done, if anything is. */
  get pending(): string | undefined {
    const { located, lost } = this.#parts.index.state
    const left = Math.max(0, this.#parts.registry.recordCount() - located) + lost
    return left > 0 ? `still locating ${left} deposit(s)` : undefined
  }

  /** Locates every deposit that waits. False if bitcoind has left the index's tip, which must follow first. */
  async locate(signal: AbortSignal): Promise<boolean> {
    const { index, registry } = this.#parts
    while (!signal.aborted) {
      const { lost, located, trustedUpTo } = index.state
      if (lost === 0 && located >= registry.recordCount() && trustedUpTo === undefined) break
      if (!(await (lost > 0 ? this.#locateLost() : this.#locateRecords()))) return false
    }
    return true
  }

  async #locateLost(): Promise<boolean> {
    const { tables, state } = this.#parts.index
    const ids: DepositId[] = []
    for await (const [id] of tables.lost.entries({ limit: depositsPerBatch })) ids.push(id)
    const deposits = (await tables.deposits.getMany(ids)).filter((deposit) => deposit !== undefined)
    return this.#search(deposits, state.epoch, async (draft) => {
      for (const id of ids) draft.set(tables.lost, id, undefined)
      draft.state.lost -= ids.length
    })
  }

  async #locateRecords(): Promise<boolean> {
    const { index, registry, logger } = this.#parts
    const { epoch, located: from } = index.state
    const records = await registry.records({ from, limit: depositsPerBatch })
    if (records.length === 0 && from < registry.recordCount())
      throw new Refusal('unavailable', `the registry index does not have record ${from} yet`)
    const valid: TrackedDeposit[] = []
    const invalid: DepositRecord[] = []
    for (const record of records) {
      const { number, txid, vout, amount, tweakData, birthHeight } = record
      try {
        covenantOf(record).vault.tree('VA')
        valid.push({ number, txid, vout, amount, tweakData, birthHeight })
      } catch (error) {
        logger.warn({ depositId: record.id }, `a record can have no coin: ${messageOf(error)}`)
        invalid.push(record)
      }
      await breathe()
    }
    return this.#search(valid, epoch, async (draft) => {
      for (const { id } of invalid) await saveTrail(draft, id, trailOf([]))
      draft.state.located = from + records.length
      if (draft.state.located >= registry.recordCount()) delete draft.state.trustedUpTo
    })
  }

  /** Commits the trails of some deposits together with `finish`, unless the tip moves while they are looked for. */
  async #search(
    deposits: TrackedDeposit[],
    epoch: number,
    finish: (draft: Draft) => Promise<void>,
  ): Promise<boolean> {
    const { index } = this.#parts
    const searches = deposits.map(
      (deposit): Search => ({ deposit, covenant: covenantOf(deposit), places: ['VA'] }),
    )
    let tip = index.state.hash
    if (!(await this.#ask(tip, searches))) return false
    const missing = searches.filter(({ found }) => !found)
    for (const search of missing) {
      search.places = labels
      for (const label of labels) search.covenant.coinAt(label)
      await breathe()
    }
    if (missing.length > 0) {
      tip = index.state.hash
      if (!(await this.#ask(tip, searches))) return false
    }
    if (searches.some(({ found, places }) => !found && places !== labels)) return false
    return index.change(async (draft) => {
      if (draft.state.hash !== tip || draft.state.epoch !== epoch) return false
      for (const search of searches) await this.#save(draft, search)
      await finish(draft)
      return true
    })
  }

  async #ask(tip: Hex, searches: Search[]): Promise<boolean> {
    const questions = searches.flatMap((search) => search.places.map((label) => ({ search, label })))
    const outpoints = questions.map(({ search, label }) => search.covenant.coinAt(label))
    const utxos = await askUtxosAt(this.#parts.rpc, tip, outpoints)
    for (const search of searches) delete search.found
    for (const [at, { search, label }] of questions.entries()) {
      const utxo = utxos?.[at]
      if (utxo) search.found = { label, utxo }
    }
    return utxos !== undefined
  }

  async #save(draft: Draft, search: Search): Promise<void> {
    const { deposit, covenant, places } = search
    const { id, vault } = covenant
    const { tables, state } = draft
    draft.set(tables.deposits, id, deposit)
    draft.set(tables.vaults, vault.tree('VA').script, vault.id)
    draft.watched.addScript(vault.tree('VA').script)
    draft.watched.addOutpoint(deposit)
    for (const label of places) if (label !== 'VA') watchHop(draft, covenant, label)

    const old = await draft.get(tables.trails, id)
    const found = trailFound(search, state.height)
    const undone =
      (await draft.get(tables.lost, id)) === true || (old?.height ?? 0) > (state.trustedUpTo ?? state.height)
    // A trail that still holds knows more than the UTXO set, and its blocks may be pruned by now.
    const holds =
      !undone &&
      old?.height !== undefined &&
      (old.position === 'spent' ? !search.found : old.position === found.position)
    const trail = holds ? old : found
    await saveTrail(draft, id, trail, undone)
    const wanted = !isWhole(trail) && !trail.mismatch
    const next = trail.moves[0]?.height ?? state.height
    this.#parts.history.plan(draft, id, wanted ? { next, birthHeight: deposit.birthHeight } : undefined)
  }
}
