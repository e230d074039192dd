/** `bsad redeem`: a burn for bitcoin from the reserves, followed to its payout. */
import type { z } from 'zod'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { Refusal } from '../../protocol/errors.ts'
import { formatAmount, parseAmount } from '../../protocol/text.ts'
import type { Client } from '../../rpc/client.ts'
import { type ConfirmFlags, confirm } from '../confirm.ts'
import { type ConnectionFlags, connect } from '../connection.ts'
import { print, printJson, tell } from '../output.ts'
import { callLineOf, follow } from './holdings.ts'
import { isUnpaid, listRedemptions, payoutOf, type RedemptionState } from './redemptions.ts'

interface Flags extends ConnectionFlags, ConfirmFlags {
  account?: string
  to?: string
  force?: boolean
  wait?: boolean
  json?: boolean
}

type Plan = z.output<typeof depositor.redeem.result>

function summaryOf({ amount, address, calls, minimum, fee, payout = amount, warnings = [] }: Plan): string[] {
  const limits =
    fee === undefined
      ? []
      : [`The registry's fee is ${formatAmount(fee)}, and its minimum ${formatAmount(minimum ?? 0)}.`]
  return [
    `Burn ${formatAmount(amount)} of the tokens of ${calls[0]?.from}.`,
    ...limits,
    `The TO then pays ${formatAmount(payout)} from its reserves, to ${address}. No covenant makes it do so.`,
    ...warnings.map((warning) => `  warning: ${warning}`),
  ]
}

/** Follows the chosen redemptions, and any that the node's burn adds to them, until each is paid. */
function untilPaid(
  node: Client,
  isChosen: (redemption: RedemptionState) => boolean,
  from?: number,
): Promise<RedemptionState[]> {
  tell('The node carries on if you interrupt this; `bsad redeem` with no amount picks it up again.')
  return follow(async () => {
    const { redemptions, burning } = await listRedemptions(node, from)
    const chosen = redemptions.filter(isChosen)
    const lines = chosen.map(payoutOf)
    if (burning) return { lines: [...lines, 'waiting for the burn to be final on Ethereum'] }
    if (chosen.length === 0)
      throw new Refusal('conflict', 'the call to the registry failed: no token was burned')
    return { lines, result: chosen.every(({ state }) => state === 'paid') ? chosen : undefined }
  })
}

async function resume(node: Client, flags: Flags): Promise<void> {
  const { redemptions: known, burning } = await listRedemptions(node)
  const over = new Set(known.filter((redemption) => !isUnpaid(redemption)).map(({ number }) => number))
  const isChosen = ({ number }: RedemptionState): boolean => !over.has(number)
  const waits = flags.wait !== false && (burning || known.some(isChosen))
  const redemptions = waits ? await untilPaid(node, isChosen) : known
  if (flags.json) return printJson({ redemptions })
  if (redemptions.length === 0 && !burning)
    throw new Refusal('not-found', 'there is no redemption to follow: give an amount, such as "0.5 BTC"')
  for (const redemption of redemptions) print(payoutOf(redemption))
  if (burning && !waits) print(`the burn ${burning} is not final yet`)
}

/** The command. */
export async function redeem(words: string[], flags: Flags): Promise<void> {
  const amount = words.length > 0 ? parseAmount(words.join(' ')) : undefined
  const node = await connect(flags)
  if (amount === undefined) return resume(node, flags)
  const asked = { account: flags.account, amount, address: flags.to, force: flags.force }
  const quoted = await node.call(depositor.redeem, { ...asked, dryRun: true })
  await confirm(summaryOf(quoted), flags)
  const plan = await node.call(depositor.redeem, { ...asked, maxFee: quoted.fee })
  if (!flags.json) for (const call of plan.calls) print(callLineOf(call))

  const [call] = plan.calls
  // A script gets its answer once the burn is sent, unless it asks to wait.
  const waits = (flags.wait ?? !flags.yes) && call?.hash && plan.firstNumber !== undefined
  const isOurs = ({ account, address }: RedemptionState): boolean =>
    account === call?.from && address === plan.address
  const redemptions = waits ? await untilPaid(node, isOurs, plan.firstNumber) : undefined
  if (flags.json) printJson({ ...plan, redemptions })
  else if (redemptions) for (const redemption of redemptions) print(payoutOf(redemption))
  else tell('Once the burn is final, `bsad redeem` and `bsad status` follow it to its payout.')
}
