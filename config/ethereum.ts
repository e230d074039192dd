import { z } from 'zod'
import { messageOf } from '../protocol/errors.ts'
import { type Chain, chainSchema, chains, forksSchema } from '../protocol/light-client/chain.ts'
import * as schema from '../protocol/schema.ts'
import { stripSpace } from '../protocol/text.ts'

const urls = z.array(schema.httpUrl).min(1, 'must list at least one URL').max(16, 'must list at most 16 URLs')

const fields = z.strictObject({
  network: z
    .preprocess(
      (name) => (typeof name === 'string' ? stripSpace(name).toLowerCase() : name),
      z.enum(['mainnet', 'sepolia', 'hoodi', 'custom']),
    )
    .describe('mainnet, sepolia, hoodi, or custom with chain_id, the genesis settings and forks.'),
  registry: schema.address.describe("The registry's address."),
  checkpoint: schema.hash.describe(
    'A recent finalized beacon block root, from a source that you trust. Needed at the first start, and after days offline.',
  ),
  beacon_urls: urls
    .describe('Beacon nodes that serve the light-client API. None is trusted.')
    .meta({ secret: true }),
  execution_urls: urls
    .describe('Execution nodes that serve eth_getProof at the finalized block, in order of preference.')
    .meta({ secret: true }),
  max_lag_seconds: schema
    .integer(1, 86_400)
    .default(1800)
    .describe('A finalized block older than this is not fresh. It is normally 13 to 20 minutes old.'),
  timeout_seconds: z
    .number()
    .positive()
    .max(600)
    .default(10)
    .describe(
      'How long an endpoint may take to answer, and how long a request that it rate-limits is repeated.',
    ),
  max_fee_gwei: z.number().positive().max(1e6).default(200).describe('The most that this node pays per gas.'),
  max_fee_ether: z
    .number()
    .positive()
    .max(1000)
    .default(1)
    .describe(
      'The most that one transaction offers: its gas limit times its price. Execution nodes refuse more than 1 unless their own cap is raised.',
    ),
  bump_after_seconds: z
    .number()
    .positive()
    .max(3600)
    .default(36)
    .describe('A transaction that waits this long is replaced at a higher price.'),
  low_balance_ether: z
    .number()
    .min(0)
    .max(1e6)
    .default(0.05)
    .describe('Warn when an account that sends transactions holds less.'),
  forks: forksSchema
    .optional()
    .describe(
      'Forks to add to the schedule, such as { gloas = { epoch = 500000, version = "0x07000000" } }.',
    ),
  chain_id: chainSchema.shape.chainId.optional().describe('The chain id of a custom network.'),
  genesis_validators_root: schema.hash
    .optional()
    .describe('The genesis validators root of a custom network.'),
  genesis_time: schema.unixTime
    .optional()
    .describe('The beacon genesis of a custom network, in seconds since 1970.'),
  slot_ms: chainSchema.shape.slotMs.optional().describe('The slot duration of a custom network.'),
})

/** The `[ethereum]` table, parsed. */
export type EthereumConfig = z.output<typeof fields>

const chainKeys = {
  chain_id: 'chainId',
  genesis_validators_root: 'genesisValidatorsRoot',
  genesis_time: 'genesisTime',
  slot_ms: 'slotMs',
} as const

/** The chain that a table names: a preset with any added forks, or a custom one. */
export function chainOf(config: EthereumConfig): Chain {
  const base =
    config.network === 'custom'
      ? {
          ...Object.fromEntries(
            Object.entries(chainKeys).map(([key, name]) => [name, config[key as 'slot_ms']]),
          ),
          weakSubjectivitySeconds: chains.mainnet.weakSubjectivitySeconds,
          forks: {},
        }
      : chains[config.network]
  return schema.parse(chainSchema, { ...base, forks: { ...base.forks, ...config.forks } }, 'the chain')
}

/** The `[ethereum]` table. */
export const ethereumConfig = fields.superRefine((config, context) => {
  const refuse = (key: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message })
  const { network } = config
  for (const key of Object.keys(chainKeys) as (keyof typeof chainKeys)[]) {
    if (network === 'custom') {
      if (config[key] === undefined) return refuse(key, 'is needed for a custom network')
    } else if (config[key] !== undefined && config[key] !== chains[network][chainKeys[key]]) {
      return refuse(
        key,
        `is ${chains[network][chainKeys[key]]} on ${network}: leave it out, or use a custom network`,
      )
    }
  }
  try {
    chainOf(config)
  } catch (error) {
    refuse('forks', messageOf(error).replace('the chain: forks: ', ''))
  }
})
