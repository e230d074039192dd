/** What an operator signs up for: the uptime that an AO owes. */
import type { Command } from 'commander'
import {
  isSafeToJoin,
  lastSafeExit,
  lastSafeUnbond,
  requiredUptime,
} from '../../protocol/covenant/availability.ts'
import { presets } from '../../protocol/covenant/presets.ts'
import { chains } from '../../protocol/light-client/chain.ts'
import * as schema from '../../protocol/schema.ts'
import { stripSpace } from '../../protocol/text.ts'
import type { Blocks } from '../../protocol/units.ts'
import { printJson } from '../output.ts'
import { parseDuration, parseMoment } from '../times.ts'
import { dateOf, printFields, span } from './fields.ts'

interface AvailabilityFlags {
  network: string
  t1?: string
  t2?: string
  t3: string
  resolveTime: string
  checkTime: string
  expiry?: string
  json?: boolean
}

function blocksOf(text: string | undefined, flag: string): Blocks | undefined {
  if (text === undefined) return undefined
  const digits = /^(\d+)(blocks?)?$/i.exec(stripSpace(text))?.[1]
  return schema.parse(schema.integer(1, 0xffff), Number(digits), `${flag}, in blocks`)
}

/** Rounded up, since the share must be exceeded. */
const percent = (share: number): string => `${(Math.ceil(share * 1e5) / 1e3).toFixed(3)}%`

function availability(flags: AvailabilityFlags): void {
  const preset = presets[schema.parse(schema.network, flags.network, '--network')]
  const terms = {
    t1: blocksOf(flags.t1, '--t1') ?? preset.minT1,
    t2: blocksOf(flags.t2, '--t2') ?? preset.minT2,
    t3: parseDuration(flags.t3),
  }
  const uptime = requiredUptime({
    ...terms,
    resolveTime: parseDuration(flags.resolveTime),
    checkTime: parseDuration(flags.checkTime),
    weakSubjectivityPeriod: chains.mainnet.weakSubjectivitySeconds,
  })
  const expiry = flags.expiry === undefined ? undefined : parseMoment(flags.expiry)
  const exit =
    expiry === undefined
      ? null
      : {
          lastSafeExit: lastSafeExit(expiry, terms, preset),
          lastSafeUnbond: lastSafeUnbond(expiry, terms),
          safeToJoin: isSafeToJoin({ ...terms, expiry, now: Date.now() / 1000 }, preset),
        }
  if (flags.json) printJson({ ...terms, uptime, exit })
  else
    printFields({
      'uptime above': percent(uptime.required),
      '  for disputes': percent(uptime.disputes),
      '  for checkpoints': percent(uptime.checkpoints),
      'longest outage': span(uptime.longestOutage),
      'start an exit by': exit && dateOf(exit.lastSafeExit),
      'unbond confirmed by': exit && dateOf(exit.lastSafeUnbond),
      'safe to join now': exit && (exit.safeToJoin ? 'yes' : 'no'),
    })
}

/** Adds `availability`. */
export function addAvailability(group: Command): void {
  group
    .command('availability')
    .description("give the uptime that an AO owes, and a depositor's last safe exit; offline")
    .requiredOption('--t3 <duration>', "the registry's T3, such as 30d")
    .option('--network <name>', "the Bitcoin network, which gives the depositor's time to act", 'mainnet')
    .option('--t1 <blocks>', "an instance's t1 (default: the network's least)")
    .option('--t2 <blocks>', "an instance's t2 (default: the network's least)")
    .option('--resolve-time <duration>', "from seeing a dispute to its resolution's confirmation", '2h')
    .option('--check-time <duration>', 'to catch up with Ethereum and attest a checkpoint', '5min')
    .option('--expiry <time>', "when the AO's version expires, for the last safe exit")
    .option('--json', 'print JSON')
    .action(availability)
}
