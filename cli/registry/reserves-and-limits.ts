/** The governor's commands for the reserves' record and the limits. */

import type { Command } from 'commander'
import { settingsOf } from '../../daemon/ethereum/deployment.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { InvalidInputError, messageOf } from '../../protocol/errors.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import type { Call } from '../../protocol/registry/records.ts'
import * as schema from '../../protocol/schema.ts'
import { parseAmount, stripSpace } from '../../protocol/text.ts'
import type { Address, Network, Sats, Script } from '../../protocol/units.ts'
import { outpointOf } from '../outpoint.ts'
import {
  executionOf,
  registryOf,
  type SendOptions,
  sendOrPrint,
  withRegistry,
  withSending,
} from './send-or-print.ts'
import { checkUpgraded } from './standing.ts'

/** `sendOrPrint`, for a call that the first revision lacks. */
export async function sendOrPrintLater(call: Call, options: SendOptions): Promise<void> {
  if (options.executionUrl) {
    const execution = executionOf(options)
    await settingsOf(execution, call.to)
    await checkUpgraded(execution, call.to)
  }
  await sendOrPrint(call, options)
}

/** The registry does not know its Bitcoin network, and a P2TR script is the same on all. */
function taprootScriptOf(text: string): Script {
  const prefixes: Record<string, Network> = { bc: 'mainnet', tb: 'signet', bcrt: 'regtest' }
  const network = prefixes[/^(bc|tb|bcrt)1p/.exec(stripSpace(text).toLowerCase())?.[1] ?? '']
  if (!network) throw new InvalidInputError('--address: must be a Taproot address, such as bc1p...')
  return scriptOf(text, network)
}

function wholeNumberOf(text: string, what: string): number {
  const digits = stripSpace(text)
  return schema.parse(schema.integer(0, 0xffff_ffff), /^\d+$/.test(digits) ? Number(digits) : digits, what)
}

function limitOf(text: string, what: string): Sats {
  try {
    return /^(0|none)$/i.test(stripSpace(text)) ? 0 : parseAmount(text)
  } catch (cause) {
    throw new InvalidInputError(`${what}: ${messageOf(cause)}`, { cause })
  }
}

function setReservesCall(
  registry: Address,
  flags: { address: string; opening?: string; first: string },
): Call {
  const first = wholeNumberOf(flags.first, '--first')
  if (flags.opening === undefined && first > 0)
    throw new InvalidInputError('--opening: is missing, and only --first 0 can do without it')
  const opening = flags.opening === undefined ? undefined : outpointOf(flags.opening)
  return governanceCalls.setReserves(registry, { script: taprootScriptOf(flags.address), opening, first })
}

/** Adds `set-reserves`, `set-mint-cap` and `set-redemption-terms`. */
export function addReservesAndLimits(group: Command): void {
  const command = (usage: string, description: string): Command =>
    withSending(withRegistry(group.command(usage))).description(description)
  command('set-reserves', 'record which reserves pay from which redemption, at once')
    .requiredOption('--address <address>', "the reserves' Taproot address")
    .option('--opening <txid:vout>', 'the coin of theirs that the next payout spends')
    .requiredOption('--first <number>', 'the first redemption that is not paid: one too low is paid twice')
    .action((options) => sendOrPrintLater(setReservesCall(registryOf(options), options), options))
  command('set-mint-cap', 'cap what is minted in any 24 hours, at once')
    .argument('<amount...>', 'with its unit, such as 50 BTC, or none')
    .action((words: string[], options) =>
      sendOrPrintLater(
        governanceCalls.setMintCap(registryOf(options), limitOf(words.join(' '), 'the cap')),
        options,
      ),
    )
  command('set-redemption-terms', "set a redemption's minimum and fee: at once, but a higher fee after T_op")
    .requiredOption('--minimum <amount>', 'the least burn, up to 0.01BTC, or none')
    .requiredOption('--fee <amount>', 'what stays in the reserves, up to 100000sats, or none')
    .action((options) => {
      const terms = {
        minRedemption: limitOf(options.minimum, '--minimum'),
        redemptionFee: limitOf(options.fee, '--fee'),
      }
      return sendOrPrintLater(governanceCalls.setRedemptionTerms(registryOf(options), terms), options)
    })
}
