/** What the depositor's commands read from the node. */

import { setTimeout as sleep } from 'node:timers/promises'
import type { z } from 'zod'
import { alerts } from '../../daemon/api/methods.ts'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { mintConfirmations } from '../../protocol/covenant/presets.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { cleanHex, formatAmount } from '../../protocol/text.ts'
import { sumOf } from '../../protocol/units.ts'
import type { Client } from '../../rpc/client.ts'
import { tell } from '../output.ts'

type Listed<Name extends 'deposits' | 'ceremonies' | 'accounts'> = z.output<
  (typeof depositor)[Name]['result']
>['items'][number]
/** A deposit, as the node lists it. */
export type DepositState = Listed<'deposits'>
/** A ceremony, as the node lists it. */
export type CeremonyState = Listed<'ceremonies'>

/** Every page of a list. */
export async function allOf<Item>(
  page: (cursor?: string) => Promise<{ items: Item[]; next: string | null }>,
): Promise<Item[]> {
  const all: Item[] = []
  let cursor: string | undefined
  do {
    const { items, next } = await page(cursor)
    all.push(...items)
    cursor = next ?? undefined
  } while (cursor !== undefined)
  return all
}

/** Every deposit of the node's accounts. */
export const listDeposits = (node: Client): Promise<DepositState[]> =>
  allOf((cursor) => node.call(depositor.deposits, { cursor }))
/** Every account of the node's. */
export const listAccounts = (node: Client): Promise<Listed<'accounts'>[]> =>
  allOf((cursor) => node.call(depositor.accounts, { cursor }))
/** Every ceremony of the node's. */
export const listCeremonies = (node: Client): Promise<CeremonyState[]> =>
  allOf((cursor) => node.call(depositor.ceremonies, { cursor }))

/** The node's standing alerts, the most severe first. */
export const listWarnings = (node: Client): Promise<z.output<typeof alerts.result>['items']> =>
  allOf((cursor) => node.call(alerts, { cursor }))

/** Whether a ceremony has steps left. */
export const isUnderWay = ({ stage }: CeremonyState): boolean => stage !== 'done' && stage !== 'failed'

/** As much of an id as people need to tell it from their others. */
export const short = (id: string): string => id.slice(0, 12)

/** The one item with a name that is `text`, or an id that begins with it. */
export function pick<Item>(
  what: string,
  text: string,
  items: Item[],
  namesOf: (item: Item) => string[],
): Item {
  const name = cleanHex(text)
  const shown = JSON.stringify(text.slice(0, 80))
  if (name.length < 6)
    throw new InvalidInputError(`${shown} is too short: give at least 6 characters of the ${what}'s id`)
  const [item, other] = items.filter((candidate) => {
    const [id, ...aliases] = namesOf(candidate)
    return id?.startsWith(name) || aliases.includes(name)
  })
  if (!item) throw new Refusal('not-found', `the node has no ${what} ${shown}: see \`bsad status\``)
  if (other) throw new InvalidInputError(`${shown} begins the id of more than one ${what}: give more of it`)
  return item
}

/** The deposits that the user names, by id, by its beginning, or by TXID:VOUT. */
export function pickDeposits(names: string[], deposits: DepositState[]): DepositState[] {
  const namesOf = ({ depositId, txid, vout }: DepositState): string[] => [depositId, `${txid}:${vout}`]
  return [...new Set(names.map((name) => pick('deposit', name, deposits, namesOf)))]
}

/** Where a deposit stands, in words. */
export function progressOf({
  status,
  position,
  duty,
  dueAt,
  moves,
  paidBack,
  signer,
  problem,
}: DepositState): string {
  const byWallet = signer === 'wallet' ? ', once its wallet has signed' : ''
  const steps: Record<string, string> = {
    'await-funding': 'waiting for its funding to confirm',
    'hand-over': 'waiting for the mint',
    unbond: `leaving the vault${byWallet}`,
    'await-t1': `unbonded; it can go home in block ${dueAt}`,
    finalize: `going home${byWallet}`,
    'await-resolution': `in dispute; an AO must return it before block ${dueAt}`,
    split: 'marked for a rebalance; a split may keep a part in the vault',
  }
  const places: Record<string, string> = {
    VA: 'in the vault',
    unknown: 'no coin in the chain',
    spent: `${paidBack ? 'paid to its return address' : 'spent'} (${moves.at(-1)?.name} ${moves.at(-1)?.txid})`,
  }
  return `${status}, ${steps[duty ?? ''] ?? places[position] ?? `at ${position}`}${problem ? ` (${problem})` : ''}`
}

/** A call of the registry: its hash, or what the account's wallet must send. */
export function callLineOf({
  name,
  from,
  to,
  data,
  hash,
}: z.output<typeof depositor.withdraw.result>['calls'][number]): string {
  return hash ? `${name}: ${hash}` : `${name}: send this from ${from}\n  to    ${to}\n  data  ${data}`
}

/** Where a ceremony stands, in words. */
export function stageOf({ ceremonyId, stage, confirmations, problem, deposits }: CeremonyState): string {
  const stages = {
    signing: 'signing',
    registering: 'waiting for the records to be final on Ethereum; nothing is paid yet',
    verifying: 'checking the records and the terms; nothing is paid yet',
    confirming:
      confirmations < mintConfirmations
        ? `the funding ${deposits[0]?.txid} has ${confirmations} of ${mintConfirmations} confirmations`
        : 'waiting for the mint to be final',
    done: `${formatAmount(sumOf(deposits))} is minted`,
    failed: 'failed',
  }
  return `ceremony ${short(ceremonyId)}: ${stages[stage]}${problem ? ` (${problem})` : ''}`
}

const pollMs = 500

/** Looks until there is a result, and tells each new line of progress. The node does the work, so its restart is waited out. */
export async function follow<Result>(
  look: () => Promise<{ lines: string[]; result?: Result }>,
): Promise<Result> {
  let told: string[] = []
  for (;;) {
    const { lines, result } = await look().catch((error) => {
      if (error instanceof Refusal && error.kind === 'unavailable')
        return { lines: [`waiting: ${error.message}`], result: undefined }
      throw error
    })
    if (result !== undefined) return result
    for (const line of lines) if (!told.includes(line)) tell(line)
    told = lines
    await sleep(pollMs)
  }
}
