/** Gets what was sent to the network: through every other bitcoind, and again for peers that came later. */
import type { Logger } from 'pino'
import { messageOf } from '../../protocol/errors.ts'
import type { Bitcoinds } from '../bitcoin/bitcoinds.ts'
import { type Loop, startLoop } from '../loop.ts'
import { shareOf } from './abortable.ts'
import type { Entry, JobStore, Version } from './job-store.ts'
import { Mempool } from './mempool.ts'

/** The longest wait between two announcements, which is about that of bitcoind's own retry. */
const longestGapMs = 600_000
const shortestGapMs = 1000

/** What waits to go to one bitcoind: the newest version of each job. One that hangs holds up no other. */
class Outlet {
  readonly #waiting = new Map<Entry, Version>()
  readonly #loop: Loop
  readonly #close: () => void

  constructor(
    { name, rpc }: ReturnType<Bitcoinds['fallbacks']>[number],
    { jobStore, logger, pollMs }: RebroadcastParts,
    onAnswer: (entry: Entry, isTaken: boolean) => void,
  ) {
    const share = shareOf(rpc)
    const mempool = new Mempool(share)
    this.#close = share.close
    this.#loop = startLoop({
      pollMs,
      run: async () => {
        for (const entry of this.#waiting.keys()) if (!jobStore.has(entry)) this.#waiting.delete(entry)
        if (this.#waiting.size === 0) return
        // Its version only chooses the method, so a send is tried without it.
        await mempool.look().catch(() => {})
        for (const [entry, version] of this.#waiting) {
          this.#waiting.delete(entry)
          if (!jobStore.has(entry)) continue
          const refusal = await mempool.send(version.hexes)
          onAnswer(entry, refusal === undefined)
          if (refusal) logger.debug({ job: entry.job.id, bitcoind: name }, refusal)
        }
      },
      // The follower reports a bitcoind that is down, and the next announcement tries it again.
      onError: (error) => logger.debug({ bitcoind: name }, messageOf(error)),
    })
  }

  add(entry: Entry, version: Version): void {
    this.#waiting.set(entry, version)
    this.#loop.wake()
  }

  stop(): Promise<void> {
    const stopped = this.#loop.stop()
    this.#close()
    return stopped
  }
}

/** What the spreading needs. */
export interface RebroadcastParts {
  bitcoinds: Pick<Bitcoinds, 'rpc' | 'fallbacks'>
  mempool: Mempool
  jobStore: JobStore
  logger: Logger
  pollMs: number
}

/**
 * bitcoind announces a package once, to the peers that it has at that moment, and retries only what came by
 * sendrawtransaction. So each version is sent again at growing intervals, which start over when it gains a peer.
 */
export class Rebroadcast {
  readonly #parts: RebroadcastParts
  readonly #followed: Outlet
  readonly #fallbacks = new Map<string, Outlet>()
  #schedule = new WeakMap<Version, { at: number; gapMs: number }>()
  #peers = 0

  constructor(parts: RebroadcastParts) {
    this.#parts = parts
    this.#followed = new Outlet({ name: 'followed', rpc: parts.bitcoinds.rpc }, parts, () => {})
  }

  /** Has a version sent to every bitcoind that is not followed. */
  mirror(entry: Entry, version: Version): void {
    for (const fallback of this.#parts.bitcoinds.fallbacks()) {
      const outlet =
        this.#fallbacks.get(fallback.name) ??
        new Outlet(fallback, this.#parts, (sent, isMirrored) => Object.assign(sent, { isMirrored }))
      this.#fallbacks.set(fallback.name, outlet)
      outlet.add(entry, version)
    }
  }

  /** Has every version that the mempool holds announced again soon. */
  startOver(): void {
    this.#schedule = new WeakMap()
  }

  /** Announces again those of `carried`, all of which the mempool holds, whose time has come. */
  announce(carried: Entry[]): void {
    const { peers } = this.#parts.mempool.policy
    if (peers > this.#peers) this.startOver()
    this.#peers = peers
    const now = performance.now()
    for (const entry of carried) {
      const { accepted, carrier } = entry
      // Another's transaction came from the network.
      if (!accepted || accepted.txids.at(-1) !== carrier) continue
      const next = this.#schedule.get(accepted)
      if (next && next.at > now) continue
      const gapMs = next ? Math.min(2 * next.gapMs, longestGapMs) : shortestGapMs
      this.#schedule.set(accepted, { at: now + gapMs, gapMs })
      if (!next) continue
      if (peers > 0) this.#followed.add(entry, accepted)
      this.mirror(entry, accepted)
    }
  }

  async stop(): Promise<void> {
    await Promise.all([this.#followed, ...this.#fallbacks.values()].map((outlet) => outlet.stop()))
  }
}
