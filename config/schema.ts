import { dirname, resolve } from 'node:path'
import { z } from 'zod'
import { awsNitroRoot } from '../protocol/attestation/root.ts'
import { InvalidInputError } from '../protocol/errors.ts'
import type { RegistryId } from '../protocol/registry/records.ts'
import * as schema from '../protocol/schema.ts'
import type { Hex, Network } from '../protocol/units.ts'
import { alertsConfig } from './alerts.ts'
import { bitcoinConfig } from './bitcoin.ts'
import { chainOf, ethereumConfig } from './ethereum.ts'
import { feesConfig } from './fees.ts'
import { keysConfig } from './keys.ts'
import { rpcConfig } from './rpc.ts'
import { parseTable } from './table.ts'

/** The keys of a plugin's table that the daemon reads. The plugin's own schema has the rest. */
const pluginEntry = z.looseObject({
  enabled: z.boolean().default(true).describe('With false, the plugin is not loaded.'),
  module: z
    .string()
    .min(1)
    .optional()
    .describe("A third-party plugin's package name, or its path from this file."),
})

/** A whole config file. */
export const configSchema = z.strictObject({
  network: schema.network.describe('The Bitcoin network: mainnet, testnet4, signet or regtest.'),
  data_dir: z
    .string()
    .min(1)
    .default('data')
    .describe("The database, the RPC cookie and the plugins' files.")
    .meta({ path: true }),
  log_level: z
    .enum(['trace', 'debug', 'info', 'warn', 'error'])
    .default('info')
    .describe('trace, debug, info, warn or error.'),
  poll_seconds: z
    .number()
    .min(0.05)
    .max(600)
    .default(5)
    .describe('How often the chains are polled, and failed work is tried again.'),
  nitro_root: schema.hash
    .optional()
    .describe("Regtest only: the SHA-256 of a simulated Nitro root certificate, trusted in place of AWS's."),
  bitcoin: bitcoinConfig.describe('How to reach bitcoind.'),
  ethereum: ethereumConfig.describe('The registry, and how to follow it.'),
  keys: keysConfig.optional(),
  fees: feesConfig.prefault({}).describe("What the node may pay Bitcoin's miners."),
  rpc: rpcConfig.prefault({}),
  alerts: alertsConfig.prefault({}),
  plugins: z
    .record(z.string().regex(/^[a-z][a-z\d-]*$/, 'must be lower-case letters, digits and -'), pluginEntry)
    .default({}),
})

/** A checked config, and the file that it came from. */
export type Config = z.output<typeof configSchema> & { file: string }

/** What a node holds attestations against: its registry, and the Nitro root. */
export function trustOf({ ethereum, nitro_root: root = awsNitroRoot }: Config): RegistryId & { root: Hex } {
  return { chainId: chainOf(ethereum).chainId, registry: ethereum.registry, root }
}

/** What each Bitcoin network goes with. */
export const networkPresets: Record<Network, { rpcPort: number; folder: string; ethereum: string[] }> = {
  mainnet: { rpcPort: 8332, folder: '', ethereum: ['mainnet'] },
  testnet4: { rpcPort: 48332, folder: 'testnet4/', ethereum: ['sepolia', 'hoodi', 'custom'] },
  signet: { rpcPort: 38332, folder: 'signet/', ethereum: ['sepolia', 'hoodi', 'custom'] },
  regtest: { rpcPort: 18443, folder: 'regtest/', ethereum: ['custom', 'sepolia', 'hoodi'] },
}

/** Checks a config's tables, and the rules between them. */
export function checkConfig(table: unknown, file: string): Config {
  const config = parseTable(configSchema, table, { file, path: [] })
  const { network, ethereum } = config
  const refuse = (why: string): InvalidInputError => new InvalidInputError(`${file}: ${why}`)
  if (config.nitro_root !== undefined && network !== 'regtest') {
    throw refuse(`nitro_root is for regtest only: on ${network}, attestations must chain to AWS's root`)
  }
  const allowed = networkPresets[network].ethereum
  if (!allowed.includes(ethereum.network) || (network === 'mainnet') !== (chainOf(ethereum).chainId === 1)) {
    throw refuse(
      `ethereum.network: Bitcoin's ${network} goes with ${allowed.join(' or ')}, so that real and test money never mix`,
    )
  }
  return { ...config, data_dir: resolve(dirname(file), config.data_dir), file }
}
