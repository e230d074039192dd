/** The account's calls of the registry, each with the checks that keep it from losing money. */

import type { z } from 'zod'
import type { Deposit } from '../../daemon/plugin.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { fromEthHex, fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import {
  redeemCall,
  rejectCall,
  reorderCall,
  surrenderCall,
  withdrawCall,
} from '../../protocol/registry/calls.ts'
import type { Call, Status } from '../../protocol/registry/records.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { Address, DepositId } from '../../protocol/units.ts'
import { type Sats, sumOf } from '../../protocol/units.ts'
import { spareTokensOf } from './balance.ts'
import { checkBurn } from './exit/burn-guard.ts'
import { noteExit } from './exit.ts'
import { accountOf, type Holder, operatorOf, payoutScriptOf, requireSynced } from './holder.ts'
import type * as methods from './methods.ts'
import { ownDeposit } from './ownership.ts'
import { quoteRedemption } from './redemption/quote.ts'
import { prospectNow } from './tend.ts'
import type { SentCall } from './warnings/sent-calls.ts'

type Result = z.input<typeof methods.withdraw.result>
type Params<Name extends 'withdraw' | 'surrender' | 'redeem' | 'reorder'> = z.output<
  (typeof methods)[Name]['params']
>
type Planned = Call & Omit<SentCall, 'hash'> & { id?: string }

const idOf = ({ id, name, data }: Planned): string =>
  id ?? `${name}/${toHex(sha256(fromHex(fromEthHex(data))))}`

/** The sender's id for an account's redemption. */
export const redeemCallId = (account: Address): string => `redeem/${account}`

/** A burn takes only what is in the account's own wallet, though tokens at an adapter count toward its balance. */
function explain(cause: unknown): never {
  const [, held, needed] = /ERC20InsufficientBalance\(\w+, (\d+), (\d+)\)/.exec(messageOf(cause)) ?? []
  if (held === undefined) throw cause
  throw new Refusal(
    'conflict',
    `this burns ${formatAmount(Number(needed))} of tokens, and the account's wallet holds ${formatAmount(Number(held))}: bring the rest back first`,
    { cause },
  )
}

/** Tries every call before it sends any. Those of an account that is not the node's are left to its wallet. */
async function dispatch(
  holder: Holder,
  from: Address,
  planned: Planned[],
  dryRun: boolean,
): Promise<Result['calls']> {
  const { sender, ethereum } = holder.context
  const own = from === holder.own?.account
  const tried = []
  for (const plan of planned) {
    const { name, to, data, closes } = plan
    const id = idOf(plan)
    const sent = own ? await sender.sending(id) : undefined
    if (!sent) await ethereum.headCall({ to, data, from }).catch(explain)
    tried.push({ id, closes, call: { name, from, to, data, hash: sent?.hash ?? null } })
  }
  if (own && !dryRun)
    for (const { id, closes, call } of tried) {
      call.hash ??= (await sender.send(id, { to: call.to, data: call.data })).hash
      await holder.sentCalls.add(id, { name: call.name, hash: call.hash, closes })
    }
  return tried.map(({ call }) => call)
}

async function depositsNamed(
  holder: Holder,
  ids: DepositId[],
): Promise<{ account: Address; deposits: Deposit[] }> {
  const deposits = await Promise.all([...new Set(ids)].map((id) => ownDeposit(holder, id)))
  const [account, other] = new Set(deposits.map(({ record }) => record.account))
  if (other)
    throw new InvalidInputError(
      `the deposits are of two accounts, ${account} and ${other}: name one's at a time`,
    )
  return { account: account as Address, deposits }
}

const having = (status: Status, deposits: Deposit[]): Deposit[] =>
  deposits.filter(({ record }) => record.status === status)
const idsOf = (deposits: Deposit[]): DepositId[] => deposits.map(({ record }) => record.id)
const worthOf = (deposits: Deposit[]): Sats => sumOf(deposits.map(({ record }) => record))
const refuse = ({ record }: Deposit, why: string): Refusal =>
  new Refusal('conflict', `the deposit ${record.id} ${why}`)

function closing(name: Planned['name'], from: Status, depositIds: DepositId[], call: Call): Planned {
  return { name, ...call, closes: { depositIds, from } }
}

