import { z } from 'zod'
import * as schema from '../protocol/schema.ts'
import { readRpcUrl } from './bitcoin-url.ts'

const mostFallbacks = 4

const reach = {
  rpc_url: z
    .string()
    .describe(
      "bitcoind's RPC address, which may have a path. Without a cookie file, write it as http://USER:PASSWORD@HOST:PORT. Write a % in the password as %25.",
    )
    .meta({ secret: true }),
  cookie_file: z
    .string()
    .trim()
    .min(1, 'must be the path of a file')
    .optional()
    .describe("The .cookie file in bitcoind's data folder. It is read again when bitcoind restarts.")
    .meta({ path: true }),
  zmq_url: z
    .string()
    .overwrite((url) =>
      url
        .trim()
        // bitcoind's own word for a socket file.
        .replace(/^unix:/i, 'ipc://')
        .replace(/^(tcp|ipc):/i, (scheme) => scheme.toLowerCase()),
    )
    .regex(/^(tcp:\/\/[^\s/]+:\d{1,5}|ipc:\/\/.+)$/, 'must be a ZMQ address, such as tcp://127.0.0.1:28332')
    .optional()
    .describe("bitcoind's zmqpubhashblock address. Without it, a new block waits for the next poll."),
}

type Reach = z.output<z.ZodObject<typeof reach>>

/** Makes a table's `rpc_url` a standard URL, or refuses it. No message quotes it. */
function checkReach({ value: table, issues }: z.core.ParsePayload<Reach>): void {
  const refuse = (key: keyof Reach, message: string): void =>
    void issues.push({ code: 'custom', input: undefined, path: [key], message })
  const url = readRpcUrl(table.rpc_url, table.cookie_file !== undefined)
  if (url === undefined) {
    const hint = ': percent-encode each / ? # and @ of its password, and each @ of its path'
    refuse('rpc_url', `must be an http:// or https:// URL${table.rpc_url.includes('@') ? hint : ''}`)
  } else if (table.cookie_file && new URL(url).username) {
    refuse('cookie_file', 'cannot be used with a user and password in rpc_url: keep one of the two')
  } else table.rpc_url = url
}

/** The `[bitcoin]` table: how to reach bitcoind. */
export const bitcoinConfig = z
  .strictObject({
    ...reach,
    timeout_seconds: schema
      .integer(1, 3600)
      .default(30)
      .describe('How long bitcoind may take over one call.'),
    fallback: z
      .array(
        z.strictObject(reach).check(checkReach),
        'must be a list: head each table [[bitcoin.fallback]], with two brackets',
      )
      .max(mostFallbacks, `must be at most ${mostFallbacks} bitcoinds`)
      .optional()
      .describe(
        'More bitcoinds of your own, each a [[bitcoin.fallback]] table with rpc_url, cookie_file and zmq_url. Transactions go to all. Another is followed when this one has failed, or had less work, for a minute.',
      ),
  })
  .check(checkReach)

/** The checked `[bitcoin]` table. */
export type BitcoinConfig = z.output<typeof bitcoinConfig>

/** Each bitcoind of the table, the first one first. Its name is its place in the config, and holds no secret. */
export function bitcoindsOf({
  fallback = [],
  ...first
}: BitcoinConfig): { name: string; config: BitcoinConfig }[] {
  const others = fallback.map((table, index) => ({
    name: `bitcoin.fallback.${index + 1}`,
    config: { ...table, timeout_seconds: first.timeout_seconds },
  }))
  return [{ name: 'bitcoin', config: first }, ...others]
}
