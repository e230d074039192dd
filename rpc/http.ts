import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Scope } from '../protocol/api/method.ts'
import { type Dispatcher, errorReply, type Observer, refusalOf } from './dispatcher.ts'
import { errorCodes, errorObjectOf } from './errors.ts'
import { type Gate, HttpRefusal, requireScope } from './gate.ts'
import { fixedLimits, type Limits } from './limits.ts'
import type { Turns } from './turns.ts'

/** What a GET is answered with. */
export interface Page {
  status?: number
  headers: OutgoingHttpHeaders
  body: string | Buffer
}

/** A path that answers GET. An `open` one needs no token on any node, so it may hold nothing private. */
export interface Route {
  scope: Scope | 'open'
  get(): Page | Promise<Page>
}

/** What both transports work with. */
export interface Parts {
  gate: Gate
  turns: Turns
  dispatcher: Dispatcher
  observer: Observer
  limits: Limits
}

const jsonType = { 'content-type': 'application/json' }
const preflight = {
  'access-control-allow-methods': 'GET, POST',
  'access-control-allow-headers': 'authorization, content-type',
  'access-control-max-age': '600',
}
const headersOfStatus: Record<number, OutgoingHttpHeaders> = {
  401: { 'www-authenticate': 'Bearer realm="bsad"' },
  405: { allow: 'GET, HEAD, POST, OPTIONS' },
  429: { 'retry-after': '1' },
}

/** The answer to a request that is refused as a whole. */
export function refusalPage(error: unknown, observer: Observer): Page & { status: number } {
  const refusal = refusalOf(error, observer)
  observer.answered(undefined, errorObjectOf(refusal).code)
  const status = refusal instanceof HttpRefusal ? refusal.status : 500
  return { status, headers: { ...jsonType, ...headersOfStatus[status] }, body: errorReply(refusal) }
}

/** Undefined if the caller hangs up. */
function readBody(
  request: IncomingMessage,
  response: ServerResponse,
  maxBytes: number,
): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const refuse = (): void =>
      reject(
        new HttpRefusal(413, errorCodes.limit, `the request is larger than the limit of ${maxBytes} bytes`),
      )
    if (Number(request.headers['content-length']) > maxBytes) return refuse()
    if (request.headers.expect !== undefined) response.writeContinue()
    const chunks: Buffer[] = []
    let size = 0
    request.on('data', (chunk: Buffer) => {
      if (size > maxBytes) return
      size += chunk.length
      if (size > maxBytes) refuse()
      else chunks.push(chunk)
    })
    request.on('end', () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)))
    request.on('error', () => resolve(undefined))
  })
}

/** Makes the handler of HTTP requests: JSON-RPC by POST to `/`, and the routes by GET. */
export function httpHandler(
  { gate, turns, dispatcher, observer, limits }: Parts,
  routes: Map<string, Route>,
): (request: IncomingMessage, response: ServerResponse) => Promise<void> {
  const inFlight = new WeakMap<object, number>()

  async function post(request: IncomingMessage, response: ServerResponse): Promise<Page> {
    const visitor = gate.admit(request)
    const maxBytes = visitor.grant
      ? limits.requestBytes
      : Math.min(limits.requestBytes, fixedLimits.publicRequestBytes)
    const bytes = await readBody(request, response, maxBytes)
    if (!bytes) return { status: 400, headers: {}, body: '' }
    const { socket } = request
    const { status, text = '' } = await dispatcher.answer(bytes, {
      visitor,
      prepaid: 1,
      gone: () => socket.destroyed,
    })
    return { status, headers: { ...(text && jsonType), ...headersOfStatus[status] }, body: text }
  }

  async function get(request: IncomingMessage, path: string): Promise<Page> {
    const route = routes.get(path)
    const visitor = gate.admit(request, { open: !route || route.scope === 'open' })
    if (!route) throw new HttpRefusal(404, errorCodes.notFound, 'there is no such path')
    if (route.scope !== 'open') requireScope(visitor, route.scope, path)
    await turns.take(!visitor.grant)
    return route.get()
  }

  function answer(request: IncomingMessage, response: ServerResponse): Page | Promise<Page> {
    gate.checkSource(request)
    const { method, url = '', headers } = request
    if (headers.origin !== undefined) response.setHeader('access-control-allow-origin', headers.origin)
    const [path = ''] = url.split('?', 1)
    if (method === 'POST' && path === '/') return post(request, response)
    if (method === 'GET' || method === 'HEAD') return get(request, path)
    if (method === 'OPTIONS') return { status: 204, headers: preflight, body: '' }
    throw new HttpRefusal(405, errorCodes.invalidRequest, 'JSON-RPC goes by POST to /')
  }

  return async (request, response) => {
    const { socket } = request
    const pipelined = (inFlight.get(socket) ?? 0) + 1
    if (pipelined > fixedLimits.inFlight) return void socket.destroy()
    inFlight.set(socket, pipelined)
    let page: Page
    try {
      page = await answer(request, response)
    } catch (error) {
      page = refusalPage(error, observer)
    }
    inFlight.set(socket, (inFlight.get(socket) ?? 1) - 1)
    const { status = 200, headers, body } = page
    response.writeHead(status, {
      ...headers,
      ...(status !== 204 && { 'content-length': Buffer.byteLength(body) }),
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
    })
    response.end(body)
    if (socket.writableLength === 0) return
    const unread = setTimeout(() => socket.destroy(), limits.timeoutMs).unref()
    response.once('close', () => clearTimeout(unread))
  }
}
