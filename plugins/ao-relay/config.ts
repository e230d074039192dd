import { z } from 'zod'
import { awsAccountSchema, awsCredentialsSchema, kmsRegionSchema } from '../../protocol/enclave/kms.ts'
import * as schema from '../../protocol/schema.ts'

const path = z.string().min(1)
const credential = (name: keyof typeof awsCredentialsSchema.shape) =>
  z.string().trim().pipe(awsCredentialsSchema.shape[name].nonoptional()).optional().meta({ secret: true })

/** The table `[plugins.ao-relay]`. */
export const relayConfig = z
  .strictObject({
    enclave_socket: path.meta({ path: true }).describe('The Unix socket of `bsad enclave proxy`.'),
    key: schema.key
      .optional()
      .describe(
        'The AO key. Set it once there is one: a lost identity file is then an alert, never a new key.',
      ),
    checkpoint_file: path
      .optional()
      .meta({ path: true })
      .describe('A signed checkpoint. Naming it here accepts it.'),
    aws_region: kmsRegionSchema.describe('The region in which the enclave creates its KMS key.'),
    aws_account: awsAccountSchema.describe('The AWS account that will own the KMS key.'),
    aws_access_key_id: credential('accessKeyId').describe('For the enclave to reach KMS.'),
    aws_secret_access_key: credential('secretAccessKey').describe('Goes with aws_access_key_id.'),
    aws_session_token: credential('sessionToken').describe('Goes with a temporary aws_access_key_id.'),
    aws_credentials_file: path
      .optional()
      .meta({ path: true })
      .describe(
        "A file in AWS's format, read at each use. With neither keys nor a file, AWS's environment variables are used.",
      ),
    aws_profile: z.string().trim().min(1).default('default').describe('The section of aws_credentials_file.'),
    sync_seconds: z
      .number()
      .min(0.1)
      .max(3600)
      .default(30)
      .describe('How often an enclave with nothing to decide is checked and synced.'),
    connections_per_minute: schema
      .integer(2, 2400)
      .default(60)
      .describe(
        'The most new connections to the enclave: half for the relay, half for callers of ao.status. Raise it only on a kernel that leaks no memory for them.',
      ),
    timeout_seconds: z
      .number()
      .min(0.1)
      .max(3600)
      .default(120)
      .describe('How long the enclave may stay silent in a request.'),
  })
  .refine(
    (config) => (config.aws_access_key_id === undefined) === (config.aws_secret_access_key === undefined),
    {
      path: ['aws_secret_access_key'],
      error: 'must be given together with aws_access_key_id',
    },
  )
  .refine((config) => !(config.aws_access_key_id && config.aws_credentials_file), {
    path: ['aws_credentials_file'],
    error: 'cannot be given together with aws_access_key_id',
  })

/** See {@link relayConfig}. */
export type RelayConfig = z.output<typeof relayConfig>
