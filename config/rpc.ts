import { isIP } from 'node:net'
import { join } from 'node:path'
import { z } from 'zod'
import { authorityOf, isLoopback } from '../protocol/api/loopback.ts'
import { scopes } from '../protocol/api/method.ts'
import * as schema from '../protocol/schema.ts'
import { stripSpace } from '../protocol/text.ts'

/** A bearer token: long enough not to be guessed, and fit for a header. */
export const tokenSchema = z
  .string()
  .overwrite(stripSpace)
  .regex(
    /^[\w.~+/=-]{32,256}$/,
    'must be 32 to 256 characters of hex or base64: make one with `openssl rand -hex 32`',
  )

const file = z.string().min(1, 'must be the path of a file').optional()
const lowerCase = z.string().overwrite((text) => stripSpace(text).toLowerCase())
const ipAddress = lowerCase.overwrite((text) => text.replace(/^\[(.*)\]$/, '$1'))

const token = z
  .strictObject({
    scope: z.enum(scopes).describe('What it may call: public, read, wallet or admin.'),
    token_file: file.describe('A file that holds the token.').meta({ path: true }),
    token: tokenSchema
      .optional()
      .describe('The token itself. Give it as BSAD_RPC__TOKENS__NAME__TOKEN rather than here.')
      .meta({ secret: true }),
  })
  .refine(
    (entry) => (entry.token === undefined) !== (entry.token_file === undefined),
    'needs one of token_file and token',
  )

const origin = lowerCase
  .overwrite((text) => text.replace(/\/$/, ''))
  .regex(
    /^[a-z][a-z\d+.-]*:\/\/[^/*?#@]+$/,
    'must be an origin with no path, such as https://wallet.example.com',
  )
  .overwrite((text) => (/^https?:/.test(text) && URL.canParse(text) ? new URL(text).origin : text))

const fields = z.strictObject({
  host: ipAddress
    .overwrite((text) => (text === 'localhost' ? '127.0.0.1' : text))
    .refine((text) => isIP(text) !== 0, 'must be an IP address with no port, such as 127.0.0.1')
    .default('127.0.0.1')
    .describe('The address to listen on. Any but loopback needs TLS.'),
  port: schema
    .integer(1, 65_535)
    .default(8723)
    .describe('The port of JSON-RPC, the metrics and the status page.'),
  allow_public: z
    .boolean()
    .default(false)
    .describe("Lets callers with no token use the public scope. A TO's ceremony and an AO's status need it."),
  tokens: z
    .record(z.string().regex(/^[\w-]{1,64}$/, 'must be letters, digits, _ and -'), token)
    .default({})
    .describe(
      'Tokens besides the cookie, by name, such as { wallet = { scope = "wallet", token_file = "wallet.token" } }.',
    ),
  tls_cert_file: file
    .describe('A certificate chain in PEM. With its key, it turns TLS on.')
    .meta({ path: true }),
  tls_key_file: file.describe("The certificate's private key, in PEM.").meta({ path: true }),
  allow_cleartext_tokens: z
    .boolean()
    .default(false)
    .describe('Listens off loopback with no TLS. Only for a network that is itself private.'),
  allowed_hosts: z
    .array(lowerCase.regex(/^[a-z\d_]([a-z\d_.-]*[a-z\d])?$/, 'must be a host name with no scheme or port'))
    .default([])
    .describe('The DNS names by which this node is reached. IP addresses and localhost always pass.'),
  allowed_origins: z.array(origin).default([]).describe('The web origins whose pages may call this node.'),
  trusted_proxies: z
    .array(ipAddress.refine((text) => isIP(text) !== 0, 'must be an IP address'))
    .default([])
    .describe("Reverse proxies whose X-Forwarded-For gives the caller's address."),
  max_request_bytes: schema
    .integer(1024, 16 * 1024 * 1024)
    .default(4 * 1024 * 1024)
    .describe('The largest request or WebSocket message. With no token it is at most 256 KiB.'),
  max_batch: schema.integer(1, 1000).default(100).describe('The most calls in one batch.'),
  max_connections: schema
    .integer(8, 65_536)
    .default(256)
    .describe(
      'The most connections from loopback, and again from elsewhere, where one address gets an eighth.',
    ),
  timeout_seconds: z
    .number()
    .min(0.1)
    .max(600)
    .default(10)
    .describe('How long a caller may take to send a request, or to read what it is sent.'),
  public_calls_per_second: schema
    .integer(1, 1_000_000)
    .default(50)
    .describe('The rate for each address that shows no token.'),
  token_calls_per_second: schema.integer(1, 1_000_000).default(20_000).describe('The rate for each token.'),
})

/** The `[rpc]` table. */
export const rpcConfig = fields
  .refine((table) => !table.tls_cert_file === !table.tls_key_file, {
    path: ['tls_cert_file'],
    error: 'goes with tls_key_file: give both or neither',
  })
  .refine((table) => isLoopback(table.host) || table.tls_cert_file || table.allow_cleartext_tokens, {
    path: ['host'],
    error:
      'is not loopback, so tokens would cross the network in the clear: set tls_cert_file and tls_key_file, or allow_cleartext_tokens',
  })
  .describe('What the daemon serves: JSON-RPC, metrics, health and the status page.')

/** The `[rpc]` table, checked. */
export type RpcConfig = z.output<typeof rpcConfig>

/** Where a node is reached from its own machine. */
export function localUrlOf(config: RpcConfig): string {
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[config.host] ?? config.host
  return `${config.tls_cert_file ? 'https' : 'http'}://${authorityOf(host, config.port)}`
}

/** The file in a data folder that holds the admin token, and nothing else. */
export function cookieFileOf(dataDir: string): string {
  return join(dataDir, 'rpc.cookie')
}
