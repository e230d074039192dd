import { Subscriber } from 'zeromq'
import { toHex } from '../../protocol/bytes.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Health } from '../health.ts'
import type { Backend } from './backends.ts'

/** A subscription takes a moment to reach the publisher, and blocks found meanwhile are never announced. */
const joiningMs = 500
/** How long an announcement may trail its block, and a handshake the start. */
const patienceMs = 3000

/** Opens a socket that hears bitcoind's `hashblock` messages, and reconnects by itself. */
export function subscribeToBlocks(url: string, onJoin: () => void): Subscriber {
  const socket = new Subscriber({
    linger: 0,
    ipv6: url.includes('['),
    reconnectMaxInterval: 1000,
    // Without traffic, a firewall forgets the connection between two blocks and tells neither end.
    heartbeatInterval: 15_000,
    heartbeatTimeout: 30_000,
    maxMessageSize: 1024,
  })
  try {
    // Before connecting: on loopback the handshake can be over at once, and is reported only to those who listen.
    socket.events.on('handshake', onJoin)
    socket.subscribe('hashblock')
    socket.connect(url)
    return socket
  } catch (error) {
    socket.close()
    throw error
  }
}

/** bitcoind's announcements of blocks. They only wake the follower, so a lost one costs one poll's time. */
export class Announcements {
  readonly #url: string
  readonly #wake: () => void
  readonly #report: (problem?: string) => void
  #socket: Subscriber | undefined
  #joinedAt = Date.now()
  #lastHeard: Hex | undefined
  #overdue: NodeJS.Timeout | undefined
  /** Until the first handshake. A wrong address would otherwise show only at the next block. */
  #unanswered: NodeJS.Timeout | undefined

  constructor(url: string, handlers: { wake(): void; report(problem?: string): void }) {
    this.#url = url
    this.#wake = handlers.wake
    this.#report = handlers.report
    this.#report()
    this.#unanswered = setTimeout(
      this.#report,
      patienceMs,
      `no ZMQ publisher answers at ${url}, so blocks wait for the poll`,
    )
    this.#open()
  }

  /** Notes a new tip. If it is not announced soon, that is reported and the socket is opened anew. */
  expect(hash: Hex): void {
    if (hash === this.#lastHeard || Date.now() - this.#joinedAt < joiningMs) return
    this.#overdue ??= setTimeout(() => {
      this.#report(
        `${this.#url} announced no new block, so blocks wait for the poll: check bitcoind's zmqpubhashblock`,
      )
      this.close()
      this.#open()
    }, patienceMs)
  }

  close(): void {
    this.#relax()
    clearTimeout(this.#unanswered)
    this.#socket?.close()
  }

  #relax(): void {
    clearTimeout(this.#overdue)
    this.#overdue = undefined
  }

  #open(): void {
    this.#listen().catch((error) => {
      clearTimeout(this.#unanswered)
      this.#report(`${this.#url} cannot be used: ${messageOf(error)}`)
    })
  }

  async #listen(): Promise<void> {
    this.#socket = subscribeToBlocks(this.#url, () => {
      this.#joinedAt = Date.now()
      if (this.#unanswered) this.#report()
      clearTimeout(this.#unanswered)
      this.#unanswered = undefined
      this.#relax()
      this.#wake()
    })
    for await (const [, hash] of this.#socket) {
      this.#lastHeard = hash && toHex(hash)
      this.#relax()
      this.#report()
      this.#wake()
    }
  }
}

/** Listens to each bitcoind that has a `zmq_url`. */
export function announcementsOf(
  backends: Backend[],
  { wake, health }: { wake(): void; health: Health },
): Map<Backend, Announcements> {
  const sockets = new Map<Backend, Announcements>()
  for (const backend of backends) {
    const { name, config } = backend
    const report = (problem?: string): void => health.report(`${name}.zmq`, problem)
    if (config.zmq_url) sockets.set(backend, new Announcements(config.zmq_url, { wake, report }))
  }
  return sockets
}
