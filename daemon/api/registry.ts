import type { z } from 'zod'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { covenantOf, presignedNames } from '../../protocol/covenant/covenant.ts'
import { labels } from '../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { DepositRecord } from '../../protocol/registry/records.ts'
import * as schema from '../../protocol/schema.ts'
import type { DepositId } from '../../protocol/units.ts'
import { type Method, serve } from '../../rpc/dispatcher.ts'
import type { Turns } from '../../rpc/turns.ts'
import { type DepositCounts, matches, placeOf, recordsPerTurn } from './deposit-counts.ts'
import * as methods from './methods.ts'
import type { fullDeposit } from './shapes.ts'
import type { Sources } from './sources.ts'

type Query = z.output<typeof methods.listDeposits.params>
type Shown = z.input<typeof fullDeposit>

function numberOf(cursor: string | undefined): number | undefined {
  if (cursor === undefined) return undefined
  if (!/^\d{1,12}$/.test(cursor)) throw new InvalidInputError('the cursor is not one that this list gave')
  return Number(cursor)
}

function recordBy<Key extends string, Value>(
  keys: readonly Key[],
  make: (key: Key) => Value,
): Record<Key, Value> {
  return Object.fromEntries(keys.map((key) => [key, make(key)])) as Record<Key, Value>
}

/** The methods that read the two indexes. A long read takes a turn for each few records. */
export function registryMethods(
  { registry, bitcoin, config }: Sources,
  depositCounts: DepositCounts,
  turns: Turns,
): Method[] {
  async function recordOf(id: DepositId): Promise<DepositRecord> {
    const record = await registry.record(id)
    if (record) return record
    if (!registry.view().finalized) throw new Refusal('unavailable', 'the registry has not been read yet')
    throw new Refusal('not-found', `the finalized registry has no deposit ${id}`)
  }

  async function show(record: DepositRecord): Promise<Shown> {
    const trail = await bitcoin.trail(record.id)
    const { position = null, moves = [], height, mismatch } = trail ?? {}
    // With the spread last, V8 copies the record several times faster.
    return { depositId: record.id, place: placeOf(trail), position, moves, height, mismatch, ...record }
  }

  async function read(from: number, limit: number, account?: Query['account']): Promise<Shown[]> {
    const items: Shown[] = []
    for (let next = from; items.length < limit; ) {
      await turns.take()
      const asked = Math.min(recordsPerTurn, limit - items.length)
      const records = await registry.records({ from: next, limit: asked, account })
      for (const record of records) items.push(await show(record))
      if (records.length < asked) break
      next = (records.at(-1) as DepositRecord).number + 1
    }
    return items
  }

  /** One more than the page holds, which is where the next page starts. */
  async function candidates(query: Query): Promise<Shown[]> {
    const { account, newestFirst } = query
    const limit = query.limit + 1
    if (account && newestFirst) throw new InvalidInputError('newestFirst cannot be used with account')
    const cursor = numberOf(query.cursor)
    const last = registry.recordCount() - 1
    const from = newestFirst ? Math.min(cursor ?? last, last) : (cursor ?? 0)
    if (account || !(query.status || query.place)) {
      if (!newestFirst) return read(from, limit, account)
      const count = Math.min(limit, from + 1)
      return (await read(from + 1 - count, count)).reverse()
    }
    const items: Shown[] = []
    for (const number of await depositCounts.find(query, from, newestFirst ? -1 : 1, limit))
      items.push(...(await read(number, 1)))
    return items
  }

  return [
    serve(methods.getDeposit, async ({ depositId }) => show(await recordOf(depositId))),
    serve(methods.listDeposits, async (query) => {
      const found = await candidates(query)
      const items = found.slice(0, query.limit).filter((item) => matches(item, query))
      return { items, next: found[query.limit]?.number.toString() ?? null }
    }),
    serve(methods.countDeposits, async () => {
      const groups = await depositCounts.groups()
      return { total: groups.reduce((sum, { count }) => sum + count, 0), groups }
    }),
    serve(methods.depositAddresses, async ({ depositId }) => {
      const covenant = covenantOf(await recordOf(depositId))
      const { vault, instance } = covenant
      return {
        instance: { ...instance, oracleKeys: [...instance.oracleKeys] },
        addresses: recordBy(labels, (label) => ({
          address: addressOf(vault.tree(label).script, config.network),
          descriptor: vault.descriptor(label),
        })),
        txids: recordBy(presignedNames, (name) => covenant.spend(name).txid),
      }
    }),
    serve(methods.getAccount, ({ account }) => registry.account(account)),
    serve(methods.listAccounts, async ({ cursor, limit }) => {
      const after = schema.parse(schema.address.optional(), cursor, 'the cursor')
      const accounts = await registry.activeAccounts({ after, limit: limit + 1 })
      const items = []
      for (const [index, account] of accounts.slice(0, limit).entries()) {
        if (index % recordsPerTurn === 0) await turns.take()
        const { active, order } = await registry.account(account)
        items.push({ account, active, deposits: order.length })
      }
      return { items, next: (accounts.length > limit && items.at(-1)?.account) || null }
    }),
    serve(methods.governance, () => registry.governance()),
    serve(methods.redemptions, async ({ cursor, limit }) => {
      const found = await registry.redemptions({ from: numberOf(cursor) ?? 0, limit: limit + 1 })
      return { items: found.slice(0, limit), next: found[limit]?.number.toString() ?? null }
    }),
  ]
}
