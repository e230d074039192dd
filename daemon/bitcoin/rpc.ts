import type { BitcoinConfig } from '../../config/bitcoin.ts'
import { headerBytes, headerOf } from '../../protocol/bitcoin/block.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Hex, Sats } from '../../protocol/units.ts'
import { BitcoindUnavailableError, type Lane, type Reply, Transport } from './transport.ts'

/** The error codes of bitcoind that we act on. */
export const rpcCodes = {
  /** Among others: the block was pruned. */
  misc: -1,
  /** No such transaction or block. */
  notFound: -5,
  invalidParameter: -8,
  warmingUp: -28,
  noSuchMethod: -32601,
  internal: -32603,
  /** Ours, for HTTP 403: `rpcwhitelist` refuses a method with no JSON-RPC error. */
  forbidden: 403,
} as const

/** bitcoind understood a call and said no. */
export class BitcoindError extends Refusal {
  readonly code: number
  /** bitcoind's own words. */
  readonly reason: string

  constructor(method: string, error: { code: number; message: string }) {
    const kind = error.code === rpcCodes.forbidden ? 'unavailable' : 'conflict'
    super(kind, `bitcoind refused ${method}: ${messageOf(error.message)} (code ${error.code})`)
    this.code = error.code
    this.reason = error.message
  }
}

/**
 * Whether bitcoind lacks a block of its own chain, or that block's undo data. It says "not available (pruned
 * data)" of one that it has pruned. Of one below an assumeutxo snapshot, version 28 says "not found on disk" and later
 * ones "not available (not fully downloaded)". One from `getblockfrompeer` has no undo data, which "can't be read".
 */
export function isMissingBlock(error: unknown): error is BitcoindError {
  if (!(error instanceof BitcoindError)) return false
  if (error.code === rpcCodes.internal) return /data expected but can't be read/.test(error.reason)
  return error.code === rpcCodes.misc && /not available|not found on disk|read undo data/i.test(error.reason)
}

/** A method and its parameters, by position or by name. */
export type RpcCall = [method: string, params?: unknown[] | Record<string, unknown>]

/** For a call that is not short. */
export interface CallOptions {
  lane?: Lane
  timeoutMs?: number
}

/** A client of bitcoind. An outage, a timeout, a full work queue or a garbled reply is an `unavailable` refusal. */
export interface BitcoindRpc {
  /** Throws a {@link BitcoindError} if bitcoind refuses the call. */
  call<Result>(method: string, params?: RpcCall[1], options?: CallOptions): Promise<Result>
  /** Many calls in one request, run in order. Each gives its result or its error. */
  batch<Result>(calls: RpcCall[], options?: CallOptions): Promise<(Result | BitcoindError)[]>
  /** A block's bytes: over REST where bitcoind offers it, else as hex. */
  block(hash: Hex): Promise<Buffer>
  close(): void
}

/** An amount as bitcoind writes it. Exact: a double holds every amount of bitcoin to eight places. */
export function satsOf(bitcoins: number): Sats {
  return Math.round(bitcoins * 1e8)
}

/** A batch's results, or its first error. */
export function allResults<Result>(results: (Result | BitcoindError)[]): Result[] {
  for (const result of results) if (result instanceof BitcoindError) throw result
  return results as Result[]
}

const statusProblems: Record<number, string> = {
  401: 'refuses our credentials: check its cookie_file, or the user and password in its rpc_url, where a % is percent-encoded as %25',
  503: 'is busy or stopping (HTTP 503): if this lasts, raise its rpcworkqueue',
}

const forbidden = {
  error: { code: rpcCodes.forbidden, message: 'its rpcwhitelist or rpcallowip forbids the call' },
}

function parseReply({ status, body }: Reply): unknown {
  if (status === 403) return forbidden
  const problem = statusProblems[status]
  if (problem) throw new BitcoindUnavailableError(problem)
  try {
    return JSON.parse(body.toString())
  } catch {
    throw new BitcoindUnavailableError(`gave a reply that is not JSON (HTTP ${status})`)
  }
}

