/** How many minutes' worth may be used at once. */
const burstMinutes = 10
/** A caller that is forgotten starts afresh, but the total still binds. */
const maxCallers = 4096
const callersPerTotal = 5

/** A token bucket. */
export class RateLimit {
  readonly #intervalMs: number
  readonly #now: () => number
  /** When all that was used will have been earned back. */
  #fullAt = 0

  constructor(perMinute: number, now = (): number => performance.now()) {
    this.#intervalMs = 60_000 / perMinute
    this.#now = now
  }

  /** How long until one more is within the limit. */
  get waitMs(): number {
    return Math.max(0, Math.max(this.#fullAt - this.#now(), 0) + this.#intervalMs - burstMinutes * 60_000)
  }

  use(): void {
    this.#fullAt = Math.max(this.#fullAt, this.#now()) + this.#intervalMs
  }
}

/** A limit for all callers together, of which each gets a fifth, so that one alone cannot shut the others out. */
export class SharedRateLimit {
  readonly #total: RateLimit
  readonly #callers = new Map<string, RateLimit>()
  readonly #newShare: () => RateLimit

  constructor(perMinute: number, now?: () => number) {
    this.#total = new RateLimit(perMinute, now)
    this.#newShare = () => new RateLimit(perMinute / callersPerTotal, now)
  }

  allows(caller: string): boolean {
    return this.#total.waitMs === 0 && !this.#callers.get(caller)?.waitMs
  }

  use(caller: string): void {
    const share = this.#callers.get(caller) ?? this.#newShare()
    this.#callers.delete(caller)
    this.#callers.set(caller, share)
    const [oldest = caller] = this.#callers.keys()
    if (this.#callers.size > maxCallers) this.#callers.delete(oldest)
    share.use()
    this.#total.use()
  }
}
