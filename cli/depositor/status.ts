import type { Command } from 'commander'
import { feeCoins, health as nodeHealth } from '../../daemon/api/methods.ts'
import { formatAmount } from '../../protocol/text.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { print, printJson } from '../output.ts'
import {
  isUnderWay,
  listAccounts,
  listCeremonies,
  listDeposits,
  listWarnings,
  progressOf,
  short,
  stageOf,
} from './holdings.ts'
import { listRedemptions, payoutOf } from './redemptions.ts'

/** A paid redemption is shown for about a week. */
const shownBlocks = 1008

async function status(flags: ConnectionFlags & { json?: boolean }): Promise<void> {
  const node = await connect(flags)
  const [health, fees, accounts, deposits, started, warnings, { redemptions, burning }] = await Promise.all([
    node.call(nodeHealth, {}),
    node.call(feeCoins, {}),
    listAccounts(node),
    listDeposits(node),
    listCeremonies(node),
    listWarnings(node),
    listRedemptions(node),
  ])
  const ceremonies = started.filter(isUnderWay)
  const problems = health.checks.flatMap(({ name, problem }) => (problem ? [`${name}: ${problem}`] : []))
  if (flags.json)
    return printJson({ problems, accounts, deposits, ceremonies, redemptions, feeCoins: fees, warnings })

  for (const problem of problems) print(`node problem: ${problem}`)
  if (accounts.length === 0)
    print('No account is watched: give the node keys, or set plugins.depositor-watch.accounts.')
  for (const { account, signer, active, tokens, order, strays } of accounts) {
    print(`account ${account}${signer === 'wallet' ? ' (watch-only)' : ''}`)
    print(`  deposited ${formatAmount(active)}, tokens ${tokens === null ? 'unknown' : formatAmount(tokens)}`)
    if (order.length > 1) print(`  a rebalance takes, in order: ${order.map(short).join(' ')}`)
    for (const deposit of deposits.filter((item) => item.account === account))
      print(`  ${short(deposit.depositId)}  ${formatAmount(deposit.amount)}  ${progressOf(deposit)}`)
    for (const { txid, vout, amount } of strays)
      print(`  ${'no record'.padEnd(12)}  ${formatAmount(amount)}  ${txid}:${vout}`)
  }
  if (fees.address) print(`fee coins ${formatAmount(fees.total)}; send more to ${fees.address}`)
  for (const ceremony of ceremonies) print(stageOf(ceremony))
  for (const redemption of redemptions)
    if (redemption.confirmations <= shownBlocks) print(payoutOf(redemption))
  if (burning) print(`redemption: the burn ${burning} is not final yet`)
  for (const { severity, message } of warnings) print(`${severity}: ${message}`)
}

/** Adds `bsad status`. */
export function register(program: Command): void {
  withConnection(program.command('status'))
    .description('show your accounts, deposits, redemptions and warnings')
    .option('--json', 'print the result as JSON')
    .action(status)
}
