import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Deposit } from '../../../daemon/plugin.ts'
import type { DepositId, Sats, XOnlyKey } from '../../../protocol/units.ts'
import type { Context } from '../enclave/client.ts'

const recordsPerTurn = 256

/** What this AO could have to resolve at once, as a running sum, so that fee coins are cut ahead of need. */
export class Exposure {
  readonly #context: Context
  readonly #amounts = new Map<DepositId, Sats>()
  #atStake: Sats = 0
  #told = true
  #surveyed = false

  /** `key` gives the AO key, once it is known. */
  constructor(context: Context, key: () => XOnlyKey | undefined) {
    this.#context = context
    context.loop('exposure', async () => {
      await this.#survey(key())
      if (!this.#told) context.broadcaster.expect('resolutions', this.total)
      this.#told = true
    })
  }

  get total(): { jobs: number; atStake: Sats } {
    return { jobs: this.#amounts.size, atStake: this.#atStake }
  }

  /** Counts a deposit of this AO's for as long as it could need a resolution. */
  note({ record: { id, status, amount }, trail: { position } }: Deposit): void {
    const counts = position !== 'spent' && position !== 'unknown' && status !== 'SpentOnRebalance'
    if (counts === this.#amounts.has(id)) return
    if (counts) this.#amounts.set(id, amount)
    else this.#amounts.delete(id)
    this.#atStake += counts ? amount : -amount
    this.#told = false
  }

  /** At a start the daemon brings up no deposit that rests in its vault, and those are most of the sum. */
  async #survey(key: XOnlyKey | undefined): Promise<void> {
    if (this.#surveyed || !key) return
    const { registry, signal } = this.#context
    for (let from = 0; from < registry.recordCount() && !signal.aborted; from += recordsPerTurn) {
      for (const { id, tweakData } of await registry.records({ from, limit: recordsPerTurn }))
        if (tweakData.includes(key)) this.#context.reconsider(id)
      await nextTurn()
    }
    this.#surveyed = true
  }
}
