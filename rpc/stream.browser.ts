/** `stream.ts` for a browser, whose WebSocket can set no header, send no ping, and not pause. */
import { base64urlnopad } from '@scure/base'
import { utf8 } from '../protocol/bytes.ts'
import type { Endpoint } from './endpoint.ts'
import { Inbox, type Stream } from './inbox.ts'
import { post } from './post.browser.ts'

/** A cheap call that needs the same scope as a WebSocket. */
const probe = JSON.stringify({ jsonrpc: '2.0', id: 0, method: 'node.info', params: {} })

/** A page is not told why a handshake failed, so this asks over HTTP. A bad token must not pass for an outage. */
async function whyRefused(endpoint: Endpoint, signal: AbortSignal): Promise<unknown> {
  try {
    const { status, bytes } = await post(endpoint, probe, signal)
    if (status !== 200) endpoint.read(bytes, ` (HTTP ${status})`)
    return endpoint.failure('did not take the WebSocket')
  } catch (error) {
    return error
  }
}

/** Starts to connect. A failure shows in `next`. */
export async function openStream(endpoint: Endpoint): Promise<Stream> {
  const { url, headers, timeoutMs, maxReplyBytes } = endpoint
  const token = headers.authorization?.replace('Bearer ', '')
  const socket = new WebSocket(`ws${url.href.slice('http'.length).replace(/#.*/, '')}`, [
    'bsad',
    ...(token ? [`bearer.${base64urlnopad.encode(utf8(token))}`] : []),
  ])
  socket.binaryType = 'arraybuffer'
  const inbox = new Inbox(endpoint)
  const ending = new AbortController()
  let heartbeat: ReturnType<typeof setInterval> | undefined
  let heard = true
  const end = (why: unknown): void => {
    inbox.end(why)
    clearInterval(heartbeat)
    ending.abort()
    socket.close()
  }
  const closed = (): void => end(endpoint.failure('closed the WebSocket'))

  socket.addEventListener('open', () => {
    heartbeat = setInterval(() => {
      if (!heard) return end(endpoint.failure('has gone silent'))
      heard = false
      socket.send(probe)
    }, timeoutMs)
  })
  socket.addEventListener('close', async () => {
    if (heartbeat === undefined) end(await whyRefused(endpoint, ending.signal))
    else closed()
  })
  socket.addEventListener('message', ({ data }) => {
    heard = true
    const bytes = typeof data === 'string' ? utf8(data) : new Uint8Array(data)
    if (bytes.length > maxReplyBytes)
      end(endpoint.failure(`sent a message larger than ${maxReplyBytes} bytes`))
    // Nothing is lost: the subscription reads what is here, then resumes from its cursor.
    else if (!inbox.add(bytes)) end(endpoint.failure('sent events faster than they were read'))
  })

  return {
    send(message) {
      const send = (): void => socket.send(JSON.stringify(message))
      if (socket.readyState === socket.CONNECTING) socket.addEventListener('open', send)
      else send()
    },
    next: () => inbox.next(),
    close: closed,
  }
}
