import { type Caller, Refusal, type Table } from '../../../daemon/plugin.ts'
import type { Address, DepositId, UnixTime } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'

/** A registration that the TO has paid for. */
interface Charge {
  account: Address
  depositIds: DepositId[]
  gas: number
  at: UnixTime
}

const day = 86_400
const minuteMs = 60_000
const trackedAddresses = 10_000

/** Bounds what strangers can cost the TO. A caller with a wallet or admin token is no stranger. */
export class StrangerLimits {
  readonly #operator: Operator
  readonly #charges: Table<Charge>
  #requests = new Map<string, number>()
  #minuteStart = 0

  constructor(operator: Operator) {
    this.#operator = operator
    this.#charges = operator.store.table('charges')
  }

  /** Counts a request against its IP address. */
  checkRate(caller: Caller): void {
    if (!isStranger(caller)) return
    if (performance.now() - this.#minuteStart > minuteMs) {
      this.#minuteStart = performance.now()
      this.#requests = new Map()
    }
    const limit = this.#operator.config.ceremonies_per_minute
    const count = (this.#requests.get(caller.address) ?? 0) + 1
    if (count > limit || this.#requests.size >= trackedAddresses) {
      throw new Refusal('limit', `the TO takes at most ${limit} registrations a minute from one address`)
    }
    this.#requests.set(caller.address, count)
  }

  /** Refuses a stranger's ceremony while unfunded ones have used the day's gas. The last one let in may overshoot it. */
  async checkGas(caller: Caller, account: Address, ceremony: string): Promise<void> {
    if (!isStranger(caller)) return
    const { unfunded_gas_per_day, unfunded_ceremonies_per_account } = this.#operator.config
    const unfunded = await this.#unfunded()
    const own = new Set(
      unfunded.filter(([, charge]) => charge.account === account).map(([key]) => key.split(':')[0]),
    )
    own.delete(ceremony)
    if (own.size >= unfunded_ceremonies_per_account) {
      throw new Refusal(
        'limit',
        `the account has ${own.size} unfunded ceremonies from the last 24 hours: fund one first`,
      )
    }
    if (unfunded.reduce((sum, [, { gas }]) => sum + gas, 0) >= unfunded_gas_per_day) {
      throw new Refusal(
        'limit',
        "unfunded ceremonies have used the TO's gas for today: try again later, or ask it for a token",
      )
    }
  }

  /** Notes what one call of a ceremony may cost, until its deposits are funded. */
  async charge(caller: Caller, ceremony: string, hash: string, charge: Omit<Charge, 'at'>): Promise<void> {
    const key = `${ceremony}:${hash}`
    if (!isStranger(caller) || (await this.#charges.get(key))) return
    await this.#operator.store.commit([
      this.#charges.put(key, { ...charge, at: Math.floor(Date.now() / 1000) }),
    ])
  }

  async #unfunded(): Promise<[string, Charge][]> {
    const { bitcoin, store } = this.#operator
    const unfunded: [string, Charge][] = []
    const lapsed: string[] = []
    for await (const [key, charge] of this.#charges.entries()) {
      const trails = await Promise.all(charge.depositIds.map((id) => bitcoin.trail(id)))
      const funded = trails.every((trail) => trail !== undefined && trail.position !== 'unknown')
      if (funded || charge.at < Date.now() / 1000 - day) lapsed.push(key)
      else unfunded.push([key, charge])
    }
    await store.commit(lapsed.map((key) => this.#charges.del(key)))
    return unfunded
  }
}

function isStranger({ scope }: Caller): boolean {
  return scope === 'public' || scope === 'read'
}
