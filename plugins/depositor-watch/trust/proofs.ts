import type { PluginContext } from '../../../daemon/plugin.ts'
import type { ReadSlots } from '../../../protocol/registry/layout.ts'
import type { Address, EthHex } from '../../../protocol/units.ts'

/** What has been proven for one check, or for several at one finalized block. Nothing is asked for twice. */
export class Proofs {
  readonly #ethereum: Pick<PluginContext['ethereum'], 'provenAccount'>
  readonly #codeHashes = new Map<Address, EthHex>()
  readonly #words = new Map<string, bigint>()

  constructor(ethereum: Pick<PluginContext['ethereum'], 'provenAccount'>) {
    this.#ethereum = ethereum
  }

  async codeHash(address: Address): Promise<EthHex> {
    if (!this.#codeHashes.has(address)) await this.#prove(address, [])
    return this.#codeHashes.get(address) as EthHex
  }

  storage(address: Address): ReadSlots {
    return async (slots) => {
      const missing = [...new Set(slots)].filter((slot) => !this.#words.has(`${address}/${slot}`))
      if (missing.length > 0) await this.#prove(address, missing)
      return slots.map((slot) => this.#words.get(`${address}/${slot}`) as bigint)
    }
  }

  async #prove(address: Address, slots: bigint[]): Promise<void> {
    const { codeHash, values } = await this.#ethereum.provenAccount(address, slots)
    this.#codeHashes.set(address, codeHash)
    for (const [index, slot] of slots.entries())
      this.#words.set(`${address}/${slot}`, values[index] as bigint)
  }
}
