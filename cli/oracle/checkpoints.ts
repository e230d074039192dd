/** A checkpoint's way from a proof of finality to an AO's operator, who accepts or declines it. */
import type { Command } from 'commander'
import { chainOf } from '../../config/ethereum.ts'
import { readJson } from '../../config/files.ts'
import type { Config } from '../../config/schema.ts'
import { pathsIn } from '../../daemon/data-dir.ts'
import { connectBeacon } from '../../daemon/ethereum/beacon.ts'
import { type Checkpoint, readCheckpoint } from '../../daemon/ethereum/checkpoint.ts'
import * as relay from '../../plugins/ao-relay/methods.ts'
import {
  type SignedCheckpoint,
  signedCheckpointSchema,
  signersOf,
} from '../../protocol/enclave/checkpoint.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { print, printJson, tell } from '../output.ts'

/** The enclave may have days of Ethereum to catch up with before the node answers. */
const startTimeoutMs = 600_000

/** The newest finalized block that follows from the node's own trust, and that an enclave could start from. */
export async function provenCheckpoint({ ethereum, data_dir }: Config): Promise<Checkpoint> {
  // Loaded late: no other command of this group needs BLS.
  const { syncFromCheckpoints } = await import('../../daemon/ethereum/finality.ts')
  const { bootstrap } = await import('../../protocol/light-client/sync.ts')
  const chain = chainOf(ethereum)
  const saved = await readCheckpoint(pathsIn(data_dir).checkpoint, chain)
  const outcomes = await Promise.allSettled(
    ethereum.beacon_urls.map(async (url) => {
      const source = connectBeacon(url, { timeoutMs: ethereum.timeout_seconds * 1000 })
      const context = { chain, source, now: (): number => Date.now() / 1000 }
      const { state } = await syncFromCheckpoints(context, ethereum.checkpoint, saved)
      return (await bootstrap(context, state.head.root)).head
    }),
  )
  const [newest] = outcomes
    .flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []))
    .sort((a, b) => b.slot - a.slot)
  if (newest) return newest
  const causes = outcomes.flatMap((it, index) =>
    it.status === 'rejected' ? [`endpoint ${index + 1}: ${messageOf(it.reason)}`] : [],
  )
  throw new Refusal('unavailable', `no beacon node proves a checkpoint (${causes.join('; ')})`)
}

/** Reads a checkpoint's file, with any number of signatures. */
export async function readSigned(file: string): Promise<SignedCheckpoint> {
  return schema.parse(signedCheckpointSchema, await readJson(file), file)
}

async function accept(
  file: string,
  flags: ConnectionFlags & ConfirmFlags & { json?: boolean },
): Promise<void> {
  const checkpoint = await readSigned(file)
  const signers = await signersOf(checkpoint)
  if (signers.length === 0) throw new InvalidInputError(`${file} is a proposal, which nobody has signed`)
  await confirm(
    [
      `Signed by ${signers.join(', ')}: slot ${checkpoint.slot} is final with the block root 0x${checkpoint.root}.`,
      'The enclave will believe whatever follows from it: compare the root with a beacon node of your own.',
    ],
    flags,
  )
  const client = await connect(flags, { timeoutMs: startTimeoutMs })
  const result = await client.call(relay.acceptCheckpoint, { checkpoint })
  if (flags.json) printJson(result)
  else
    print(
      result.started
        ? 'accepted: the enclave has started from it'
        : 'accepted: kept until the enclave needs one',
    )
}

async function decline(file: string, flags: ConnectionFlags & { reason: string }): Promise<void> {
  const { slot, root } = await readSigned(file)
  await (await connect(flags)).call(relay.declineCheckpoint, { slot, root, reason: flags.reason })
  tell(`declined slot ${slot}: depositors are told so until you accept a checkpoint`)
}

/** Adds the operator's two checkpoint commands. */
export function addCheckpoints(group: Command): void {
  withConfirmation(withConnection(group.command('accept-checkpoint <file>')))
    .description('let the enclave start from a signed checkpoint')
    .option('--json', 'print JSON')
    .action(accept)
  withConnection(group.command('decline-checkpoint <file>'))
    .description('bar a signed checkpoint, and tell depositors')
    .requiredOption('--reason <text>', 'what depositors are told, in one line')
    .action(decline)
}
