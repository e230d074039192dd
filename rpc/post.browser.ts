/** `post.ts` for a browser. */
import { concatBytes } from '@noble/hashes/utils.js'
import { InvalidInputError, Refusal } from '../protocol/errors.ts'
import type { Endpoint } from './endpoint.ts'

/** Posts JSON and reads the reply, within the endpoint's limits of time and size. */
export async function post(
  endpoint: Endpoint,
  body: string,
  signal: AbortSignal | undefined,
): Promise<{ status?: number; bytes: Uint8Array }> {
  const { url, headers, timeoutMs, maxReplyBytes } = endpoint
  if (url.username || url.password)
    throw new InvalidInputError("a browser takes no user name or password in a node's URL")
  const late = AbortSignal.timeout(timeoutMs)
  try {
    const response = await fetch(url, {
      method: 'POST',
      headers: { ...headers, 'content-type': 'application/json' },
      body,
      credentials: 'omit',
      redirect: 'manual',
      signal: AbortSignal.any(signal ? [signal, late] : [late]),
    })
    const reader = response.body?.getReader()
    const chunks: Uint8Array[] = []
    let size = 0
    for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
      size += chunk.value.length
      if (size > maxReplyBytes) {
        await reader?.cancel()
        throw endpoint.failure(`sent a reply larger than ${maxReplyBytes} bytes`)
      }
      chunks.push(chunk.value)
    }
    return { status: response.status, bytes: concatBytes(...chunks) }
  } catch (error) {
    if (error instanceof Refusal) throw error
    if (late.aborted) throw endpoint.failure(`gave no answer within ${timeoutMs / 1000} s`)
    // A browser tells a page nothing of a request that CORS stopped.
    throw endpoint.failure("is unreachable, or this page's origin is not in its rpc.allowed_origins", error)
  }
}
