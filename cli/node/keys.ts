import type { Command } from 'commander'
import { writeNewSecret } from '../../config/files.ts'
import type { KeysConfig } from '../../config/keys.ts'
import type { Config } from '../../config/schema.ts'
import { encryptKeys, newMnemonic } from '../../daemon/keys/key-file.ts'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { summarizeKeys } from '../../daemon/keys/summary.ts'
import { passphraseOf, unlockKeys, unlockSigner } from '../../daemon/keys/unlock.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import { type ConfigFlags, configOf, withConfig } from '../config-option.ts'
import { printFields, printJson, tell } from '../output.ts'

type Flags = ConfigFlags & { json?: boolean }

function keysIn({ keys, file }: Config): KeysConfig {
  if (!keys) throw new InvalidInputError(`${file} has no [keys]`)
  return keys
}

function report(result: Record<string, string>, { json }: Flags): void {
  if (json) printJson(result)
  else printFields(result)
}

async function show(flags: Flags): Promise<void> {
  const config = await configOf(flags)
  const signer = await unlockSigner(keysIn(config), config.network)
  report(await summarizeKeys(signer, config.network, Object.keys(config.plugins)), flags)
}

async function create(keyFile: string, flags: Flags): Promise<void> {
  const config = await configOf(flags)
  const keys = keysIn(config)
  // One passphrase opens every file, so a wrong one is caught here and not at the next start.
  await unlockKeys(keys)
  const mnemonic = newMnemonic()
  await writeNewSecret(keyFile, encryptKeys(mnemonic, await passphraseOf(keys)))
  const summary = await summarizeKeys(
    createLocalSigner(mnemonic, config.network),
    config.network,
    Object.keys(config.plugins),
  )
  report({ keyFile, ...summary, mnemonic }, flags)
  if (!flags.json)
    tell(
      '\nWrite the mnemonic down now. It is shown once. The node uses the file only once its config names it.',
    )
}

/** Adds `bsad keys`. */
export function register(program: Command): void {
  const keys = program
    .command('keys')
    .description("show a node's addresses, or make keys to replace some of its own")
  const command = (name: string): Command => withConfig(keys.command(name)).option('--json', 'print JSON')
  command('show').description('the addresses and public keys that the config makes current').action(show)
  command('new')
    .description("write a new key file, under the config's passphrase")
    .argument('<file>')
    .action(create)
}
