/** The commands that call the registry as the account. */
import type { Command } from 'commander'
import type { z } from 'zod'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { isReleased } from '../../protocol/registry/records.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { Client } from '../../rpc/client.ts'
import { type ConfirmFlags, confirm, withConfirmation } from '../confirm.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { print, printJson, tell } from '../output.ts'
import {
  callLineOf,
  type DepositState,
  follow,
  listDeposits,
  listWarnings,
  pickDeposits,
  progressOf,
  short,
} from './holdings.ts'
import { redeem } from './redeem.ts'

interface Flags extends ConnectionFlags, ConfirmFlags {
  all?: boolean
  cooperative?: boolean
  force?: boolean
  wait?: boolean
  json?: boolean
}

type Plan = z.output<typeof depositor.withdraw.result>
type Ask = (dryRun: boolean) => Promise<Plan>

const idsOf = (deposits: DepositState[]): string[] => deposits.map(({ depositId }) => depositId)
const lineOf = ({ depositId, amount }: DepositState): string =>
  `  ${short(depositId)}  ${formatAmount(amount)}`
const isSent = ({ calls }: Plan): boolean => calls.every(({ hash }) => hash !== null)

/** Checks, shows the summary, and only then sends. Calls that are already on their way need no new agreement. */
async function carryOut(ask: Ask, summaryOf: () => string[], flags: Flags): Promise<Plan> {
  const plan = await ask(true)
  if (!isSent(plan)) await confirm(summaryOf(), flags)
  return ask(false)
}

function report(plan: Plan, flags: Flags, deposits?: DepositState[]): void {
  if (flags.json) printJson({ ...plan, deposits })
  else {
    for (const call of plan.calls) print(callLineOf(call))
    for (const deposit of deposits ?? []) print(`${lineOf(deposit).trim()}  ${progressOf(deposit)}`)
  }
}

/** Follows deposits to their end. While any is not yet `closed` on the registry, its call must be on its way. */
function settle(
  node: Client,
  ids: string[],
  ask: Ask,
  ends: { closed(deposit: DepositState): boolean; over(deposit: DepositState): boolean },
): Promise<DepositState[]> {
  tell('The node carries on if you interrupt this; the same command picks it up again.')
  const read = async (): Promise<DepositState[]> => pickDeposits(ids, await listDeposits(node))
  return follow(async () => {
    let deposits = await read()
    if (!deposits.every(ends.closed)) {
      const outcome = await ask(true).catch((error: unknown) => error)
      // The call may have become final between the two questions.
      deposits = await read()
      if (!deposits.every(ends.closed)) {
        if (outcome instanceof Error) throw outcome
        if (!isSent(outcome as Plan))
          throw new Refusal('conflict', 'the call to the registry failed: run this again')
        return { lines: ['waiting for the call to be final on Ethereum'] }
      }
    }
    const lines = deposits.map((deposit) => `deposit ${short(deposit.depositId)}: ${progressOf(deposit)}`)
    return { lines, result: deposits.every(ends.over) ? deposits : undefined }
  })
}

const isHome = ({ position }: DepositState): boolean => position === 'spent' || position === 'unknown'

