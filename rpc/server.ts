import { once } from 'node:events'
import { createServer as createHttpServer, type Server as HttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import type { AddressInfo, Socket } from 'node:net'
import { authorityOf } from '../protocol/api/loopback.ts'
import { InvalidInputError, messageOf, Refusal } from '../protocol/errors.ts'
import { Dispatcher, type Method, type Observer, serve } from './dispatcher.ts'
import { errorCodes } from './errors.ts'
import { type Access, Gate } from './gate.ts'
import { httpHandler, type Route } from './http.ts'
import type { Limits } from './limits.ts'
import { discover, session } from './methods.ts'
import { openRpcOf } from './openrpc.ts'
import { socketHandler } from './socket.ts'
import { type Grant, sessionOf } from './tokens.ts'
import type { Turns } from './turns.ts'

/** What a server is made of. */
interface ServerOptions {
  host: string
  port: number
  /** In PEM. */
  tls?: { cert: string; key: string }
  access: Access
  limits: Limits
  methods: Method[]
  routes: Map<string, Route>
  /** Shared with handlers that split their work. */
  turns: Turns
  observer: Observer
  version: string
}

/** A listening server. */
export interface Server {
  url: string
  /** Lets the calls in progress finish, briefly, and closes every connection. */
  stop(): Promise<void>
}

const graceMs = 1000

function withOwnMethods({ methods, version }: ServerOptions): Method[] {
  const documents = new Map<boolean, ReturnType<typeof openRpcOf>>()
  const all: Method[] = [
    serve(discover, (_, { scope }) => {
      const whole = scope !== 'public'
      const specs = all.map(({ spec }) => spec).filter((spec) => whole || spec.scope === 'public')
      const document = documents.get(whole) ?? openRpcOf(specs, version)
      documents.set(whole, document)
      return document
    }),
    serve(session, ({ hours }, _, connection) => {
      // The read scope comes only with a grant.
      const grant = connection.grant as Grant
      const expiry = Math.min(
        Math.floor(Date.now() / 1000) + hours * 3600,
        grant.expiry ?? Number.POSITIVE_INFINITY,
      )
      return { token: sessionOf(grant.token, expiry), expiry }
    }),
    ...methods,
  ]
  return all
}

function createServer({ tls, limits }: ServerOptions): HttpServer {
  const timeoutMs = Math.ceil(limits.timeoutMs)
  const options = {
    headersTimeout: timeoutMs,
    requestTimeout: timeoutMs,
    connectionsCheckingInterval: Math.ceil(Math.min(timeoutMs / 4, 1000)),
    // Longer than clients keep an idle connection, so that it is they who close it.
    keepAliveTimeout: 30_000,
  }
  if (!tls) return createHttpServer(options)
  try {
    return createHttpsServer({ ...options, ...tls, handshakeTimeout: timeoutMs })
  } catch (cause) {
    throw new InvalidInputError(`the TLS certificate and key cannot be used: ${messageOf(cause)}`, { cause })
  }
}

/** Serves JSON-RPC over HTTP and WebSocket, and the routes, on one port. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const { host, port, limits, turns, observer } = options
  const gate = new Gate(options.access, limits)
  const dispatcher = new Dispatcher(withOwnMethods(options), {
    gate,
    turns,
    observer,
    maxBatch: limits.batch,
  })
  const parts = { gate, turns, dispatcher, observer, limits }
  const onRequest = httpHandler(parts, options.routes)
  const sockets = socketHandler(parts)
  const connections = new Set<Socket>()

  const server = createServer(options)
    .on('request', onRequest)
    .on('checkContinue', onRequest)
    .on('upgrade', sockets.upgrade)
    .on('connection', (socket: Socket) => {
      if (!gate.accept(socket)) {
        observer.answered(undefined, errorCodes.limit)
        return void socket.destroy()
      }
      connections.add(socket)
      socket.once('close', () => connections.delete(socket))
    })
  try {
    await once(server.listen(port, host), 'listening')
  } catch (cause) {
    const why = (cause as { code?: string }).code === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause)
    throw new Refusal('unavailable', `cannot listen on ${authorityOf(host, port)}: ${why}`, { cause })
  }
  server.on('error', (error) => observer.failed(error))

  return {
    url: `${options.tls ? 'https' : 'http'}://${authorityOf(host, (server.address() as AddressInfo).port)}`,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve))
      await sockets.close()
      const deadline = performance.now() + graceMs
      const sweep = setInterval(() => {
        server.closeIdleConnections()
        if (performance.now() > deadline) for (const socket of connections) socket.destroy()
      }, 10)
      await closed
      clearInterval(sweep)
    },
  }
}
