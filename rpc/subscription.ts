import { z } from 'zod'
import { Refusal } from '../protocol/errors.ts'
import { type ClientOptions, Endpoint } from './endpoint.ts'
import { errorCodes, oneLine, RpcError } from './errors.ts'
import type { Stream } from './inbox.ts'
import { openStream } from './stream.ts'

/** Events in order, with no gap and no repeat, across lost connections and restarts of the node. */
export interface Subscription<Event> extends AsyncIterable<Event> {
  /** Resumes after the last event that was given. */
  readonly cursor: string
  /** Ends the iteration. So does leaving a `for await` loop. */
  close(): void
}

/** What to subscribe to. */
export interface SubscribeOptions<Name extends string> {
  /** That of the last event that was handled. By default, events start now. */
  cursor?: string
  names?: Name[]
  /** Hears of each lost connection and each failed try to get it back. */
  onInterrupt?(cause: Refusal): void
}

const firstRetryMs = 100
const maxRetryMs = 10_000
const accepted = z.object({ cursor: z.string() })
const farewell = z.object({ error: z.object({ code: z.int(), message: z.string() }) })

/** Waiting mends an outage or a rate limit. It does not mend a token or a cursor. */
function isPassing(error: unknown): error is Refusal {
  if (!(error instanceof RpcError)) return error instanceof Refusal
  return error.code === errorCodes.unavailable || error.code === errorCodes.limit
}

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted()
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      clearTimeout(timer)
      reject(signal.reason)
    }
    const timer = setTimeout(() => resolve(signal.removeEventListener('abort', abort)), ms)
    signal.addEventListener('abort', abort, { once: true })
  })
}

/** Subscribes over a WebSocket of its own. It resolves once the node has accepted, so state read afterwards misses nothing. */
export async function subscribe<Event extends { cursor: string }>(
  options: ClientOptions,
  schema: z.ZodType<Event>,
  { names, onInterrupt, cursor: from }: SubscribeOptions<string>,
): Promise<Subscription<Event>> {
  const endpoint = new Endpoint(options)
  const notification = z.object({ event: schema })
  const closing = new AbortController()
  let stream: Stream | undefined

  function close(): void {
    closing.abort()
    stream?.close()
    options.signal?.removeEventListener('abort', close)
  }

  async function open(cursor: string | undefined): Promise<string> {
    stream = await openStream(endpoint)
    if (closing.signal.aborted || options.signal?.aborted) close()
    const late = setTimeout(stream.close, endpoint.timeoutMs)
    try {
      stream.send({ jsonrpc: '2.0', id: 1, method: 'events.subscribe', params: { cursor, names } })
      const reply = await stream.next()
      return endpoint.check(accepted, 'result' in reply ? reply.result : undefined, 'events.subscribe').cursor
    } finally {
      clearTimeout(late)
    }
  }

  async function nextEvent(): Promise<Event> {
    for (;;) {
      const message = await (stream as Stream).next()
      if (!('method' in message)) continue
      const { method, params } = message
      if (method === 'events.event') return endpoint.check(notification, params, method).event
      if (method !== 'events.ended') continue
      const { code, message: why } = endpoint.check(farewell, params, method).error
      throw new RpcError(code, oneLine(why))
    }
  }

  async function* events(): AsyncGenerator<Event> {
    try {
      for (let waitMs = 0; !closing.signal.aborted; ) {
        try {
          if (waitMs > 0) {
            await sleep(waitMs, closing.signal)
            await open(cursor)
            waitMs = 0
          }
          const event = await nextEvent()
          cursor = event.cursor
          yield event
        } catch (error) {
          if (closing.signal.aborted) return
          if (!isPassing(error)) throw error
          stream?.close()
          onInterrupt?.(error)
          waitMs = Math.min(2 * waitMs || firstRetryMs, maxRetryMs)
        }
      }
    } finally {
      close()
    }
  }

  options.signal?.addEventListener('abort', close)
  let cursor = await open(from).catch((error) => {
    close()
    throw error
  })
  const iterator = events()
  return {
    get cursor() {
      return cursor
    },
    close,
    [Symbol.asyncIterator]: () => iterator,
  }
}
