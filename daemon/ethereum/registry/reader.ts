import { Refusal } from '../../../protocol/errors.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import type { Seconds } from '../../../protocol/units.ts'
import { numberKey, valuesOf } from '../../store/store.ts'
import type { RegistryIndex } from '../interface.ts'
import type { Ledger } from './ledger.ts'

const keyBefore = (from: number, prefix = ''): string | undefined =>
  from > 0 ? prefix + numberKey(from - 1) : undefined

/** Reads of the ledger. A finalized block older than `maxLagSeconds` is not fresh. */
export function readRegistry(ledger: Ledger, maxLagSeconds: Seconds): RegistryIndex {
  return {
    view() {
      const { block, target } = ledger.state().progress
      return {
        finalized: block && { number: block.number, hash: block.hash, timestamp: block.timestamp },
        consistent: !target,
        fresh: !!block && Date.now() / 1000 - block.timestamp <= maxLagSeconds,
      }
    },
    record: ledger.record,
    async records({ from, limit, account }) {
      const table = account ? ledger.owned : ledger.numbered
      const ids = await valuesOf(table, { prefix: account, after: keyBefore(from, account), limit })
      return Promise.all(ids.map((id) => ledger.record(id) as Promise<DepositRecord>))
    },
    recordCount: () => ledger.state().progress.records,
    redemptionCount: () => ledger.state().progress.redemptions,
    totals: () => ledger.state().progress.totals,
    account: ledger.account,
    async activeAccounts({ after, limit }) {
      return (await valuesOf(ledger.accounts, { after, limit })).map(({ account }) => account)
    },
    redemptions: ({ from, limit }) => valuesOf(ledger.redemptions, { after: keyBefore(from), limit }),
    governance() {
      const { governance, progress } = ledger.state()
      if (!governance || !progress.block)
        throw new Refusal('unavailable', 'the registry has not been synced yet')
      return governance
    },
    statuses: () => ledger.statuses.entries(),
  }
}
