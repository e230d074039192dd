/** How a checkpoint is made: one party proposes a block, each signer signs it alone, and anybody combines them. */
import type { Command } from 'commander'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { chainOf } from '../../config/ethereum.ts'
import { writeNewSecret } from '../../config/files.ts'
import type { Config } from '../../config/schema.ts'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { unlockKeys } from '../../daemon/keys/unlock.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import {
  type Checkpoint,
  checkCheckpoint,
  combineCheckpoints,
  signCheckpoint,
  signersOf,
} from '../../protocol/enclave/checkpoint.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import { timeOfSlot } from '../../protocol/light-client/chain.ts'
import { type ConfigFlags, configOf, withConfig } from '../config-option.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { readImageConfig } from '../enclave/config.ts'
import { print, printJson, tell } from '../output.ts'
import { keyOf } from '../registry/send-or-print.ts'
import { provenCheckpoint, readSigned } from './checkpoints.ts'
import { dateOf } from './fields.ts'

type SignFlags = ConfigFlags & ConfirmFlags & { keyFile?: string }

async function newSigner(file: string): Promise<void> {
  const key = generatePrivateKey()
  await writeNewSecret(file, `${key}\n`)
  print(privateKeyToAddress(key))
  tell(`wrote ${file}, unencrypted: keep it offline, with a backup`)
}

async function newestCheckpoint(config: Config): Promise<Checkpoint> {
  const chain = chainOf(config.ethereum)
  const { slot, root } = await provenCheckpoint(config)
  const until = dateOf(timeOfSlot(chain, slot) + chain.weakSubjectivitySeconds)
  tell(`proved slot ${slot}; enclaves take it until ${until}`)
  const { chainId, genesisValidatorsRoot } = chain
  return { chainId, registry: config.ethereum.registry, genesisValidatorsRoot, slot, root }
}

async function propose(flags: ConfigFlags): Promise<void> {
  printJson({ version: 2, ...(await newestCheckpoint(await configOf(flags))), signatures: [] })
}

/** A key rotation leaves `keys.file` as it is, so this stays the account that an image of version 1 names. */
async function nodeSigner({ keys, file, network }: Config): ReturnType<typeof signerOf> {
  if (!keys) throw new InvalidInputError(`${file} has no [keys] to sign with: give --key-file`)
  const signer = createLocalSigner(await unlockKeys(keys), network)
  return { address: await signer.ethereumAddress(), sign: (hash) => signer.signEthereum(toEthHex(hash)) }
}

async function signerOf(
  flags: SignFlags,
): Promise<{ address: string; sign: Parameters<typeof signCheckpoint>[1] }> {
  if (flags.keyFile === undefined) return nodeSigner(await configOf(flags))
  const account = privateKeyToAccount(await keyOf(flags))
  return { address: account.address, sign: (hash) => account.sign({ hash: toEthHex(hash) }) }
}

async function confirmedProposal(file: string, flags: ConfirmFlags): Promise<Checkpoint> {
  const proposal = await readSigned(file)
  const { slot, root, chainId, registry } = proposal
  await confirm(
    [
      `You vouch that slot ${slot} of chain ${chainId} is final with the block root 0x${root}, for the registry ${registry}.`,
      'Enclaves will believe whatever follows from it: compare the root with a beacon node of your own.',
    ],
    flags,
  )
  return proposal
}

async function sign(file: string | undefined, flags: SignFlags): Promise<void> {
  const signer = await signerOf(flags)
  const checkpoint = await (file === undefined
    ? newestCheckpoint(await configOf(flags))
    : confirmedProposal(file, flags))
  printJson(await signCheckpoint(checkpoint, signer.sign))
  tell(`signed slot ${checkpoint.slot} as ${signer.address}`)
}

async function combine(
  [first, ...others]: [string, ...string[]],
  flags: { imageConfig?: string },
): Promise<void> {
  const combined = await combineCheckpoints([
    await readSigned(first),
    ...(await Promise.all(others.map(readSigned))),
  ])
  const signers = await signersOf(combined)
  if (signers.length === 0) throw new InvalidInputError('these are proposals, which nobody has signed')
  if (flags.imageConfig !== undefined) {
    const config = await readImageConfig(flags.imageConfig)
    const stranger = signers.find((signer) => !config.checkpointSigners.includes(signer))
    if (stranger) throw new InvalidInputError(`${stranger} is no checkpoint signer of ${flags.imageConfig}`)
    await checkCheckpoint(config, combined)
  }
  printJson(combined)
  tell(`slot ${combined.slot} is signed by ${signers.join(', ')}`)
}

/** Adds the commands of checkpoint signers. */
export function addSigners(group: Command): void {
  group
    .command('new-signer <file>')
    .description("make a checkpoint signer's key file, and print its address; offline")
    .action(newSigner)
  withConfig(group.command('propose-checkpoint'))
    .description('prove the newest finalized block, and print it for the signers')
    .action(propose)
  withConfirmation(withConfig(group.command('sign-checkpoint [proposal]')))
    .description(
      "print a proposal signed, offline; or with none, the newest block that the config's chain proves",
    )
    .option(
      '--key-file <file>',
      "a signer's private key in hex, or - for standard input (default: the node's key)",
    )
    .action(sign)
  group
    .command('combine-checkpoints <files...>')
    .description("print one checkpoint with all of these files' signatures; offline")
    .option('--image-config <file>', 'refuse unless this image would take the result')
    .action(combine)
}
