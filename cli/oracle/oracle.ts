import type { Command } from 'commander'
import * as relay from '../../plugins/ao-relay/methods.ts'
import { formatAmount } from '../../protocol/text.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { printJson } from '../output.ts'
import { addAccept } from './accept.ts'
import { addApprovals } from './approve.ts'
import { addCheckVersion } from './check-version.ts'
import { addCheckpoints } from './checkpoints.ts'
import { dateOf, printFields } from './fields.ts'
import { addSigners } from './signers.ts'
import { addAvailability } from './terms.ts'

async function status(flags: ConnectionFlags & { json?: boolean }): Promise<void> {
  const info = await (await connect(flags)).call(relay.info, {})
  if (flags.json) return printJson(info)
  const { enclave, declined } = info
  printFields({
    state: info.problem ?? (enclave ? 'ready' : 'starting'),
    key: info.key ?? 'none yet',
    'KMS key': info.keyArn,
    PCR0: enclave?.pcr0,
    expires:
      enclave?.expiry && `${dateOf(enclave.expiry)}${enclave.cause ? `, since it ${enclave.cause}` : ''}`,
    approved: info.approved?.map(({ pcr0 }) => pcr0).join(' '),
    finalized: enclave && `block ${enclave.finalized.blockNumber}, ${dateOf(enclave.finalized.blockTime)}`,
    declines: declined && `the checkpoint at slot ${declined.slot}: ${declined.reason}`,
    deposits: `${info.deposits}, worth ${formatAmount(info.atStake)}`,
    undecided: `${info.undecided}`,
  })
}

/** Adds `bsad oracle`. */
export function register(program: Command): void {
  const group = program
    .command('oracle')
    .description("an AO's status, availability, versions and checkpoints")
  withConnection(group.command('status'))
    .description('show the AO key, the enclave and what is at stake')
    .option('--json', 'print JSON')
    .action(status)
  addAvailability(group)
  addCheckVersion(group)
  addApprovals(group)
  addSigners(group)
  addCheckpoints(group)
  addAccept(group)
}
