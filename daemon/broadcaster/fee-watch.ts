import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf } from '../../protocol/errors.ts'
import type { Coin, Script } from '../../protocol/units.ts'
import type { Bitcoin } from '../bitcoin/interface.ts'
import type { Health } from '../health.ts'
import { type Loop, startLoop } from '../loop.ts'
import { abortable } from './abortable.ts'

/** The index answers at once unless it must scan the UTXO set, which takes minutes on mainnet. */
const patienceMs = 1000

/** Finds the fee coins on the chain, without holding up the jobs that need none. */
export class FeeWatch {
  readonly #bitcoin: Bitcoin
  readonly #script: Script
  readonly #loop: Loop
  #isKnown = false

  constructor(parts: { bitcoin: Bitcoin; script: Script; health: Health; pollMs: number; onKnown(): void }) {
    const { bitcoin, script, health } = parts
    this.#bitcoin = bitcoin
    this.#script = script
    this.#loop = startLoop({
      pollMs: parts.pollMs,
      run: async (signal) => {
        if (this.#isKnown) return
        const problem = "the fee coins are still being looked for in bitcoind's UTXO set"
        const timer = setTimeout(() => health.report('broadcaster.coins', problem), patienceMs)
        await abortable(signal, bitcoin.watchScript(script)).finally(() => clearTimeout(timer))
        this.#isKnown = true
        health.report('broadcaster.coins')
        parts.onKnown()
      },
      onError: (error) => health.report('broadcaster.coins', messageOf(error)),
    })
  }

  /** The confirmed coins, or nothing while they are being looked for. */
  async coins(): Promise<Coin[] | undefined> {
    if (!this.#isKnown) return undefined
    const timer = new AbortController()
    const late = sleep(patienceMs, undefined, timer).catch(() => undefined)
    const coins = await Promise.race([this.#bitcoin.coins(this.#script), late]).finally(() => timer.abort())
    if (coins) return coins
    this.#isKnown = false
    this.#loop.wake()
    return undefined
  }

  stop(): Promise<void> {
    return this.#loop.stop()
  }
}
