/** What the read methods answer. */
import type { z } from 'zod'
import type { Deposit } from '../../daemon/plugin.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { decodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { instanceIdOf, readInstance } from '../../protocol/covenant/instance.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Address } from '../../protocol/units.ts'
import { tokensOf } from './balance.ts'
import { fundingJobOf } from './ceremony/funding.ts'
import { type Ceremony, isRunning } from './ceremony.ts'
import { confirmationsOf, dutyOf, timeoutOf } from './duty.ts'
import type { Holder } from './holder.ts'
import type * as methods from './methods.ts'
import { accountsOf } from './ownership.ts'
import { isPaidBack } from './payout.ts'
import { straysOf } from './watches.ts'

type Paging = { cursor?: string; limit: number }
type Page<Name extends 'ceremonies' | 'deposits' | 'accounts'> = z.input<(typeof methods)[Name]['result']>

/** One upstream's outage blanks a field, not the list. */
function unknown(error: unknown): null {
  if (error instanceof Refusal) return null
  throw error
}

async function pageOf<Key extends string, Item>(
  keys: Key[],
  { cursor = '', limit }: Paging,
  view: (key: Key) => Promise<Item>,
): Promise<{ items: Item[]; next: string | null }> {
  const rest = keys.filter((key) => key > cursor).sort()
  const next = rest.length > limit ? (rest[limit - 1] as string) : null
  return { items: await Promise.all(rest.slice(0, limit).map(view)), next }
}

/** One ceremony. */
export async function ceremonyView(
  holder: Holder,
  ceremony: Ceremony,
): Promise<Page<'ceremonies'>['items'][number]> {
  const { bitcoin, broadcaster } = holder.context
  const { id, stage, funding } = ceremony
  const inputs = funding ? decodeTransaction(funding).inputs : []
  const deposits = ceremony.coins.map((coin) => ({ ...coin, depositId: depositIdOf(coin) }))
  const trails = await Promise.all(deposits.map(({ depositId }) => bitcoin.trail(depositId)))
  const depths = trails.map((trail) =>
    confirmationsOf(trail?.moves[0]?.height ?? trail?.height, bitcoin.tip().height),
  )
  const { account, depositorKey } = readInstance(ceremony.tweakData)
  const signsAlone = account === holder.own?.account && depositorKey === holder.own.key
  const unsigned = signsAlone ? undefined : 'it waits for the wallet: see depositor.requests'
  const job = fundingJobOf(ceremony)
  const { errands, setbacks } = holder
  const failing = errands.problem(id) ?? errands.problem(job) ?? broadcaster.job(job)?.problem
  const waiting = setbacks.get(id) ?? (stage === 'signing' ? unsigned : failing)
  const problem = (isRunning(ceremony) ? waiting : ceremony.failure) ?? null
  return {
    ceremonyId: id,
    instanceId: instanceIdOf(ceremony.tweakData),
    stage,
    problem,
    deposits,
    inputs: inputs.map(({ txid, vout }) => ({ txid, vout })),
    confirmations: Math.min(...depths),
  }
}

/** The ceremonies, by id. */
export function ceremoniesPage(holder: Holder, paging: Paging): Promise<Page<'ceremonies'>> {
  return pageOf(holder.ceremonies.keys(), paging, (id) =>
    ceremonyView(holder, holder.ceremonies.get(id) as Ceremony),
  )
}

async function depositView(
  holder: Holder,
  deposit: Pick<Deposit, 'record' | 'trail'>,
): Promise<Page<'deposits'>['items'][number]> {
  const { context, errands, own } = holder
  const { record, trail } = deposit
  const { id, txid, vout, amount, instanceId, account, status, overSeizure } = record
  const { returnScript, depositorKey } = readInstance(record.tweakData)
  const tip = context.bitcoin.tip()
  const duty = dutyOf(deposit, tip)?.name ?? null
  return {
    ...{ depositId: id, txid, vout, amount, instanceId, account, status, overSeizure },
    position: trail.position,
    confirmations: confirmationsOf(trail.height, tip.height),
    moves: trail.moves,
    returnAddress: addressOf(returnScript, context.settings.network),
    paidBack: (await isPaidBack(holder, deposit).catch(unknown)) ?? null,
    signer: depositorKey === own?.key ? 'node' : 'wallet',
    duty,
    dueAt: ['UTA', 'UCA', 'RCA'].includes(trail.position) ? timeoutOf(deposit) : null,
    problem: context.broadcaster.job(`${duty}/${id}`)?.problem ?? errands.problem(id) ?? null,
  }
}

/** The watched accounts' deposits. The cursor is a registration number. */
export async function depositsPage(
  holder: Holder,
  { cursor = '0', limit }: Paging,
): Promise<Page<'deposits'>> {
  if (!/^\d{1,12}$/.test(cursor))
    throw new InvalidInputError('the cursor is not one that depositor.deposits gave')
  const { registry, bitcoin } = holder.context
  const lists = accountsOf(holder).map((account) =>
    registry.records({ account, from: Number(cursor), limit: limit + 1 }),
  )
  const records = (await Promise.all(lists)).flat().sort((a, b) => a.number - b.number)
  const items = records.slice(0, limit).map(async (record) => {
    const trail = (await bitcoin.trail(record.id)) ?? { position: 'unknown' as const, moves: [] }
    return depositView(holder, { record, trail })
  })
  return { items: await Promise.all(items), next: records[limit]?.number.toString() ?? null }
}

async function accountView(holder: Holder, account: Address): Promise<Page<'accounts'>['items'][number]> {
  const { active, order } = await holder.context.registry.account(account)
  const vaults = holder.vaults
    .values()
    .map(vaultOf)
    .filter(({ instance }) => instance.account === account)
  const strays = vaults.map(async (vault) =>
    (await straysOf(holder, vault)).map((coin) => ({ ...coin, instanceId: vault.id })),
  )
  return {
    account,
    signer: account === holder.own?.account ? 'node' : 'wallet',
    active,
    order,
    strays: (await Promise.all(strays)).flat(),
    tokens: await tokensOf(holder, account).catch(unknown),
  }
}

/** The watched accounts. */
export function accountsPage(holder: Holder, paging: Paging): Promise<Page<'accounts'>> {
  return pageOf(accountsOf(holder), paging, (account) => accountView(holder, account))
}
