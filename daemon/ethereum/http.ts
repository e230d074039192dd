import { request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { EndpointError, RateLimitError, TimeoutError, UnusableError } from './errors.ts'

export { EndpointError, UnusableError }

/** What bounds every request to an endpoint. */
export interface Limits {
  timeoutMs: number
  signal?: AbortSignal
}

/** An endpoint's own words, made safe to log: one short line, without the parts of its URL that may be keys. */
export function quote(url: URL, words: unknown): string {
  const secrets = [url.username, url.password, ...url.pathname.split('/'), ...url.searchParams.values()]
  const text = secrets
    .filter((secret) => secret.length >= 4)
    .reduce((rest, secret) => rest.replaceAll(secret, '…'), typeof words === 'string' ? words : '')
  return JSON.stringify(text.slice(0, 160))
}

async function readBody(response: IncomingMessage, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response) {
    size += chunk.length
    if (size > maxBytes) throw new EndpointError(`sent an answer larger than ${maxBytes} bytes`)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks).toString()
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** Refuses an HTTP status that turns this node away, whatever it asked, in the endpoint's own words if it has any. */
function checkAdmitted(url: URL, { statusCode, headers }: IncomingMessage, json: unknown): void {
  const body = json as { message?: unknown; error?: { message?: unknown } } | null | undefined
  const words = body?.error?.message ?? body?.message
  const said = `HTTP ${statusCode}${typeof words === 'string' ? `: ${quote(url, words)}` : ''}`
  if (statusCode === 429) {
    const after = headers['retry-after'] ?? ''
    const retryAfterMs = Number(after) * 1000 || Date.parse(after) - Date.now()
    throw new RateLimitError(
      `is rate-limiting this node (${said})`,
      retryAfterMs > 0 ? retryAfterMs : undefined,
    )
  }
  if (statusCode === 402) throw new UnusableError(`says that this node's quota is used up (${said})`, 60_000)
  if (statusCode === 401 || statusCode === 403)
    throw new UnusableError(`refuses this node's credentials (${said})`)
}

/** A GET, or with `body` a POST, bounded in time and size. `json` is undefined if the answer is not JSON. */
export async function requestJson(
  url: URL,
  options: Limits & { maxBytes: number; body?: unknown },
): Promise<{ status: number; json: unknown }> {
  const body = options.body === undefined ? undefined : JSON.stringify(options.body)
  const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
    method: body ? 'POST' : 'GET',
    headers: { accept: 'application/json', ...(body && { 'content-type': 'application/json' }) },
    signal: options.signal,
  })
  let late = false
  // Over the whole exchange, so that an endpoint cannot hold us by dripping bytes.
  const timer = setTimeout(() => {
    late = true
    request.destroy()
  }, options.timeoutMs)
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      request.on('response', resolve).on('error', reject).end(body),
    )
    const json = parseJson(await readBody(response, options.maxBytes))
    checkAdmitted(url, response, json)
    return { status: response.statusCode as number, json }
  } catch (error) {
    if (error instanceof EndpointError) throw error
    if (late) throw new TimeoutError(`gave no answer within ${options.timeoutMs / 1000} s`)
    const { code } = error as { code?: string }
    // The server closed an idle connection just as we reused it. That connection is now gone, so this ends.
    if (code === 'ECONNRESET' && request.reusedSocket) return requestJson(url, options)
    throw new UnusableError(`is unreachable (${code ?? 'no connection'})`)
  } finally {
    clearTimeout(timer)
  }
}
