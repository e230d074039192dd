#!/usr/bin/env node
import { Command } from 'commander'
import { messageOf } from '../protocol/errors.ts'
import { version } from '../protocol/version.ts'
import { groups } from './commands.ts'
import { tell } from './output.ts'

const program = new Command('bsad').description('Node daemon for Bitcoin Smart Accounts').version(version)
// The program's own flags take no value, so the first word names the command.
const asked = process.argv.slice(2).find((word) => !word.startsWith('-') && word !== 'help')
try {
  for (const { help, load } of groups) {
    if (Object.keys(help).some((usage) => usage.split(' ')[0] === asked)) (await load()).register(program)
    // These never run. They are for the help, and for the suggestion after a typo.
    else
      for (const [usage, description] of Object.entries(help)) program.command(usage).description(description)
  }
  await program.parseAsync()
} catch (error) {
  tell(`bsad: ${messageOf(error)}`)
  process.exit(1)
}
