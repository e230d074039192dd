/** What only an AO's operator may allow: an image, and another KMS key. */
import type { Command } from 'commander'
import * as relay from '../../plugins/ao-relay/methods.ts'
import * as schema from '../../protocol/schema.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { print } from '../output.ts'

async function approve(text: string, flags: ConnectionFlags & { pcr1: string }): Promise<void> {
  const pcr0 = schema.parse(schema.bytes(48), text, 'the PCR0')
  const pcr1 = schema.parse(schema.bytes(48), flags.pcr1, '--pcr1')
  await (await connect(flags)).call(relay.approveVersion, { pcr0, pcr1 })
  print(`approved ${pcr0}`)
}

async function revoke(text: string, flags: ConnectionFlags): Promise<void> {
  const pcr0 = schema.parse(schema.bytes(48), text, 'the PCR0')
  await (await connect(flags)).call(relay.revokeVersion, { pcr0 })
  print(`revoked ${pcr0}: an enclave that holds the key keeps it until it ends`)
}

async function retryKey(flags: ConnectionFlags & ConfirmFlags): Promise<void> {
  await confirm(['The relay may make one more KMS key, which is billed and cannot be deleted.'], flags)
  await (await connect(flags)).call(relay.retryKey, {})
  print('allowed one more KMS key')
}

/** Adds `approve`, `revoke` and `retry-key`. */
export function addApprovals(group: Command): void {
  withConnection(group.command('approve <pcr0>'))
    .description('let the image that you built have the AWS credentials and the identity')
    .requiredOption('--pcr1 <hex>', "your own build's PCR1")
    .action(approve)
  withConnection(group.command('revoke <pcr0>')).description("withdraw an image's approval").action(revoke)
  withConfirmation(withConnection(group.command('retry-key')))
    .description('allow one more KMS key, after an attempt that may have left one')
    .action(retryKey)
}
