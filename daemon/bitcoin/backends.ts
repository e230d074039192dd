import { type BitcoinConfig, bitcoindsOf } from '../../config/bitcoin.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Bitcoinds } from './bitcoinds.ts'
import { type BitcoindClient, type BitcoindRpc, createBitcoindRpc, isMissingBlock } from './rpc.ts'

/** One configured bitcoind. */
export interface Backend {
  readonly name: string
  readonly config: BitcoinConfig
  readonly rpc: BitcoindClient
  /** It did not answer when it was last asked how it is. */
  isDown: boolean
}

/** The clients of all configured bitcoinds, and which one is followed. */
export class Backends implements Bitcoinds {
  readonly all: Backend[]
  readonly rpc: BitcoindRpc = {
    call: (...args) => this.#followed.rpc.call(...args),
    batch: (...args) => this.#followed.rpc.batch(...args),
    block: (hash) => this.#followed.rpc.block(hash),
    close: () => {
      for (const { rpc } of this.all) rpc.close()
    },
  }
  readonly #listeners = new Set<() => void>()
  #followed: Backend

  constructor(config: BitcoinConfig) {
    this.all = bitcoindsOf(config).map((one) => ({
      ...one,
      rpc: createBitcoindRpc(one.config),
      isDown: false,
    }))
    this.#followed = this.all[0] as Backend
  }

  get followed(): Backend {
    return this.#followed
  }

  fallbacks(): Backend[] {
    return this.all.filter((backend) => backend !== this.#followed)
  }

  onSwitch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  switchTo(backend: Backend): void {
    const former = this.#followed
    this.#followed = backend
    // A loop that hangs on the former one would keep the new one waiting.
    former.rpc.interrupt('another bitcoind is followed now')
    for (const listener of this.#listeners) listener()
  }

  /**
   * Asks the followed bitcoind about a block, and the others if it lacks that block. The question
   * must name the block by its hash, since they may be on other branches. Throws the first one's error.
   */
  async askAny<Answer>(ask: (rpc: BitcoindRpc) => Promise<Answer>): Promise<Answer> {
    try {
      return await ask(this.#followed.rpc)
    } catch (error) {
      if (!isMissingBlock(error)) throw error
      for (const { rpc, isDown } of this.fallbacks()) {
        const answer = isDown ? undefined : await ask(rpc).catch(() => undefined)
        if (answer !== undefined) return answer
      }
      throw error
    }
  }

  /** A block's bytes, from whichever bitcoind has them. */
  block(hash: Hex): Promise<Buffer> {
    return this.askAny((rpc) => rpc.block(hash))
  }
}
