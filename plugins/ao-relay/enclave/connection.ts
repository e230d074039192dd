import { connect, type Socket } from 'node:net'
import { EnclaveRefusal, requestOver } from '../../../protocol/enclave/call.ts'
import { Channel } from '../../../protocol/enclave/channel.ts'
import type { EnclaveMethod, ParamsOf, ResultOf } from '../../../protocol/enclave/messages.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { ChainSource } from '../../../protocol/light-client/source.ts'
import type { RelayConfig } from '../config.ts'

/** Makes one request of the enclave. */
export type Request = <Method extends EnclaveMethod>(
  method: Method,
  params: ParamsOf<Method>,
  source?: ChainSource,
) => Promise<ResultOf<Method>>

/** These need neither the chains nor KMS, and a caller may be waiting. */
const quickSeconds: Partial<Record<EnclaveMethod, number>> = { open: 20, status: 20 }

/** One connection to the enclave's proxy, which makes a vsock connection for it. */
export class Connection {
  readonly #socket: Socket
  readonly #channel: Channel
  readonly #timeoutSeconds: number
  readonly #signal: AbortSignal

  constructor(config: RelayConfig, signal: AbortSignal, onConnect: () => void) {
    this.#socket = connect(config.enclave_socket, onConnect)
    this.#channel = new Channel(this.#socket)
    this.#timeoutSeconds = config.timeout_seconds
    this.#signal = signal
  }

  get isOpen(): boolean {
    return this.#socket.readable && this.#socket.writable
  }

  close(): void {
    this.#socket.destroy()
  }

  /** Requests must not overlap. One that fails in the middle closes the connection. */
  readonly request: Request = async (method, params, source) => {
    const seconds = Math.min(this.#timeoutSeconds, quickSeconds[method] ?? Infinity)
    let giveUp: (why: string) => void
    // A race, since closing the socket would not end a wait for an Ethereum endpoint.
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = (why) => reject(new Refusal('unavailable', why))
    })
    const onTimeout = (): void => giveUp(`the enclave's connection failed: no answer in ${seconds} s`)
    const onAbort = (): void => giveUp('the daemon is stopping')
    this.#socket.setTimeout(seconds * 1000, onTimeout)
    this.#signal.addEventListener('abort', onAbort)
    if (this.#signal.aborted) onAbort()
    try {
      return await Promise.race([requestOver(this.#channel, method, params, source), givenUp])
    } catch (error) {
      // The enclave leaves a message past its limits unread, and hangs up.
      if (!(error instanceof EnclaveRefusal) || error.kind === 'limit') this.close()
      throw error
    } finally {
      this.#socket.setTimeout(0).off('timeout', onTimeout)
      this.#signal.removeEventListener('abort', onAbort)
    }
  }
}
