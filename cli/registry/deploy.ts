import type { Command } from 'commander'
import { toFunctionSelector } from 'viem/utils'
import {
  deployment,
  registryDeployment,
  type Settings,
  settingsOf,
} from '../../daemon/ethereum/deployment.ts'
import { bigQuantity, type Execution, quantity } from '../../daemon/ethereum/execution.ts'
import { simulate } from '../../daemon/ethereum/transact.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { exitTime, presets } from '../../protocol/covenant/presets.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import type { Address, EthHex } from '../../protocol/units.ts'
import { printJson } from '../output.ts'
import { parseDuration } from '../times.ts'
import {
  executionOf,
  parseAddress,
  type SendOptions,
  sendUnlessUnsigned,
  withSending,
} from './send-or-print.ts'

type RegistryOptions = SendOptions &
  Record<'network' | 'governor' | 'operator' | 't3', string> & { token?: string; supplySlot?: string }

/** Neither can be mended after deployment, and a token of other decimals would be minted at the wrong scale. */
async function checkToken(execution: Execution, token: Address, supplySlot: EthHex): Promise<void> {
  const ask = (signature: string): Promise<EthHex> =>
    simulate(execution, { to: token, data: toFunctionSelector(signature) })
  if (Number(await ask('decimals()')) !== 8)
    throw new InvalidInputError('--token: must be a token of 8 decimals')
  const stored = await execution.call('eth_getStorageAt', [token, supplySlot, 'latest'], bigQuantity)
  if (stored !== BigInt(await ask('totalSupply()')))
    throw new InvalidInputError("--supply-slot: does not hold the token's total supply")
}

async function foreignToken(options: RegistryOptions): Promise<Partial<Settings>> {
  if (options.token === undefined && options.supplySlot === undefined) return {}
  const token = parseAddress(options.token, '--token')
  const supplySlot = toEthHex(schema.parse(schema.hash, options.supplySlot, '--supply-slot'))
  if (options.executionUrl) await checkToken(executionOf(options), token, supplySlot)
  return { token, supplySlot }
}

async function deployRegistry(options: RegistryOptions): Promise<void> {
  const network = schema.parse(schema.network, options.network, '--network')
  const preset = presets[network]
  const t3 = parseDuration(options.t3)
  const shortest = exitTime({ t1: preset.minT1, t2: preset.minT2 }, preset)
  if (t3 <= shortest)
    throw new InvalidInputError(`--t3: must be above ${shortest} s, the shortest exit time on ${network}`)
  const transaction = registryDeployment({
    governor: parseAddress(options.governor, '--governor'),
    operator: parseAddress(options.operator, '--operator'),
    t3,
    operationTime: preset.operationTime,
    ...(await foreignToken(options)),
  })
  const receipt = await sendUnlessUnsigned(transaction, options)
  if (!receipt) return
  const { created: registry, ...mined } = receipt
  // The address is paid for, so it is printed even by an endpoint that cannot answer for that block yet.
  const execution = executionOf(options)
  const [chainId, settings] = await Promise.all([
    execution.call('eth_chainId', [], quantity).catch(() => undefined),
    settingsOf(execution, registry as Address).catch(() => undefined),
  ])
  printJson({ chainId, registry, ...settings, ...mined })
}

async function deploy(options: SendOptions, contract: string, ...args: unknown[]): Promise<void> {
  const receipt = await sendUnlessUnsigned(deployment(contract, ...args), options)
  if (receipt) printJson(receipt)
}

/** Adds `bsad deploy`. */
export function register(program: Command): void {
  const group = program.command('deploy').description('deploy the registry, an adapter or an upgrade')
  withSending(group.command('registry', { isDefault: true }))
    .description('deploy a registry and its token, in one transaction')
    .requiredOption('--network <name>', 'the Bitcoin network, which fixes T_op')
    .requiredOption('--governor <address>', 'who governs: best a multisig')
    .requiredOption('--operator <address>', "the TO node's account, which registers, mints and rebalances")
    .requiredOption('--t3 <duration>', 'how long a change waits, such as 30d')
    .option('--token <address>', 'use this token instead of a new one')
    .option('--supply-slot <hex>', "the 32-byte slot of that token's total supply")
    .action(deployRegistry)
  withSending(group.command('implementation'))
    .description("deploy this release's registry code, to queue as an upgrade")
    .action((options) => deploy(options, 'Registry'))
  withSending(group.command('erc4626-adapter'))
    .description('deploy an adapter for an ERC-4626 vault of the token')
    .argument('<vault>')
    .action((vault, options) => deploy(options, 'ERC4626Adapter', parseAddress(vault, 'the vault')))
  withSending(group.command('aave-adapter'))
    .description("deploy an adapter for an Aave-style receipt token, and its pool's debt in the token")
    .argument('<receipt-token>')
    .action((receipt, options) => deploy(options, 'AaveAdapter', parseAddress(receipt, 'the receipt token')))
  for (const [name, contract, market] of [
    ['morpho-adapter', 'MorphoAdapter', 'takes the token as collateral'],
    ['morpho-loan-adapter', 'MorphoLoanAdapter', 'lends the token against something else'],
  ] as const) {
    withSending(group.command(name))
      .description(`deploy an adapter for one Morpho Blue market that ${market}`)
      .argument('<morpho>')
      .argument('<market-id>')
      .action((morpho, text, options) => {
        const id = toEthHex(schema.parse(schema.hash, text, 'the market id'))
        return deploy(options, contract, parseAddress(morpho, "Morpho's address"), id)
      })
  }
}
