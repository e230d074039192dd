import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { NETWORK, TEST_NETWORK, WIF } from '@scure/btc-signer'
import type { Command } from 'commander'
import { secretKeys } from '../../daemon/keys/local-signer.ts'
import { unlockKeys } from '../../daemon/keys/unlock.ts'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { withChecksum } from '../../protocol/bitcoin/descriptor.ts'
import { toEthHex, toHex } from '../../protocol/bytes.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import { type ConfigFlags, configOf, withConfig } from '../config-option.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { print, printJson, tell } from '../output.ts'
import { listDeposits, pickDeposits, short } from './holdings.ts'

async function writeFiles(
  names: string[],
  flags: ConnectionFlags & { out: string; json?: boolean },
): Promise<void> {
  const node = await connect(flags)
  const all = await listDeposits(node)
  const open = all.filter(({ status, position }) => status !== 'SpentOnRebalance' && position !== 'spent')
  const chosen = names.length > 0 ? pickDeposits(names, all) : open
  if (chosen.length === 0) throw new Refusal('not-found', 'there is no deposit to recover')
  const files: string[] = []
  for (const { depositId } of chosen) {
    const path = join(flags.out, `${depositId}.json`)
    try {
      const file = await node.call(depositor.recovery, { depositId })
      await mkdir(flags.out, { recursive: true, mode: 0o700 })
      await writeFile(path, `${JSON.stringify(file, null, 2)}\n`, { mode: 0o600, flush: true })
      files.push(path)
    } catch (cause) {
      const problem = `no recovery file for ${short(depositId)}: ${messageOf(cause)}`
      // One bad record must not cost the others their files.
      if (chosen.length === 1 || !(cause instanceof Refusal)) throw new InvalidInputError(problem, { cause })
      tell(problem)
      process.exitCode = 1
    }
  }
  if (flags.json) printJson({ files })
  else for (const path of files) print(path)
}

async function printKeys(flags: ConfigFlags & ConfirmFlags & { json?: boolean }): Promise<void> {
  const { keys, network } = await configOf(flags)
  if (!keys) throw new InvalidInputError('this node has no keys: they are in your own wallet')
  await confirm(
    [
      "This prints the depositor's Bitcoin key and the Ethereum account's key. Whoever sees them can take your money.",
    ],
    flags,
  )
  const secret = secretKeys(await unlockKeys(keys), network)
  const descriptor = withChecksum(
    `tr(${WIF(network === 'mainnet' ? NETWORK : TEST_NETWORK).encode(secret('depositor'))})`,
  )
  const account = keys.ethereum_file
    ? secretKeys(await unlockKeys(keys, keys.ethereum_file), network)
    : secret
  const ethereumKey = toEthHex(toHex(account('ethereum')))
  if (flags.json) printJson({ descriptor, ethereumKey })
  else
    print(
      `importdescriptors '${JSON.stringify([{ desc: descriptor, timestamp: 'now' }])}'\nEthereum key: ${ethereumKey}`,
    )
}

/** Adds `bsad recover`. */
export function register(program: Command): void {
  const recover = program
    .command('recover')
    .description('prepare for an exit without bsad and without the TO')
  withConnection(recover.command('files', { isDefault: true }))
    .description('write the recovery files, from which Bitcoin Core alone can exit')
    .argument('[deposits...]', 'default: every deposit that may still need one')
    .option('--out <folder>', 'where to write them', 'recovery')
    .option('--json', 'print the result as JSON')
    .action(writeFiles)
  withConfirmation(withConfig(recover.command('key')))
    .description(
      "print the node's depositor key as a private descriptor, and its Ethereum key; the node need not run",
    )
    .option('--json', 'print the result as JSON')
    .action(printKeys)
}
