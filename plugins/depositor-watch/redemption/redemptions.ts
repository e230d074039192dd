/** Follows the watched accounts' redemptions to their payouts. It reads the registry's index, and never Ethereum. */
import { isDeepStrictEqual } from 'node:util'
import type { Peer, PluginContext } from '../../../daemon/plugin.ts'
import * as to from '../../../protocol/api/reserves.ts'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { formatAmount } from '../../../protocol/text.ts'
import type { Address, Blocks, Height, Hex } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'
import type { DepositorConfig } from '../config.ts'
import { confirmationsOf } from '../decide.ts'
import { visitAll } from '../tasks/visit-all.ts'
import { type Claim, type Followed, progressOf, type Unpaid } from './progress.ts'
import type { RedemptionState } from './shapes.ts'

/** What following needs of the plugin. */
interface Parts {
  context: PluginContext<DepositorConfig>
  accounts(): Address[]
  operator(): Peer
}

/** When the chain was at `height`, these accounts had no other redemption than those stored, which are all below `next`. */
interface Cursor {
  accounts: Address[]
  next: number
  height?: Height
}

const pageSize = 500
/** The TO may see finality, and pay, this long before this node sees it. */
const headStart: Blocks = 12
/** How far back the payout of a redemption of unknown age is searched for. */
const lookBack: Blocks = 144

/** The redemptions of the watched accounts. */
export class Redemptions {
  readonly #parts: Parts
  readonly #followed: CachedTable<Followed>
  readonly #cursor: CachedTable<Cursor>
  /** What the last look at each found, and at which tip. */
  readonly #looks = new Map<number, { tip: Hex; unpaid?: Unpaid }>()
  /** The lowest height that a reorg has gone back to since the last round. */
  #forkedAt = Number.POSITIVE_INFINITY

  private constructor(parts: Parts, followed: CachedTable<Followed>, cursor: CachedTable<Cursor>) {
    this.#parts = parts
    this.#followed = followed
    this.#cursor = cursor
  }

  static async load(parts: Parts): Promise<Redemptions> {
    const followed = await CachedTable.load<Followed>(parts.context, 'redemptions-v1')
    return new Redemptions(parts, followed, await CachedTable.load(parts.context, 'redemption-cursor-v1'))
  }

  /** Every finalized one, oldest first. */
  async list(): Promise<RedemptionState[]> {
    const all = [...this.#followed.values(), ...(await this.#readNew()).found]
    return all.sort((a, b) => a.number - b.number).map((followed) => this.#stateOf(followed))
  }

  /** Has the blocks above this height searched again. */
  rewind(height: Height): void {
    this.#forkedAt = Math.min(this.#forkedAt, height)
  }

  /** Looks once at each one that may have changed. */
  async follow(): Promise<void> {
    const { found, cursor } = await this.#readNew()
    for (const followed of found) await this.#store(followed)
    if (!isDeepStrictEqual(cursor, this.#cursor.get('cursor'))) await this.#cursor.set('cursor', cursor)
    const open = (): Followed[] => this.#followed.values().filter(({ buried }) => !buried)
    const searchFrom = this.#forkedAt + 1
    this.#forkedAt = Number.POSITIVE_INFINITY
    for (const followed of open())
      if (followed.searchFrom > searchFrom) await this.#store({ ...followed, searchFrom })

    // A TO that is down costs the round one timeout.
    let outage: Refusal | undefined
    const ask = async (number: number): Promise<Claim> => {
      try {
        return outage ?? (await this.#parts.operator().call(to.redemption, { number }))
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        if (error.kind === 'unavailable' || error.kind === 'limit') outage = error
        return error
      }
    }
    await visitAll(open(), (followed) => this.#look(followed, () => ask(followed.number)))
  }

  async #look(before: Followed, ask: () => Promise<Claim>): Promise<void> {
    const { context } = this.#parts
    const { hash: tip, height } = context.bitcoin.tip()
    const last = this.#looks.get(before.number)
    const turnsOnBlocks = before.receipt || (before.old && last?.unpaid?.state === 'unknown')
    if (last?.tip === tip && turnsOnBlocks) return
    const { followed, unpaid } = await progressOf(context, before, ask)

    const key = `redemption/${followed.number}`
    const waitBlocks = context.config.redemption_wait_blocks
    const mayBePaid = followed.old && unpaid?.state === 'unknown'
    if (unpaid && !mayBePaid && height - followed.seenAt >= waitBlocks) {
      const message = `the redemption ${followed.number} of ${formatAmount(followed.amount)} has no confirmed payout after ${waitBlocks} blocks${unpaid.problem ? `: ${unpaid.problem}` : ''}`
      await context.alerts.raise({ key, severity: 'warning', message })
    } else await context.alerts.clear(key)
    // After the alert: once it is buried, nothing would clear that.
    this.#looks.set(followed.number, { tip, unpaid })
    if (!isDeepStrictEqual(followed, before)) await this.#store(followed)
  }

  #store(followed: Followed): Promise<void> {
    return this.#followed.set(String(followed.number), followed)
  }

  /** Reads the index from where it left off, or from its start if an account is new. */
  async #readNew(): Promise<{ found: Followed[]; cursor: Cursor }> {
    const { registry, bitcoin } = this.#parts.context
    const accounts = this.#parts.accounts()
    const known = new Set(this.#followed.values().map(({ number }) => number))
    const stored = this.#cursor.get('cursor')
    const kept = accounts.every((account) => stored?.accounts.includes(account)) ? stored : undefined
    const [seenAt, next] = [bitcoin.tip().height, registry.redemptionCount()]
    const height = registry.view().fresh ? seenAt : kept?.height
    const since = kept?.height === undefined ? seenAt - lookBack : kept.height - headStart
    const origin = { seenAt, searchFrom: Math.max(1, since), old: kept?.height === undefined }
    const found: Followed[] = []
    for (let from = kept?.next ?? 0; from < next; from += pageSize)
      for (const redemption of await registry.redemptions({ from, limit: pageSize }))
        if (accounts.includes(redemption.holder) && !known.has(redemption.number))
          found.push({ ...redemption, ...origin })
    return { found, cursor: { accounts, next, height } }
  }

  #stateOf({ number, holder, amount, script, receipt, old }: Followed): RedemptionState {
    const { bitcoin, settings } = this.#parts.context
    const unpaid = receipt ? undefined : this.#looks.get(number)?.unpaid
    const output = receipt ?? unpaid?.sent
    return {
      number,
      account: holder,
      amount,
      address: addressOf(script, settings.network),
      state: receipt ? 'paid' : (unpaid?.state ?? (old ? 'unknown' : 'waiting')),
      txid: output?.txid ?? null,
      vout: output?.vout ?? null,
      height: receipt?.height ?? null,
      confirmations: Math.max(0, confirmationsOf(receipt?.height, bitcoin.tip().height)),
      ahead: unpaid?.ahead ?? null,
      problem: unpaid?.problem ?? null,
    }
  }
}
