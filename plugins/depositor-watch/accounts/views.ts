/** What the methods that list accounts and deposits answer. */
import type { z } from 'zod'
import type { Deposit } from '../../../daemon/plugin.ts'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { readInstance } from '../../../protocol/covenant/instance.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { Address } from '../../../protocol/units.ts'
import type { Context } from '../context.ts'
import { confirmationsOf, dutyOf, timeoutOf } from '../decide.ts'
import type { Payouts } from '../exit/payouts.ts'
import type * as methods from '../methods.ts'
import { type Paging, pageOf } from '../tasks/paging.ts'
import type { Retries } from '../tasks/retries.ts'
import { tokensOf } from './balance.ts'
import type { Ownership } from './ownership.ts'
import { straysOf } from './strays.ts'

type Page<Name extends 'deposits' | 'accounts'> = z.input<(typeof methods)[Name]['result']>

/** One upstream's outage blanks a field, not the list. */
function unknown(error: unknown): null {
  if (error instanceof Refusal) return null
  throw error
}

interface Parts {
  ownership: Ownership
  payouts: Payouts
  retries: Retries
}

/** The watched accounts and their deposits, a page at a time. */
export class AccountViews {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  async #depositView(deposit: Pick<Deposit, 'record' | 'trail'>): Promise<Page<'deposits'>['items'][number]> {
    const context = this.#context
    const { ownership, payouts, retries } = this.#parts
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
      paidBack: (await payouts.isPaidBack(deposit).catch(unknown)) ?? null,
      signer: depositorKey === ownership.own?.key ? 'node' : 'wallet',
      duty,
      dueAt: ['UTA', 'UCA', 'RCA'].includes(trail.position) ? timeoutOf(deposit) : null,
      problem: context.broadcaster.job(`${duty}/${id}`)?.problem ?? retries.problem(id) ?? null,
    }
  }

  /** The watched accounts' deposits. The cursor is a registration number. */
  async depositsPage({ cursor = '0', limit }: Paging): Promise<Page<'deposits'>> {
    if (!/^\d{1,12}$/.test(cursor))
      throw new InvalidInputError('the cursor is not one that depositor.deposits gave')
    const { registry, bitcoin } = this.#context
    const lists = this.#parts.ownership
      .accounts()
      .map((account) => registry.records({ account, from: Number(cursor), limit: limit + 1 }))
    const records = (await Promise.all(lists)).flat().sort((a, b) => a.number - b.number)
    const items = records.slice(0, limit).map(async (record) => {
      const trail = (await bitcoin.trail(record.id)) ?? { position: 'unknown' as const, moves: [] }
      return this.#depositView({ record, trail })
    })
    return { items: await Promise.all(items), next: records[limit]?.number.toString() ?? null }
  }

  async #accountView(account: Address): Promise<Page<'accounts'>['items'][number]> {
    const { active, order } = await this.#context.registry.account(account)
    const vaults = this.#parts.ownership
      .vaults()
      .map(vaultOf)
      .filter(({ instance }) => instance.account === account)
    const strays = vaults.map(async (vault) =>
      (await straysOf(this.#context, vault)).map((coin) => ({ ...coin, instanceId: vault.id })),
    )
    return {
      account,
      signer: account === this.#parts.ownership.own?.account ? 'node' : 'wallet',
      active,
      order,
      strays: (await Promise.all(strays)).flat(),
      tokens: await tokensOf(this.#context, account).catch(unknown),
    }
  }

  /** The watched accounts. */
  accountsPage(paging: Paging): Promise<Page<'accounts'>> {
    return pageOf(this.#parts.ownership.accounts(), paging, (account) => this.#accountView(account))
  }
}
