import { readFile } from 'node:fs/promises'
import * as http from 'node:http'
import { unescape as unescapeUrl } from 'node:querystring'
import type { BitcoinConfig } from '../../config/bitcoin.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'

/**
 * Connections per kind of work. Each kind queues apart, and the slow kinds together take three of
 * the four threads that bitcoind 28 has by default, so a short call never waits behind them.
 */
const laneSizes = { short: 4, bulk: 2, scan: 1 }
/** A kind of work: quick calls, blocks and large batches, or a scan of the UTXO set. */
export type Lane = keyof typeof laneSizes

/** The largest reply taken. A full block with every spent output, as JSON, stays well below it. */
const maxReplyBytes = 256 * 1024 * 1024
/** bitcoind drops a connection after 30 idle seconds, so we let go of it sooner. */
const idleMs = 15_000

/** bitcoind cannot be reached, or gave no usable answer. Trying again later may work. */
export class BitcoindUnavailableError extends Refusal {
  constructor(problem: string, options?: ErrorOptions) {
    super('unavailable', `bitcoind ${problem}`, options)
  }
}

interface Request {
  lane: Lane
  timeoutMs: number
  /** With no path, `body` is posted to the RPC endpoint. */
  path?: string
  body?: string
}

/** An HTTP reply. */
export interface Reply {
  status: number
  body: Buffer
}

/** An address under bitcoind's root, which a reverse proxy may have put at a path of its own. */
function below(url: URL, path: string): URL {
  const inner = new URL(url)
  inner.pathname = `${url.pathname.replace(/\/wallet\/.*$|\/+$/, '')}/${path}`
  return inner
}

/** Authenticated keep-alive HTTP to one bitcoind. */
export class Transport {
  readonly #url: URL
  readonly #cookieFile: string | undefined
  readonly #agents: Partial<Record<Lane, http.Agent>> = {}
  readonly #requests = new Set<http.ClientRequest>()
  #credentials: string | undefined
  #closed = false

  constructor(config: Pick<BitcoinConfig, 'rpc_url' | 'cookie_file'>, wallet?: string) {
    const url = new URL(config.rpc_url)
    if (url.username) this.#credentials = `${unescapeUrl(url.username)}:${unescapeUrl(url.password)}`
    url.username = ''
    url.password = ''
    this.#url = wallet === undefined ? url : below(url, `wallet/${encodeURIComponent(wallet)}`)
    this.#cookieFile = config.cookie_file
  }

  /** Sends a request. A refused cookie is read afresh, since bitcoind makes a new one at each start. */
  async send(request: Request): Promise<Reply> {
    const used = this.#credentials ?? (await this.#readCookie())
    const reply = await this.#exchange(request, used)
    if (reply.status !== 401) return reply
    const fresh = await this.#readCookie()
    return fresh === used ? reply : this.#exchange(request, fresh)
  }

  /** Fails every open request. */
  interrupt(reason: string): void {
    for (const request of this.#requests) request.destroy(new Error(reason))
  }

  /** Fails every open request, and every later one. */
  close(): void {
    this.#closed = true
    this.interrupt('the client was closed')
    for (const agent of Object.values(this.#agents)) agent.destroy()
  }

  async #readCookie(): Promise<string | undefined> {
    if (this.#cookieFile === undefined) return this.#credentials
    try {
      this.#credentials = (await readFile(this.#cookieFile, 'utf8')).trim()
      return this.#credentials
    } catch (cause) {
      throw new BitcoindUnavailableError(
        `is not running, or its cookie file cannot be read (${messageOf(cause)})`,
        { cause },
      )
    }
  }

  async #exchange(request: Request, auth: string | undefined): Promise<Reply> {
    const client = this.#url.protocol === 'https:' ? await import('node:https') : http
    if (this.#closed) throw new BitcoindUnavailableError('is no longer asked: the client was closed')
    const { lane, timeoutMs, path, body } = request
    this.#agents[lane] ??= new client.Agent({ keepAlive: true, maxSockets: laneSizes[lane], timeout: idleMs })
    const options = { agent: this.#agents[lane], auth, method: path ? 'GET' : 'POST' }
    const outgoing = client.request(path ? below(this.#url, path) : this.#url, options)
    let timer: NodeJS.Timeout | undefined
    let answered = false
    this.#requests.add(outgoing)
    try {
      return await new Promise<Reply>((resolve, reject) => {
        // The clock starts with the connection: time in our own queue is no fault of bitcoind's.
        outgoing.once('socket', () => {
          timer = setTimeout(() => reject(new Error(`no reply in ${timeoutMs / 1000} s`)), timeoutMs)
        })
        outgoing.on('error', reject)
        outgoing.once('response', (incoming) => {
          answered = true
          readReply(incoming).then(resolve, reject)
        })
        outgoing.end(body)
      })
    } catch (cause) {
      outgoing.destroy()
      const { code } = cause as { code?: string }
      const wasStale = outgoing.reusedSocket && !answered && (code === 'ECONNRESET' || code === 'EPIPE')
      if (wasStale) return this.#exchange(request, auth)
      throw new BitcoindUnavailableError(
        `at ${this.#url.origin} does not answer (${code ?? messageOf(cause)})`,
        { cause },
      )
    } finally {
      clearTimeout(timer)
      this.#requests.delete(outgoing)
    }
  }
}

function readReply(incoming: http.IncomingMessage): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    incoming.on('data', (chunk: Buffer) => {
      size += chunk.length
      if (size > maxReplyBytes) reject(new Error('the reply is too large'))
      else chunks.push(chunk)
    })
    incoming.on('error', reject)
    incoming.on('end', () => resolve({ status: incoming.statusCode ?? 0, body: Buffer.concat(chunks) }))
  })
}