function outcomeOf<Result>(method: string, answer: unknown): Result | BitcoindError {
  const { result, error } = (answer ?? {}) as { result?: Result; error?: { code: number; message: string } }
  if (error?.code === rpcCodes.warmingUp)
    throw new BitcoindUnavailableError(`is starting (${messageOf(error.message)})`)
  if (typeof error?.code === 'number') return new BitcoindError(method, error)
  if (result === undefined) throw new BitcoindUnavailableError(`gave no JSON-RPC answer to ${method}`)
  return result
}

const isBlock = (bytes: Buffer, hash: Hex): boolean =>
  bytes.length > headerBytes && headerOf(bytes).hash === hash

/** How long hex is used before REST is tried again, since bitcoind may have restarted with it. */
const restRetryMs = 600_000
const resultOpening = '{"result":"'

/** A client with connections of its own. */
export interface BitcoindClient extends BitcoindRpc {
  /** Fails the calls that are open. Later ones are made as usual. */
  interrupt(reason: string): void
}

/** Makes a client, of one wallet if that is named. Nothing is opened until the first call. */
export function createBitcoindRpc(
  config: BitcoinConfig,
  { wallet }: { wallet?: string } = {},
): BitcoindClient {
  const transport = new Transport(config, wallet)
  const usualMs = config.timeout_seconds * 1000
  let restFrom = 0

  const post = (
    payload: unknown,
    { lane = 'short', timeoutMs = usualMs }: CallOptions = {},
  ): Promise<Reply> => transport.send({ lane, timeoutMs, body: JSON.stringify(payload) })

  async function hexBlock(hash: Hex): Promise<Buffer> {
    const reply = await post({ id: 0, method: 'getblock', params: [hash, 0] }, { lane: 'bulk' })
    // Megabytes of hex need no JSON parser when the reply has bitcoind's usual form.
    const plain = reply.body.toString('latin1', 0, resultOpening.length) === resultOpening
    const hex = plain
      ? reply.body.toString('latin1', resultOpening.length, reply.body.indexOf('"', resultOpening.length))
      : outcomeOf<Hex>('getblock', parseReply(reply))
    if (hex instanceof BitcoindError) throw hex
    const block = Buffer.from(String(hex), 'hex')
    if (!isBlock(block, hash)) throw new BitcoindUnavailableError(`gave other bytes for block ${hash}`)
    return block
  }

  async function download(hash: Hex): Promise<Buffer> {
    if (Date.now() < restFrom) return hexBlock(hash)
    const reply = await transport.send({ lane: 'bulk', timeoutMs: usualMs, path: `rest/block/${hash}.bin` })
    if (reply.status === 200 && isBlock(reply.body, hash)) return reply.body
    // If RPC has the block that REST had not, REST is off; if not, its error says why.
    const block = await hexBlock(hash)
    if (reply.status !== 503) restFrom = Date.now() + restRetryMs
    return block
  }

  async function batch<Result>(calls: RpcCall[], options?: CallOptions): Promise<(Result | BitcoindError)[]> {
    if (calls.length === 0) return []
    const payload = calls.map(([method, params = []], id) => ({ id, method, params }))
    const answers = parseReply(await post(payload, options))
    if (answers === forbidden) {
      // One forbidden method fails the whole request, so the others are asked apart, in their order.
      const turn = calls.findIndex(([method]) => method !== calls[0]?.[0])
      if (turn < 0) return calls.map(([method]) => new BitcoindError(method, forbidden.error))
      const first = await batch<Result>(calls.slice(0, turn), options)
      return [...first, ...(await batch<Result>(calls.slice(turn), options))]
    }
    if (!Array.isArray(answers) || answers.length !== calls.length)
      throw new BitcoindUnavailableError('gave no JSON-RPC answer to a batch')
    const byId = new Map(answers.map((answer) => [answer?.id, answer]))
    return calls.map(([method], id) => outcomeOf<Result>(method, byId.get(id)))
  }

  return {
    async call<Result>(method: string, params: RpcCall[1] = [], options?: CallOptions) {
      const outcome = outcomeOf<Result>(method, parseReply(await post({ id: 0, method, params }, options)))
      if (outcome instanceof BitcoindError) throw outcome
      return outcome
    },
    batch,
    interrupt: (reason) => transport.interrupt(reason),
    block: download,
    close: () => transport.close(),
  }
}
