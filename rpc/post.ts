/** One HTTP exchange with a node. A browser gets `post.browser.ts`. */
import { request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { Refusal } from '../protocol/errors.ts'
import type { Endpoint } from './endpoint.ts'

/** Posts JSON and reads the reply, within the endpoint's limits of time and size. */
export async function post(
  endpoint: Endpoint,
  body: string,
  signal: AbortSignal | undefined,
): Promise<{ status?: number; bytes: Uint8Array }> {
  const { url, headers, tls, timeoutMs, maxReplyBytes } = endpoint
  const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
    ...tls,
    method: 'POST',
    headers: { ...headers, 'content-type': 'application/json' },
    signal,
  })
  let late = false
  // Over the whole exchange, so that a node cannot hold us by dripping bytes.
  const timer = setTimeout(() => {
    late = true
    request.destroy()
  }, timeoutMs)
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      request.on('response', resolve).on('error', reject).end(body),
    )
    const chunks: Buffer[] = []
    let size = 0
    for await (const chunk of response) {
      size += chunk.length
      if (size > maxReplyBytes) throw endpoint.failure(`sent a reply larger than ${maxReplyBytes} bytes`)
      chunks.push(chunk)
    }
    return { status: response.statusCode, bytes: Buffer.concat(chunks) }
  } catch (error) {
    if (error instanceof Refusal) throw error
    // Never sent again: the node may have acted on it, and the call may move money.
    throw late ? endpoint.failure(`gave no answer within ${timeoutMs / 1000} s`) : endpoint.unreachable(error)
  } finally {
    clearTimeout(timer)
  }
}
