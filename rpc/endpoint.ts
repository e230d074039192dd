import { z } from 'zod'
import { isLoopback } from '../protocol/api/loopback.ts'
import { InvalidInputError, messageOf, Refusal } from '../protocol/errors.ts'
import { parse } from '../protocol/schema.ts'
import { stripSpace } from '../protocol/text.ts'
import { oneLine, RpcError } from './errors.ts'
import { parseJson } from './json.ts'
import { trusting } from './trust.ts'

/** How to reach a node. */
export interface ClientOptions {
  url: string
  token?: string
  /** In PEM: the node's own certificate or its issuer's, trusted in place of the system's roots. Not in a browser. */
  certificate?: string
  /** Sends the token over plain HTTP to a host that is not loopback. */
  allowCleartextToken?: boolean
  /** For the whole of one call. The default is 30 s. */
  timeoutMs?: number
  /** The default is 8 MiB. */
  maxReplyBytes?: number
  /** Ends the calls in progress. */
  signal?: AbortSignal
}

const maxReplyDepth = 64

const message = z.union([
  z.object({ id: z.unknown(), error: z.object({ code: z.int(), message: z.string() }) }),
  z.object({ jsonrpc: z.literal('2.0'), id: z.number(), result: z.unknown() }),
  z.object({ jsonrpc: z.literal('2.0'), method: z.string(), params: z.unknown() }),
])

/** A node as its client sees it, over either transport. The node may be hostile, so nothing that it says is taken unchecked. */
export class Endpoint {
  readonly url: URL
  readonly headers: Record<string, string>
  readonly tls: object
  readonly timeoutMs: number
  readonly maxReplyBytes: number
  readonly #token: string | undefined

  constructor(options: ClientOptions) {
    const url = stripSpace(options.url)
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw new InvalidInputError("a node's URL must be an http:// or https:// one")
    this.url = new URL(url)
    this.#token = stripSpace(options.token ?? '') || undefined
    if (this.#token && !/^[\x21-\x7e]+$/.test(this.#token))
      throw new InvalidInputError('the token has characters that no token has')
    const exposed = this.url.protocol === 'http:' && !isLoopback(this.url.hostname)
    if (exposed && (this.#token || this.url.password) && !options.allowCleartextToken)
      throw new InvalidInputError(
        `a token would cross the network to ${this.url.origin} in the clear: use https`,
      )
    this.headers = this.#token ? { authorization: `Bearer ${this.#token}` } : {}
    this.tls = options.certificate === undefined ? {} : trusting(options.certificate)
    this.timeoutMs = options.timeoutMs ?? 30_000
    this.maxReplyBytes = options.maxReplyBytes ?? 8 * 1024 * 1024
  }

  /** Says that the node gave no usable answer. Only its origin is named: the rest of a URL may be secret. */
  failure(what: string, cause?: unknown): Refusal {
    return new Refusal('unavailable', `${this.url.origin} ${what}`, { cause })
  }

  /** Explains an error of the connection. */
  unreachable(error: unknown): Refusal {
    return this.failure(`is unreachable (${(error as { code?: string }).code ?? 'no connection'})`, error)
  }

  /** Reads a result or a notification, and throws an error reply as its refusal. */
  read(
    bytes: Uint8Array,
    context = '',
  ): { id: number; result: unknown } | { method: string; params: unknown } {
    let reply: z.output<typeof message>
    try {
      reply = message.parse(parseJson(bytes, maxReplyDepth))
    } catch (cause) {
      throw this.failure(`did not answer in JSON-RPC${context}`, cause)
    }
    if (!('error' in reply)) return reply
    throw new RpcError(reply.error.code, this.#quote(reply.error.message))
  }

  /** Holds what the node sent against its schema. */
  check<Schema extends z.ZodType>(schema: Schema, value: unknown, method: string): z.output<Schema> {
    try {
      return parse(schema, value, method)
    } catch (cause) {
      throw this.failure(`gave a malformed answer to ${this.#quote(messageOf(cause))}`, cause)
    }
  }

  #quote(words: string): string {
    const { password, pathname, searchParams } = this.url
    const secrets = [this.#token ?? '', password, ...pathname.split('/'), ...searchParams.values()]
    return oneLine(
      secrets.reduce((text, secret) => (secret.length < 8 ? text : text.replaceAll(secret, '…')), words),
    )
  }
}