async function withdraw(names: string[], flags: Flags): Promise<void> {
  if ((names.length === 0) === !flags.all) throw new InvalidInputError('name the deposits, or give --all')
  const node = await connect(flags)
  const all = await listDeposits(node)
  const open = all.filter(
    (deposit) => deposit.status !== 'SpentOnRebalance' && !(isReleased(deposit.status) && isHome(deposit)),
  )
  const chosen = flags.all ? open : pickDeposits(names, all)
  if (chosen.length === 0) throw new Refusal('not-found', 'there is no deposit to withdraw')
  const { cooperative, force } = flags
  const ask: Ask = (dryRun) =>
    node.call(depositor.withdraw, { depositIds: idsOf(chosen), cooperative, force, dryRun })
  const warnings = (await listWarnings(node)).map(({ severity, message }) => `  ${severity}: ${message}`)
  const burned = chosen.reduce((sum, { status, amount }) => (status === 'Active' ? sum + amount : sum), 0)
  const lines = chosen.map((deposit) => `${lineOf(deposit)}  to ${deposit.returnAddress}, less Bitcoin fees`)
  const plan = await carryOut(
    ask,
    () => [`Burn ${formatAmount(burned)} of tokens, and withdraw:`, ...lines, ...warnings],
    flags,
  )
  if (!flags.wait || !isSent(plan)) return report(plan, flags)
  const deposits = await settle(node, idsOf(chosen), ask, {
    closed: ({ status }) => isReleased(status),
    over: isHome,
  })
  report(plan, flags, deposits)
  const taken = deposits.find(({ paidBack }) => paidBack === false)
  if (taken)
    throw new Refusal('conflict', `the deposit ${short(taken.depositId)} did not reach its return address`)
}

async function surrender(names: string[], flags: Flags): Promise<void> {
  const node = await connect(flags)
  const chosen = pickDeposits(names, await listDeposits(node))
  const ask: Ask = (dryRun) =>
    node.call(depositor.surrender, { depositIds: idsOf(chosen), force: flags.force, dryRun })
  const heading = 'Give up these coins to the TO for good. You keep their tokens, and can then redeem them:'
  const plan = await carryOut(ask, () => [heading, ...chosen.map(lineOf)], flags)
  const closed = ({ status }: DepositState): boolean => status === 'SpentOnRebalance'
  report(
    plan,
    flags,
    flags.wait && isSent(plan) ? await settle(node, idsOf(chosen), ask, { closed, over: closed }) : undefined,
  )
}

async function reorder(names: string[], flags: Flags): Promise<void> {
  const node = await connect(flags)
  const chosen = pickDeposits(names, await listDeposits(node))
  const ask: Ask = (dryRun) => node.call(depositor.reorder, { depositIds: idsOf(chosen), dryRun })
  report(
    await carryOut(
      ask,
      () => ['A rebalance will take these first, in this order:', ...chosen.map(lineOf)],
      flags,
    ),
    flags,
  )
}

/** Adds `bsad withdraw`, `surrender`, `redeem` and `reorder`. */
export function register(program: Command): void {
  const command = (name: string, description: string): Command =>
    withConfirmation(withConnection(program.command(name)))
      .description(description)
      .option('--json', 'print the result as JSON')
  const named = 'each by its id, the beginning of it, or TXID:VOUT'
  const noWait = 'return once the call is sent'

  command('withdraw', 'burn tokens and bring their coins back to the return address')
    .argument('[deposits...]', named)
    .option('--all', 'every deposit that is not yet home')
    .option('--cooperative', 'first ask the TO to co-sign a direct payout, which skips t1')
    .option('--no-cooperative', 'unbond without asking the TO')
    .option('--force', 'burn though the coin may not come back')
    .option('--no-wait', noWait)
    .action(withdraw)
  command('surrender', 'drop the records of coins that the TO holds, so that their tokens can be redeemed')
    .argument('<deposits...>', named)
    .option('--force', 'surrender a coin that the TO does not hold')
    .option('--no-wait', noWait)
    .action(surrender)
  command(
    'redeem',
    "burn spare tokens for bitcoin from the TO's reserves; with no amount, follow those under way",
  )
    .argument('[amount...]', 'with its unit, such as 0.5 BTC or 50000 sats')
    .option('--to <address>', "the Bitcoin address to be paid at (default: the config's return_address)")
    .option('--account <address>', "the Ethereum account (default: the node's)")
    .option('--force', 'redeem though it puts a deposit up for rebalance')
    .option('--wait', 'follow it to its payout (default: unless --yes is given with an amount)')
    .option('--no-wait', noWait)
    .action(redeem)
  command('reorder', 'choose which deposits a rebalance takes first')
    .argument('<deposits...>', named)
    .action(reorder)
}
