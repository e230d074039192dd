import type { Command } from 'commander'
import { readText } from '../config/files.ts'
import { cookieFileOf, localUrlOf } from '../config/rpc.ts'
import { InvalidInputError, messageOf } from '../protocol/errors.ts'
import { type Client, createClient } from '../rpc/client.ts'
import type { ClientOptions } from '../rpc/endpoint.ts'
import { configOf } from './config-option.ts'

/** The options that {@link withConnection} adds. */
export interface ConnectionFlags {
  config?: string
  url?: string
  tokenFile?: string
  certFile?: string
  allowCleartextToken?: boolean
}

/** Adds the options that say which node to talk to. No flag takes a token: other users can read a process's arguments. */
export function withConnection(command: Command): Command {
  return command
    .option(
      '-c, --config <file>',
      "the node's config, which gives its address and cookie (default: $BSAD_CONFIG, or bsad.toml)",
    )
    .option('--url <url>', "the node's address, in place of a config")
    .option('--token-file <file>', 'a file that holds the token (default: $BSAD_TOKEN, or the cookie)')
    .option(
      '--cert-file <file>',
      "the node's TLS certificate or its issuer's, if the system does not trust it",
    )
    .option('--allow-cleartext-token', 'send the token over plain HTTP to a host that is not loopback')
}

async function readCookie(dataDir: string): Promise<string> {
  try {
    return await readText(cookieFileOf(dataDir))
  } catch (cause) {
    throw new InvalidInputError(
      `${messageOf(cause)}: start the node with \`bsad run\`, or give --token-file`,
      { cause },
    )
  }
}

/** Where the flags lead, and with what token. The cookie goes only to the address in its own config. */
async function resolveConnection(flags: ConnectionFlags): Promise<ClientOptions> {
  const { url, allowCleartextToken } = flags
  const token = flags.tokenFile ? await readText(flags.tokenFile) : process.env.BSAD_TOKEN || undefined
  const certificate = flags.certFile ? await readText(flags.certFile) : undefined
  if (url !== undefined) return { url, token, certificate, allowCleartextToken }
  const { rpc, data_dir } = await configOf({ config: flags.config })
  return {
    url: localUrlOf(rpc),
    token: token ?? (await readCookie(data_dir)),
    certificate: certificate ?? (rpc.tls_cert_file && (await readText(rpc.tls_cert_file))),
    allowCleartextToken: rpc.allow_cleartext_tokens,
  }
}

/** A client of the node that the flags name. */
export async function connect(
  flags: ConnectionFlags,
  options?: Pick<ClientOptions, 'timeoutMs' | 'signal'>,
): Promise<Client> {
  return createClient({ ...(await resolveConnection(flags)), ...options })
}
