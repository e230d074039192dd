/** A WebSocket to a node. A browser gets `stream.browser.ts`. */
import type { IncomingMessage } from 'node:http'
import type { WebSocket } from 'ws'
import type { Refusal } from '../protocol/errors.ts'
import type { Endpoint } from './endpoint.ts'
import { Inbox, type Stream } from './inbox.ts'

/** The body of a refused handshake is a JSON-RPC error, like any other refusal. */
async function refusalIn(response: IncomingMessage, endpoint: Endpoint): Promise<unknown> {
  try {
    const { value = Buffer.alloc(0) } = await response[Symbol.asyncIterator]().next()
    endpoint.read(value, ` (HTTP ${response.statusCode})`)
    return endpoint.failure('does not speak WebSocket')
  } catch (error) {
    return error
  }
}

/** Ends a socket whose peer is silent for a whole period after a ping. */
function keepAlive(socket: WebSocket, periodMs: number, onSilence: () => void): void {
  let heard = true
  const timer = setInterval(() => {
    if (!heard && !socket.isPaused) return onSilence()
    heard = false
    socket.ping()
  }, periodMs)
  socket.on('pong', () => {
    heard = true
  })
  socket.on('close', () => clearInterval(timer))
}

/** Starts to connect. A failure shows in `next`. */
export async function openStream(endpoint: Endpoint): Promise<Stream> {
  const { WebSocket } = await import('ws')
  const { url, headers, tls, timeoutMs, maxReplyBytes } = endpoint
  const socket = new WebSocket(url, {
    ...tls,
    headers,
    handshakeTimeout: timeoutMs,
    maxPayload: maxReplyBytes,
    perMessageDeflate: false,
  })
  const inbox = new Inbox(endpoint)
  const end = (why: unknown): void => {
    inbox.end(why)
    socket.terminate()
  }
  const closed = (): Refusal => endpoint.failure('closed the WebSocket')

  socket
    .on('open', () => keepAlive(socket, timeoutMs, () => end(endpoint.failure('has gone silent'))))
    .on('unexpected-response', async (_, response) => end(await refusalIn(response, endpoint)))
    .on('error', (error) => end(endpoint.unreachable(error)))
    .on('close', () => end(closed()))
    .on('message', (bytes: Buffer) => {
      // The socket is left unread too, so a slow consumer costs no memory.
      if (!inbox.add(bytes)) socket.pause()
    })

  return {
    send(message) {
      const send = (): void => socket.send(JSON.stringify(message))
      if (socket.readyState === socket.CONNECTING) socket.once('open', send)
      else send()
    },
    next: () => inbox.next(() => socket.resume()),
    close: () => end(closed()),
  }
}
