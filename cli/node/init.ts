import { existsSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { type Command, Option } from 'commander'
import { missingIn, renderConfig, type Section } from '../../config/example.ts'
import { readText, writeNewSecret } from '../../config/files.ts'
import { applyFlags } from '../../config/load.ts'
import { configSchema, networkPresets } from '../../config/schema.ts'
import { type Shape, shapeOf } from '../../config/shape.ts'
import { prepareTable } from '../../config/table.ts'
import type { Plugin } from '../../daemon/host/interface.ts'
import { checkMnemonic, encryptKeys, newMnemonic } from '../../daemon/keys/key-file.ts'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { summarizeKeys } from '../../daemon/keys/summary.ts'
import { readPassphrase } from '../../daemon/keys/unlock.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import type { Network } from '../../protocol/units.ts'
import { builtIns } from '../built-ins.ts'
import { withSettings } from '../config-option.ts'
import { printFields, printJson, tell } from '../output.ts'
import { askSecret } from './ask-secret.ts'

interface Flags {
  dir: string
  network: string
  role: string[]
  watchOnly?: boolean
  passphraseFile?: string
  mnemonicFile?: string
  set?: string[]
  json?: boolean
}

type Values = Record<string, unknown>

const keyFileName = 'keys.json'

function presetValues(network: Network, flags: Flags): Values {
  const { rpcPort, folder, ethereum } = networkPresets[network]
  const passphraseFile = flags.passphraseFile && resolve(flags.passphraseFile)
  return {
    network,
    bitcoin: {
      rpc_url: `http://127.0.0.1:${rpcPort}`,
      cookie_file: `~/.bitcoin/${folder}.cookie`,
      zmq_url: 'tcp://127.0.0.1:28332',
    },
    ethereum: { network: ethereum[0] },
    ...(!flags.watchOnly && { keys: { file: keyFileName, passphrase_file: passphraseFile } }),
    // Depositors reach a TO's ceremony and an AO's status with no token.
    rpc: flags.role.some((role) => role !== 'depositor-watch') ? { allow_public: true } : {},
  }
}

/** The file's sections: the top, the daemon's tables and each role's, with the presets and then the `--set` flags. */
async function sectionsOf(network: Network, flags: Flags, file: string): Promise<Section[]> {
  const roles: Record<string, Shape> = {}
  for (const [name, load] of Object.entries(builtIns)) {
    if (!flags.role.includes(name)) continue
    const plugin = (await load()).default as Plugin
    if (plugin.needsKeys && flags.watchOnly)
      throw new InvalidInputError(`the role ${name} needs keys: leave out --watch-only`)
    roles[name] = shapeOf(plugin.config)
  }
  const whole = shapeOf(configSchema)
  const shape = {
    ...whole,
    properties: { ...whole.properties, plugins: { properties: roles, additionalProperties: false } },
  }
  const given = prepareTable(shape, applyFlags({}, flags.set ?? []), { file, path: [] }) as Record<
    string,
    Values | undefined
  >
  const preset = presetValues(network, flags) as Record<string, Values | undefined>
  if (given.bitcoin?.rpc_url?.toString().includes('@')) delete preset.bitcoin?.cookie_file

  const { plugins: _plugins, nitro_root, ...settings } = whole.properties ?? {}
  const entries = Object.entries({ ...settings, ...(network === 'regtest' && { nitro_root }) }) as [
    string,
    Shape,
  ][]
  const top = {
    ...whole,
    properties: Object.fromEntries(entries.filter(([, inner]) => !inner.properties)),
    required: [],
  }
  return [
    { path: [], shape: top, values: { ...given, network } },
    ...entries
      .filter(([name, inner]) => inner.properties && (name !== 'keys' || !flags.watchOnly))
      .map(([name, inner]) => ({ path: [name], shape: inner, values: { ...preset[name], ...given[name] } })),
    ...Object.entries(roles).map(([name, inner]) => ({
      path: ['plugins', name],
      shape: inner,
      values: (given.plugins?.[name] ?? {}) as Values,
    })),
  ]
}

async function passphraseOf({ passphraseFile }: Flags): Promise<string> {
  if (passphraseFile) return readPassphrase(passphraseFile)
  if (process.env.BSAD_KEYS__PASSPHRASE !== undefined) return process.env.BSAD_KEYS__PASSPHRASE
  const otherwise = 'give --passphrase-file, or set BSAD_KEYS__PASSPHRASE'
  const passphrase = await askSecret('A passphrase for the keys: ', otherwise)
  if (passphrase !== (await askSecret('The same again: ', otherwise)))
    throw new InvalidInputError('the two passphrases differ')
  return passphrase
}

async function init(flags: Flags): Promise<void> {
  const network = schema.parse(schema.network, flags.network, '--network')
  const [configFile, keyFile] = [join(flags.dir, 'bsad.toml'), join(flags.dir, keyFileName)]
  const taken = [configFile, keyFile].find(existsSync)
  if (taken)
    throw new InvalidInputError(`${taken} exists, and bsad init overwrites nothing: use another --dir`)
  const sections = await sectionsOf(network, flags, configFile)
  const restored = flags.mnemonicFile && checkMnemonic(await readText(flags.mnemonicFile, 4096))
  const mnemonic = flags.watchOnly ? undefined : restored || newMnemonic()
  const keyText = mnemonic && encryptKeys(mnemonic, await passphraseOf(flags))

  await mkdir(flags.dir, { recursive: true, mode: 0o700 })
  if (keyText) await writeNewSecret(keyFile, keyText)
  await writeNewSecret(configFile, renderConfig(sections))

  const keys = mnemonic ? await summarizeKeys(createLocalSigner(mnemonic, network), network, flags.role) : {}
  const result = {
    configFile,
    ...(mnemonic && { keyFile }),
    ...keys,
    ...(!restored && mnemonic && { mnemonic }),
  }
  const missing = sections.flatMap(missingIn)
  if (flags.json) return printJson({ ...result, missing })
  printFields(result)
  if ('mnemonic' in result)
    tell('\nWrite the mnemonic down now. It is shown once, and it alone brings back every key.')
  if (missing.length > 0) tell(`\nStill to set in ${configFile}: ${missing.join(', ')}.`)
  tell(`Then check with: bsad doctor --config ${configFile}`)
}

/** Adds `bsad init`. */
export function register(program: Command): void {
  withSettings(program.command('init'))
    .description('write a commented config and encrypted keys')
    .requiredOption('--network <name>', 'mainnet, testnet4, signet or regtest')
    .addOption(
      new Option('--role <name...>', 'the roles to enable')
        .choices(Object.keys(builtIns))
        .default(['depositor-watch']),
    )
    .option('--dir <dir>', 'where to write', '.')
    .option(
      '--passphrase-file <file>',
      'the passphrase for the keys (default: $BSAD_KEYS__PASSPHRASE, or ask)',
    )
    .option('--mnemonic-file <file>', 'restore the keys from these words')
    .addOption(new Option('--watch-only', 'write no keys').conflicts(['passphraseFile', 'mnemonicFile']))
    .option('--json', 'print JSON')
    .action(init)
}
