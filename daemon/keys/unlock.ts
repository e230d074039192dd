import { readJson, readText } from '../../config/files.ts'
import type { KeysConfig } from '../../config/keys.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { Network } from '../../protocol/units.ts'
import type { Signer } from './interface.ts'
import { decryptKeys } from './key-file.ts'
import { createLocalSigner } from './local-signer.ts'

/** The passphrase in a file: its text, less the line end that editors add. */
export async function readPassphrase(path: string): Promise<string> {
  return (await readText(path, 4096)).replace(/\n+$/, '')
}

/** The configured passphrase. */
export async function passphraseOf(keys: KeysConfig): Promise<string> {
  const passphrase = keys.passphrase ?? (keys.passphrase_file && (await readPassphrase(keys.passphrase_file)))
  if (passphrase === undefined) {
    throw new InvalidInputError(
      `${keys.file} is encrypted: set keys.passphrase_file, or BSAD_KEYS__PASSPHRASE in the environment`,
    )
  }
  return passphrase
}

/** Opens one of the configured key files, and gives its mnemonic. */
export async function unlockKeys(keys: KeysConfig, file = keys.file): Promise<string> {
  const passphrase = await passphraseOf(keys)
  return decryptKeys(await readJson(file), passphrase, file)
}

/** Opens every configured key file. */
export async function unlockSigner(keys: KeysConfig, network: Network): Promise<Signer> {
  const open = (file: string): Promise<string> => unlockKeys(keys, file)
  const optional = async (file?: string): Promise<string | undefined> => file && open(file)
  return createLocalSigner(await open(keys.file), network, {
    ethereum: await optional(keys.ethereum_file),
    operator: await optional(keys.operator_file),
    reserves: await optional(keys.reserves_file),
    retired: await Promise.all((keys.retired_files ?? []).map(open)),
  })
}
