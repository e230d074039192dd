import { readFile } from 'node:fs/promises'
import { type AwsCredentials, awsCredentialsSchema } from '../../../protocol/enclave/kms.ts'
import { InvalidInputError, messageOf, Refusal } from '../../../protocol/errors.ts'
import * as schema from '../../../protocol/schema.ts'
import { decodeText } from '../../../protocol/text.ts'
import type { RelayConfig } from '../config.ts'

/** AWS's names for the three values, in its files and, in upper case, in the environment. */
type Named = Partial<Record<'aws_access_key_id' | 'aws_secret_access_key' | 'aws_session_token', string>>

async function readProfile(path: string, profile: string): Promise<Named> {
  const bytes = await readFile(path).catch((cause) => {
    throw new Refusal('unavailable', `cannot read ${path}: ${messageOf(cause)}`, { cause })
  })
  const values = new Map<string, string>()
  let section: string | undefined
  for (const line of decodeText(bytes, path).split('\n')) {
    section = /^\s*\[\s*(?:profile\s+)?(.*?)\s*\]/.exec(line)?.[1] ?? section
    const [, name, value] = /^\s*(\w+)\s*=\s*["']?([^\s"']+)/.exec(line) ?? []
    if (section === profile && name && value) values.set(name.toLowerCase(), value)
  }
  if (values.size === 0) throw new InvalidInputError(`${path} has no profile ${JSON.stringify(profile)}`)
  return Object.fromEntries(values)
}

async function find(config: RelayConfig, env: NodeJS.ProcessEnv): Promise<[where: string, Named]> {
  const file = config.aws_credentials_file
  if (config.aws_access_key_id) return ['the config', config]
  if (file) return [file, await readProfile(file, config.aws_profile)]
  if (!env.AWS_ACCESS_KEY_ID) {
    throw new InvalidInputError(
      'there are no AWS credentials: set aws_access_key_id or aws_credentials_file, or AWS_ACCESS_KEY_ID in the environment',
    )
  }
  return [
    'the environment',
    {
      aws_access_key_id: env.AWS_ACCESS_KEY_ID.trim(),
      aws_secret_access_key: env.AWS_SECRET_ACCESS_KEY?.trim(),
      aws_session_token: env.AWS_SESSION_TOKEN?.trim(),
    },
  ]
}

/** KMS quotes a request that it rejects, so credentials are cut from its errors. */
export function withoutSecrets(message: string, credentials: AwsCredentials): string {
  return Object.values(credentials)
    .sort((a, b) => b.length - a.length)
    .reduce((text, secret) => text.replaceAll(secret, '[hidden]'), message)
}

/**
 * Runs `use` with the credentials of the config, else of its credentials file, else of the environment. They are
 * read anew each time, since temporary ones expire. They are cut from its errors.
 */
export async function withCredentials<Value>(
  config: RelayConfig,
  use: (credentials: AwsCredentials) => Promise<Value>,
  env = process.env,
): Promise<Value> {
  const [where, named] = await find(config, env)
  const credentials = schema.parse(
    awsCredentialsSchema,
    {
      accessKeyId: named.aws_access_key_id,
      secretAccessKey: named.aws_secret_access_key,
      ...(named.aws_session_token && { sessionToken: named.aws_session_token }),
    },
    `the AWS credentials in ${where}`,
  )
  try {
    return await use(credentials)
  } catch (error) {
    const message = withoutSecrets(messageOf(error), credentials)
    throw new Refusal(error instanceof Refusal ? error.kind : 'unavailable', message)
  }
}
