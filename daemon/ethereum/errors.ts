/** The ways in which an endpoint fails, and how each client and provider words them. */
import { Refusal } from '../../protocol/errors.ts'
import type { EthHex } from '../../protocol/units.ts'

/** An endpoint gave no usable answer. The message never holds the secret parts of its URL. */
export class EndpointError extends Refusal {
  constructor(message: string) {
    super('unavailable', message)
  }
}

/** An endpoint is of no use for any request just now: it is down, silent, limiting us, or on another chain. */
export class UnusableError extends EndpointError {
  /** How long the endpoint asked to be left alone. */
  readonly retryAfterMs?: number
  /** It has answered other requests meanwhile, so it is still worth asking for those. */
  servesOthers = false

  constructor(message: string, retryAfterMs?: number) {
    super(message)
    this.retryAfterMs = retryAfterMs
  }
}

/** The endpoint turned a request away unread, because too many came. The same request may be made again. */
export class RateLimitError extends UnusableError {}

/** The endpoint did not answer in time. */
export class TimeoutError extends UnusableError {}

/** The endpoint understood a call, and answered it with an error. */
export class RpcError extends EndpointError {
  /** JSON-RPC's error code. */
  readonly code: unknown
  /** What a reverted call returned. Undefined if this is no revert. */
  readonly revert?: EthHex

  constructor(message: string, code: unknown, revert?: EthHex) {
    super(message)
    this.code = code
    this.revert = revert
  }
}

/** JSON-RPC's error object. */
export interface ErrorReply {
  code?: unknown
  message: string
  data?: unknown
}

/** What a reverted call returned, or undefined if the error is no revert. Older Nethermind says so only in `data`. */
export function revertOf({ code, message, data }: ErrorReply): EthHex | undefined {
  const detail = typeof data === 'string' ? data : ''
  if (code !== 3 && !/revert/i.test(message) && !/^revert/i.test(detail)) return undefined
  return (/^(?:reverted )?(0x(?:[0-9a-f]{2})*)$/.exec(detail.toLowerCase())?.[1] ?? '0x') as EthHex
}

/** Whether an error is a rate limit. The code -32005 does not tell: it also stands for a range that is too wide. */
export function isRateLimit({ code, message }: ErrorReply): boolean {
  return (
    code === 429 ||
    /rate.?limit|too many requests|request (rate|limit|count)|compute units|credits limited|server is busy/i.test(
      message,
    )
  )
}

/** Whether a call failed without reverting. A stranger's contract can cause that, so it is not the endpoint's fault. */
export function isHalt({ message }: RpcError): boolean {
  return /out ?of ?gas|gas required exceeds|invalid ?(fe)?(opcode|jump)|(bad|invalid) ?instruction|stack ?(under|over)flow|evm error|vm execution error|stack limit|max call depth|write protection|out of bounds|could not be completed due to an exception/i.test(
    message,
  )
}

/** Whether a transaction was refused only because the pool has it. */
export function isAlreadyKnown({ message }: RpcError): boolean {
  return /already ?(known|imported)|\bknown transaction|existing txn? with same hash/i.test(message)
}

/** Whether a transaction was refused for its low price, as when the pool holds another with its nonce. */
export function isUnderpriced({ message }: RpcError): boolean {
  return /underpriced|fee ?too ?low|below (configured )?minimum|replacement ?not ?allowed|could not replace/i.test(
    message,
  )
}
