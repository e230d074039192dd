import { Refusal } from '../../../protocol/errors.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import type { Seconds } from '../../../protocol/units.ts'
import { numberKey, valuesOf } from '../../store/store.ts'
import type { RegistryIndex } from '../interface.ts'
import type { RegistryTables } from './tables.ts'

const keyBefore = (from: number, prefix = ''): string | undefined =>
  from > 0 ? prefix + numberKey(from - 1) : undefined

/** Reads of the index. A finalized block older than `maxLagSeconds` is not fresh. */
export function readRegistry(tables: RegistryTables, maxLagSeconds: Seconds): RegistryIndex {
  return {
    view() {
      const { block, target } = tables.state().progress
      return {
        finalized: block && { number: block.number, hash: block.hash, timestamp: block.timestamp },
        consistent: !target,
        fresh: !!block && Date.now() / 1000 - block.timestamp <= maxLagSeconds,
      }
    },
    record: tables.record,
    async records({ from, limit, account }) {
      const table = account ? tables.owned : tables.numbered
      const ids = await valuesOf(table, { prefix: account, after: keyBefore(from, account), limit })
      return Promise.all(ids.map((id) => tables.record(id) as Promise<DepositRecord>))
    },
    recordCount: () => tables.state().progress.records,
    redemptionCount: () => tables.state().progress.redemptions,
    totals: () => tables.state().progress.totals,
    account: tables.account,
    async activeAccounts({ after, limit }) {
      return (await valuesOf(tables.accounts, { after, limit })).map(({ account }) => account)
    },
    redemptions: ({ from, limit }) => valuesOf(tables.redemptions, { after: keyBefore(from), limit }),
    governance() {
      const { governance, progress } = tables.state()
      if (!governance || !progress.block)
        throw new Refusal('unavailable', 'the registry has not been synced yet')
      return governance
    },
    statuses: () => tables.statuses.entries(),
  }
}
