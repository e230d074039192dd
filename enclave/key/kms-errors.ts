/** What an error from KMS says about its request. */
import { messageOf, Refusal } from '../../protocol/errors.ts'

type SdkError = Error & { code?: string; $metadata?: { httpStatusCode?: number } }

/** CreateKey was sent, and may have left a key that is of no use. */
export class LostKeyError extends Refusal {}

const statusOf = (error: unknown): number => (error as SdkError).$metadata?.httpStatusCode ?? 0

/** KMS answered that it did nothing. After a fault of its own, or with no answer, it may have done the work. */
export function isRejection(error: unknown): boolean {
  return statusOf(error) >= 400 && statusOf(error) < 500
}

/** The same request may well succeed in a moment. */
export function isTransient(error: unknown): boolean {
  const { name, code = '' } = error as SdkError
  return statusOf(error) >= 500 || name === 'ThrottlingException' || ['ECONNRESET', 'EPIPE'].includes(code)
}

/** What KMS says while a new key, its state or its policy has not reached the server that was asked. */
export function isNotYetVisible(error: unknown): boolean {
  return /^(NotFound|(KMS)?InvalidState|AccessDenied)Exception$/.test((error as SdkError).name)
}

/** The refusal that the host is given. */
export function failureOf(operation: string, cause: unknown): Refusal {
  const why = `${(cause as SdkError).name}: ${messageOf(cause)}`
  return new Refusal('unavailable', `KMS ${operation} failed (${why})`, { cause })
}
