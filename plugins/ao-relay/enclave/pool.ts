/** AWS's 4.14 kernel leaks memory with each vsock connection, so they are kept open, and new ones are rationed. */
import { setTimeout as sleep } from 'node:timers/promises'
import { EnclaveRefusal } from '../../../protocol/enclave/call.ts'
import type { ResultOf } from '../../../protocol/enclave/messages.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Hex } from '../../../protocol/units.ts'
import type { RelayConfig } from '../config.ts'
import { Connection, type Request } from './connection.ts'
import { RateLimit, SharedRateLimit } from './rate-limit.ts'

/** Requests in a row. With a `schedule` they share a connection, and so all reach one enclave. */
export interface Session {
  request: Request
  /** The attestation of the image's forks. An enclave of the first release has none, and hangs up after each request. */
  schedule?: Hex
}

interface Kept {
  connection: Connection
  schedule: Hex
}

/** Another version answers, which may have a schedule. A status comes first in a session, so that can start again. */
class ReplacedError extends Refusal {}

/** The relay's connections to its enclave. */
export class Pool {
  readonly #config: RelayConfig
  readonly #signal: AbortSignal
  readonly #own: RateLimit
  readonly #strangers: SharedRateLimit
  #idle: Kept[] = []
  /** Set once the enclave has refused `open`, until another version answers. */
  #released?: { pcr0?: Hex }

  constructor(config: RelayConfig, signal: AbortSignal) {
    this.#config = config
    this.#signal = signal
    this.#own = new RateLimit(config.connections_per_minute / 2)
    this.#strangers = new SharedRateLimit(config.connections_per_minute / 2)
    signal.addEventListener('abort', () => this.#closeIdle(), { once: true })
  }

  /** Lends a session. Past the limit of new connections a `stranger`, named by address, is refused, and the relay waits. */
  async session<Value>(use: (session: Session) => Promise<Value>, stranger?: string): Promise<Value> {
    const kept = this.#idle.pop() ?? (await this.#open(stranger))
    if (!kept) {
      return use({ request: this.#oneByOne(stranger) }).catch((error) =>
        error instanceof ReplacedError ? this.session(use, stranger) : Promise.reject(error),
      )
    }
    const { connection, schedule } = kept
    if (!connection.isOpen) return this.session(use, stranger)
    try {
      return await use({ request: connection.request, schedule })
    } finally {
      if (connection.isOpen) this.#idle.push(kept)
      // The others led to the same enclave, which may be gone without a word.
      if (!connection.isOpen || this.#signal.aborted) this.#closeIdle()
    }
  }

  #closeIdle(): void {
    for (const { connection } of this.#idle.splice(0)) connection.close()
  }

  async #open(stranger?: string): Promise<Kept | undefined> {
    if (this.#released) return undefined
    const connection = await this.#connect(stranger)
    try {
      return { connection, ...(await connection.request('open', {})) }
    } catch (error) {
      connection.close()
      if (!(error instanceof EnclaveRefusal) || error.kind !== 'invalid') throw error
      this.#released = {}
      return undefined
    }
  }

  #oneByOne(stranger?: string): Request {
    return async (method, params, source) => {
      const connection = await this.#connect(stranger)
      const result = await connection
        .request(method, params, source)
        .catch((error) => {
          // Whatever answers next may be another enclave.
          if (!(error instanceof EnclaveRefusal)) this.#released = undefined
          throw error
        })
        .finally(() => connection.close())
      if (method === 'status') {
        const { pcr0 } = result as ResultOf<'status'>
        const isSame = this.#released && (this.#released.pcr0 ?? pcr0) === pcr0
        this.#released = isSame ? { pcr0 } : undefined
        if (!isSame) throw new ReplacedError('unavailable', 'the enclave has been replaced')
      }
      return result
    }
  }

  /** Only a connection that the proxy takes is counted, since no other reaches vsock. */
  async #connect(stranger?: string): Promise<Connection> {
    const signal = this.#signal
    if (stranger !== undefined && !this.#strangers.allows(stranger))
      throw new Refusal('limit', 'too many status requests have reached the enclave: try again shortly')
    while (stranger === undefined && this.#own.waitMs > 0 && !signal.aborted)
      await sleep(this.#own.waitMs, undefined, { signal }).catch(() => {})
    if (signal.aborted) throw new Refusal('unavailable', 'the daemon is stopping')
    return new Connection(this.#config, signal, () =>
      stranger === undefined ? this.#own.use() : this.#strangers.use(stranger),
    )
  }
}
