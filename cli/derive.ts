import type { Command } from 'commander'
import { readJson } from '../config/files.ts'
import { derive } from '../protocol/covenant/derive.ts'
import { printJson } from './output.ts'

/** Adds `bsad derive`. */
export function register(program: Command): void {
  program
    .command('derive')
    .description("print an instance's addresses and transactions, offline")
    .argument('<file>', 'the instance and its deposits, as JSON')
    .action(async (file: string) => printJson(derive(await readJson(file))))
}
