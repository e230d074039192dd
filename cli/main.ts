#!/usr/bin/env node
import { Command } from 'commander'
import { messageOf } from '../protocol/errors.ts'
import { version } from '../protocol/version.ts'
import { tell } from './output.ts'

/** Each group of commands, loaded only when one of its commands is asked for, so that `bsad` starts fast. */
const groups: { commands: string[]; load(): Promise<{ register(program: Command): void }> }[] = [
  { commands: ['demo'], load: () => import('./demo.ts') },
  { commands: ['devnet'], load: () => import('./devnet.ts') },
  { commands: ['init'], load: () => import('./node/init.ts') },
  { commands: ['config'], load: () => import('./node/config.ts') },
  { commands: ['keys'], load: () => import('./node/keys.ts') },
  { commands: ['doctor'], load: () => import('./doctor/doctor.ts') },
  { commands: ['run'], load: () => import('./node/run.ts') },
  { commands: ['deploy'], load: () => import('./registry/deploy.ts') },
  { commands: ['governance'], load: () => import('./registry/governance.ts') },
  { commands: ['reserves'], load: () => import('./operator/reserves.ts') },
  { commands: ['attestation'], load: () => import('./enclave/attestation.ts') },
  { commands: ['derive'], load: () => import('./derive.ts') },
  { commands: ['rpc'], load: () => import('./node/rpc.ts') },
  { commands: ['deposit'], load: () => import('./depositor/deposit.ts') },
  { commands: ['status'], load: () => import('./depositor/status.ts') },
  { commands: ['withdraw', 'surrender', 'redeem', 'reorder'], load: () => import('./depositor/withdraw.ts') },
  { commands: ['recover'], load: () => import('./depositor/recover.ts') },
  { commands: ['enclave'], load: () => import('./enclave/enclave.ts') },
  { commands: ['oracle'], load: () => import('./oracle/oracle.ts') },
]

const program = new Command('bsad').description('Node daemon for Bitcoin Smart Accounts').version(version)
const asked = groups.filter((group) => group.commands.includes(process.argv[2] ?? ''))
try {
  for (const group of asked.length > 0 ? asked : groups) (await group.load()).register(program)
  await program.parseAsync()
} catch (error) {
  tell(`bsad: ${messageOf(error)}`)
  process.exit(1)
}
