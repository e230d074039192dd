import type { Table } from '../../../daemon/plugin.ts'
import type { Address } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import { accountsPerCall, imbalancedOf } from './deltas.ts'
import { MarkWatch } from './mark-watch.ts'
import { markSuspects } from './marks.ts'

/** How far the search has come. */
interface Progress {
  /** The last block whose logs were read, or made needless by a round of all accounts. */
  block: number
  /** The last account checked in turn. */
  after?: Address
  /** The adapters at the time. */
  perimeter: string
  /** Logs were not read, or the perimeter has changed: the round goes on at every poll until it ends. */
  hurry: boolean
}

/** Logs that are further behind are slower to read than all accounts are to check. */
const maxLagBlocks = 2_000
/** Logs that have failed are left alone for this long, so that they do not use up a rate limit. */
const logRestPolls = 12

/** Every 32-byte word of some hex that could be an address. */
function addressesIn(hex: string): Address[] {
  return (hex.slice(2).match(/.{64}/g) ?? []).flatMap((word) =>
    word.startsWith('0'.repeat(24)) ? [`0x${word.slice(24)}` as const] : [],
  )
}

/**
 * Finds accounts whose tokens have left the perimeter, and marks their deposits. Its cost follows the logs of
 * the token and of the adapters' sources, not the number of accounts. Logs are only hints: the contract finds Δ itself.
 * Reading logs, sweeping and marking are three loops, so that none waits on another's failure.
 */
export class Imbalances {
  readonly #operator: Operator
  readonly #table: Table<Progress>
  readonly #suspects: Table<true>
  readonly #loops: Record<'logs' | 'sweep' | 'marks', { wake(): void }>
  #progress?: Progress
  #logFailure?: { error: unknown; restUntil: number }
  /** The finalized block of the sweep's last turn. */
  #sweptAt?: number
  /** The finalized block when the hurried round began. Once it ends, no earlier log can tell anything new. */
  #hurriedAt = 0

  constructor(operator: Operator, watch = new MarkWatch(operator)) {
    this.#operator = operator
    this.#table = operator.store.table('imbalance')
    this.#suspects = operator.store.table('suspects')
    const loop = (name: string, task: () => Promise<void>): { wake(): void } =>
      operator.loop(name, watch.track(name, task))
    const resting = new Map<Address, number>()
    this.#loops = {
      logs: operator.loop('imbalance-logs', () => this.#readLogs()),
      sweep: loop('imbalances', () => this.#sweep()),
      marks: loop('marks', () => markSuspects(operator, this.#suspects, watch, resting)),
    }
  }

  wake(): void {
    this.#loops.logs.wake()
    this.#loops.sweep.wake()
  }

  async #load(): Promise<{ progress: Progress; finalized: number }> {
    const stored = this.#progress ?? (await this.#table.get('progress'))
    const finalized = this.#operator.registry.view().finalized?.number ?? 0
    this.#progress ??= stored ?? { block: finalized, perimeter: 'unknown', hurry: true }
    return { progress: this.#progress, finalized }
  }

  /** Records suspects together with the progress that finding them has made. */
  async #save(progress: Progress, suspects: Address[]): Promise<void> {
    await this.#operator.store.commit([
      ...suspects.map((account) => this.#suspects.put(account, true)),
      this.#table.put('progress', { ...progress }),
    ])
    if (suspects.length > 0) this.#loops.marks.wake()
  }

  /** Reads one page. */
  async #readLogs(): Promise<void> {
    const { registry, ethereum, settings } = this.#operator
    const { progress, finalized } = await this.#load()
    const lag = finalized - progress.block
    const failure = this.#logFailure
    if (failure && performance.now() < failure.restUntil) throw failure.error
    if (lag > maxLagBlocks || (lag <= 0 && !failure)) return

    const { token, sources } = registry.governance()
    const addresses = [...new Set([token, ...Object.values(sources)])]
    // With nothing left to read, one block tells whether logs work again.
    const from = Math.min(progress.block + 1, finalized)
    const page = await ethereum.logPage({ addresses, from, to: finalized }).catch((error) => {
      this.#logFailure = { error, restUntil: performance.now() + logRestPolls * settings.pollMs }
      this.#loops.sweep.wake()
      throw error
    })
    this.#logFailure = undefined
    const suspects: Address[] = []
    for (const account of new Set(
      page.logs.flatMap(({ topics, data }) => [...topics, data].flatMap(addressesIn)),
    )) {
      if ((await registry.account(account)).active > 0) suspects.push(account)
    }
    progress.block = Math.max(progress.block, page.to)
    await this.#save(progress, suspects)
    if (page.to < finalized) this.#loops.logs.wake()
  }

  /** Checks the next accounts in turn: once for each finalized block, and at every poll while it hurries. */
  async #sweep(): Promise<void> {
    const { registry, config, health } = this.#operator
    const { progress, finalized } = await this.#load()
    const perimeter = registry.governance().adapters.join()
    const unread = finalized - progress.block > (this.#logFailure ? 0 : maxLagBlocks)
    if (perimeter !== progress.perimeter || (unread && !progress.hurry)) {
      Object.assign(progress, { perimeter, after: undefined, hurry: true })
      this.#hurriedAt = finalized
    }
    if (this.#sweptAt === finalized && !progress.hurry) return

    const limit = progress.hurry ? Math.max(config.sweep_accounts, accountsPerCall) : config.sweep_accounts
    const round = limit > 0 ? await registry.activeAccounts({ after: progress.after, limit }) : []
    for (let start = 0; start < round.length; start += accountsPerCall) {
      const batch = round.slice(start, start + accountsPerCall)
      const found = await imbalancedOf(this.#operator, batch)
      progress.after = batch.at(-1)
      if (found.length > 0) await this.#save(progress, found)
    }
    if (round.length < limit) {
      if (progress.hurry) progress.block = Math.max(progress.block, this.#hurriedAt)
      Object.assign(progress, { after: undefined, hurry: false })
    }
    this.#sweptAt = finalized
    await this.#save(progress, [])
    health('imbalance-catch-up', progress.hurry ? 'is checking every account for an imbalance' : undefined)
  }
}
