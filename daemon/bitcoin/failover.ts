import type { Logger } from 'pino'
import type { Backend, Backends } from './backends.ts'
import type { Chain } from './chain.ts'
import type { ChainIndex } from './chain-index.ts'
import type { NodeInfo, Work } from './node-info.ts'
import { hasLessWork } from './setback.ts'

/** How long one chain has led another. Two that grow together and are asked at different moments do not lead. */
class Lead {
  #mark: { work: Work; since: number } | undefined

  /** In milliseconds, or -1 if `leader` does not lead. */
  lasted(leader: Work | undefined, other: Work | undefined): number {
    if (leader === undefined || other === undefined || leader <= other) this.#mark = undefined
    else if (!this.#mark || other >= this.#mark.work) this.#mark = { work: leader, since: Date.now() }
    return this.#mark ? Date.now() - this.#mark.since : -1
  }
}

interface Parts {
  backends: Backends
  index: Pick<ChainIndex, 'state'>
  chain: Pick<Chain, 'stalledSince'>
  logger: Logger
  patienceMs: number
}

/** Chooses which bitcoind is followed. It keeps to one for as long as that serves, even if it is not the first. */
export class Failover {
  readonly #parts: Parts
  readonly #standings = new Map<Backend, { ahead: Lead; behind: Lead }>()
  #followedWork: Work | undefined
  #switchedAt = 0

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Notes that a bitcoind is down or unfit. */
  lose(backend: Backend): void {
    this.#standings.delete(backend)
  }

  /** Notes what a fit bitcoind said, and follows it if that is due. False if it has long been too far behind to take over. */
  hear(backend: Backend, info: NodeInfo): boolean {
    const { backends, index, chain, patienceMs } = this.#parts
    if (backend === backends.followed) {
      this.#followedWork = info.chainwork
      return true
    }
    const standing = this.#standings.get(backend) ?? { ahead: new Lead(), behind: new Lead() }
    this.#standings.set(backend, standing)
    const leadMs = standing.ahead.lasted(info.chainwork, this.#followedWork)
    const lagMs = standing.behind.lasted(index.state.work, info.chainwork)
    if (hasLessWork(info, index.state)) return lagMs < patienceMs
    const stalledMs = Date.now() - Math.max(chain.stalledSince ?? Date.now(), this.#switchedAt)
    if (stalledMs >= patienceMs) this.#switchTo(backend, info, 'has failed')
    else if (leadMs >= patienceMs) this.#switchTo(backend, info, 'has less work')
    return true
  }

  #switchTo(backend: Backend, info: NodeInfo, fault: string): void {
    const { backends, logger } = this.#parts
    logger.warn(`following ${backend.name}, since ${backends.followed.name} ${fault}`)
    this.#standings.clear()
    this.#followedWork = info.chainwork
    this.#switchedAt = Date.now()
    backends.switchTo(backend)
  }
}
