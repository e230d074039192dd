/** `bsad reserves`: the TO's reserves, through its running node. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Command } from 'commander'
import type { z } from 'zod'
import * as methods from '../../protocol/api/to.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import { formatAmount, parseAmount } from '../../protocol/text.ts'
import type { Client } from '../../rpc/client.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { outpointOf } from '../outpoint.ts'
import { print, printJson, tell } from '../output.ts'
import { proofLines, statusLines } from './reserves-report.ts'

interface Flags extends ConnectionFlags, ConfirmFlags {
  json?: boolean
  force?: boolean
  first?: string
  opening?: string
}

type Ordered = z.output<typeof methods.moveReserves.result>

/** A broadcast takes a moment. One that takes longer has a problem, which is shown. */
const broadcastWait = { tries: 40, pollMs: 250 }

function report(flags: Flags, result: unknown, lines: string[]): void {
  if (flags.json) printJson(result)
  else for (const line of lines) print(line)
}

async function show(flags: Flags): Promise<void> {
  const node = await connect(flags)
  const status = await node.call(methods.reservesStatus, {})
  // The proof needs Ethereum, and the way out of a hold must show without it.
  const proof = await node
    .call(methods.reserves, {})
    .catch((error: Error) => tell(`no proof of reserves: ${error.message}`))
  report(flags, { ...status, proof }, [...(proof ? [...proofLines(proof), ''] : []), ...statusLines(status)])
}

async function prove(flags: Flags): Promise<void> {
  const proof = await (await connect(flags)).call(methods.reserves, {})
  report(flags, proof, proofLines(proof))
}

async function open(flags: Flags): Promise<void> {
  if (!/^\d{1,14}$/.test(flags.first?.trim() ?? ''))
    throw new InvalidInputError("--first must be a redemption's number, from 0")
  const first = Number(flags.first)
  const named = flags.opening === undefined ? undefined : outpointOf(flags.opening)
  const node = await connect(flags)
  const { opening, redemptions, unpaid } = await node.call(methods.openReserves, {
    first,
    opening: named,
    dryRun: true,
  })
  await confirm(
    [
      `This node will pay every redemption from number ${first}: ${redemptions} now, of ${formatAmount(unpaid)}.`,
      'If anybody has paid one of those, or still pays them, it is paid twice. Earlier ones are never paid.',
    ],
    flags,
  )
  const result = await node.call(methods.openReserves, { first, opening })
  report(flags, { first, ...result }, [
    `The reserves pay from redemption ${first}, beginning with ${opening.txid}:${opening.vout}.`,
  ])
}

/** Checks an order, has it confirmed, places it, and waits for its broadcast. */
async function order<Result extends Ordered>(
  flags: Flags,
  ask: (node: Client, dryRun: boolean) => Promise<Result>,
  summary: (planned: Result) => string[],
): Promise<void> {
  const node = await connect(flags)
  await confirm([...summary(await ask(node, true)), 'Fee coins pay the miners.'], flags)
  const ordered = await ask(node, false)
  let sent: { txid?: string; problem?: string } | undefined = {}
  for (let tries = 0; sent && !sent.txid && tries < broadcastWait.tries; tries++) {
    await sleep(broadcastWait.pollMs)
    sent = (await node.call(methods.reservesStatus, {})).order
  }
  const state = sent?.txid
    ? `Sent as ${sent.txid}; a higher fee would change that id.`
    : sent && `Not yet sent: ${sent.problem ?? 'it waits its turn'}.`
  report(flags, { ...ordered, txid: sent?.txid }, [
    state ?? 'It has ended.',
    'The node carries on: `bsad reserves` shows where it stands. Do not repeat the command.',
  ])
}

function send(address: string, words: string[], flags: Flags): Promise<void> {
  const amount = parseAmount(words.join(' '))
  return order(
    flags,
    (node, dryRun) => node.call(methods.sendReserves, { address, amount, force: flags.force, dryRun }),
    (planned) => [
      `Send ${formatAmount(amount)} from the reserves to ${planned.address}.`,
      `The surplus will be ${formatAmount(planned.surplus)}.`,
    ],
  )
}

const move = (address: string, flags: Flags): Promise<void> =>
  order(
    flags,
    (node, dryRun) => node.call(methods.moveReserves, { address, dryRun }),
    (planned) => [
      `Move all of the reserves, ${formatAmount(planned.amount)}, to ${planned.address}.`,
      'No redemption is paid until a node with that key is given its start.',
    ],
  )

const repay = (depositId: string, flags: Flags): Promise<void> =>
  order(
    flags,
    (node, dryRun) => node.call(methods.repay, { depositId, dryRun }),
    (planned) => [
      `Repay ${formatAmount(planned.amount)} from the reserves to the deposit's return address, ${planned.address}.`,
    ],
  )

async function cancel(flags: Flags): Promise<void> {
  const result = await (await connect(flags)).call(methods.cancelOrder, {})
  report(flags, result, [
    result.cancelled
      ? 'Cancelled. If it is in the mempool, it may still confirm.'
      : 'There is no order to cancel.',
  ])
}

/** Adds `bsad reserves`. */
export function register(program: Command): void {
  const reserves = program
    .command('reserves')
    .description("show the TO's reserves, and pay from them without breaking the chain of payouts")
  const command = (name: string, description: string, isDefault = false): Command =>
    withConnection(reserves.command(name, { isDefault }))
      .description(description)
      .option('--json', 'print the result as JSON')

  command('show', 'the balance, the surplus, and where the queue of redemptions stands', true).action(show)
  command('proof', "any TO's proof of reserves; with --url it needs no token").action(prove)
  withConfirmation(command('send', 'pay an address from the surplus'))
    .argument('<address>')
    .argument('<amount...>', 'with its unit, such as 0.5 BTC or 50000 sats')
    .option('--force', 'send though it leaves the token under-backed')
    .action(send)
  withConfirmation(command('move', 'move everything to new reserves'))
    .argument('<address>', "the new key's reservesAddress")
    .action(move)
  withConfirmation(command('repay', 'repay a depositor who burned after its coin was claimed'))
    .argument('<deposit>', 'its id')
    .action(repay)
  command('cancel', 'give up a send, move or repayment that is not yet in a block').action(cancel)
  withConfirmation(
    command('open', 'say from which redemption this node pays, on a registry that is not upgraded'),
  )
    .requiredOption('--first <number>', 'the first redemption that nobody has paid')
    .option(
      '--opening <txid:vout>',
      "the coin that the first payout spends (default: a move's output, or the largest)",
    )
    .action(open)
}