/** Burns against the Active deposits and rejects the Pending ones. Those already released need no call. */
export async function withdraw(holder: Holder, asked: Params<'withdraw'>): Promise<Result> {
  requireSynced(holder, { fresh: !asked.force })
  const { registry } = holder.context.settings
  const { account, deposits } = await depositsNamed(holder, asked.depositIds)
  const [taken] = having('SpentOnRebalance', deposits)
  if (taken) throw refuse(taken, 'was given up in a rebalance: redeem any tokens that are left of it')
  const [active, pending] = [having('Active', deposits), having('Pending', deposits)]
  const [burned, rejected] = [idsOf(active), idsOf(pending)]
  const planned: Planned[] = []
  if (active.length > 0) {
    const burn = closing('withdraw', 'Active', burned, withdrawCall(registry, burned))
    const isSent = account === holder.own?.account && (await holder.context.sender.sending(idOf(burn)))
    if (!asked.force && !isSent) await checkBurn(holder, active)
    planned.push(burn)
  }
  // A reject burns nothing, so it is always safe.
  if (pending.length > 0) planned.push(closing('reject', 'Pending', rejected, rejectCall(registry, rejected)))
  if (!asked.dryRun) for (const id of rejected) await noteExit(holder, id, { asked: true })
  if (asked.cooperative !== undefined && !asked.dryRun)
    for (const id of idsOf(deposits)) await noteExit(holder, id, { cooperative: asked.cooperative })
  return { amount: worthOf(deposits), calls: await dispatch(holder, account, planned, asked.dryRun) }
}

/** Drops Active records whose coins are lost. Those already dropped need no call. */
export async function surrender(holder: Holder, asked: Params<'surrender'>): Promise<Result> {
  requireSynced(holder)
  const { account, deposits } = await depositsNamed(holder, asked.depositIds)
  const open = deposits.filter(({ record }) => record.status !== 'SpentOnRebalance')
  for (const deposit of open) {
    if (deposit.record.status !== 'Active') throw refuse(deposit, `is ${deposit.record.status}, not Active`)
    if (!asked.force && (await prospectNow(holder, deposit)) !== 'lost')
      throw refuse(deposit, 'is not held by the TO, and a surrender would give it away')
  }
  const ids = idsOf(open)
  const call = closing('surrender', 'Active', ids, surrenderCall(holder.context.settings.registry, ids))
  return {
    amount: worthOf(deposits),
    calls: await dispatch(holder, account, open.length > 0 ? [call] : [], asked.dryRun),
  }
}

const redeeming = new WeakSet<Holder>()

/** Burns spare tokens. One at a time, since a burn that is not yet mined does not show in the balance. */
export async function redeem(
  holder: Holder,
  asked: Params<'redeem'>,
): Promise<z.input<typeof methods.redeem.result>> {
  requireSynced(holder)
  const { sender, settings, registry } = holder.context
  const account = accountOf(holder, asked.account)
  const script = payoutScriptOf(holder, asked.address)
  const { amount } = asked
  // Before the balance is read, since the TO may be slow to answer.
  const quote = await quoteRedemption(registry, () => operatorOf(holder), { ...asked, script })
  const busy = new Refusal('conflict', 'an earlier redemption is not final yet: wait for it')
  if (redeeming.has(holder)) throw busy
  redeeming.add(holder)
  try {
    const id = redeemCallId(account)
    if (await sender.sending(id)) throw busy
    const spare = asked.force ? amount : Math.max(0, await spareTokensOf(holder, account))
    if (amount > spare) {
      throw new Refusal(
        'conflict',
        `the account has ${formatAmount(spare)} of spare tokens, and redeeming more would put a deposit up for rebalance: withdraw it instead, or first surrender one that is lost`,
      )
    }
    // The first revision charges no fee, and cannot be given a limit.
    const maxFee = registry.governance().revision ? quote.fee : undefined
    const call = { name: 'redeem' as const, id, ...redeemCall(settings.registry, amount, script, maxFee) }
    const address = addressOf(script, settings.network)
    return { amount, address, ...quote, calls: await dispatch(holder, account, [call], asked.dryRun) }
  } finally {
    redeeming.delete(holder)
  }
}

/** Moves deposits to the front of their account's order. */
export async function reorder(holder: Holder, asked: Params<'reorder'>): Promise<Result> {
  requireSynced(holder)
  const { registry, settings } = holder.context
  const { account, deposits } = await depositsNamed(holder, asked.depositIds)
  const idle = deposits.find(({ record }) => record.status !== 'Active')
  if (idle) throw refuse(idle, `is ${idle.record.status}, not Active`)
  const order = [...new Set([...idsOf(deposits), ...(await registry.account(account)).order])]
  const call = { name: 'reorder' as const, ...reorderCall(settings.registry, order) }
  return { amount: worthOf(deposits), calls: await dispatch(holder, account, [call], asked.dryRun) }
}
