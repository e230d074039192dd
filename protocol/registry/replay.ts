/** Rebuilds the registry's state from its journal alone. */
import { InvalidInputError } from '../errors.ts'
import type { Address, DepositId, UnixTime } from '../units.ts'
import type { JournalEntry } from './journal.ts'
import type { AccountRecord, DepositRecord, Governance, Limits, Redemption, Status } from './records.ts'

const noLimits: Limits = { mintPerDay: 0, minRedemption: 0, redemptionFee: 0 }

function withLimits({ limits: old, ...rest }: Governance, changes: Partial<Limits>): Governance {
  const limits = { ...noLimits, ...old, ...changes }
  return Object.values(limits).some((limit) => limit > 0) ? { ...rest, limits } : rest
}

function withAnnex(before: Governance, entry: JournalEntry): Governance {
  switch (entry.type) {
    case 'reservesSet':
      return { ...before, reserves: entry.reserves }
    case 'mintCapSet':
      return withLimits(before, { mintPerDay: entry.mintPerDay })
    case 'redemptionTermsSet': {
      const { feeRise: _, ...rest } = before
      return withLimits({ ...rest, ...(entry.feeRise && { feeRise: entry.feeRise }) }, entry.terms)
    }
    case 'debtSubtracted':
      return { ...before, debtAdapters: [...(before.debtAdapters ?? []), entry.adapter] }
    default:
      return before
  }
}

/**
 * The governance after an entry; the same object if the entry does not touch it. It starts as undefined.
 * `redemptions` is how many came before the entry.
 */
export function reduceGovernance(
  before: Governance | undefined,
  entry: JournalEntry,
  redemptions: number,
): Governance {
  if (entry.type === 'initialized') {
    const { type: _, ...settings } = entry
    const lists = { adapters: [], sources: {}, oracles: [], versions: [], queue: [], upgrades: [] }
    return { ...settings, ...lists, operatorSince: 0 }
  }
  if (!before) throw new InvalidInputError("the journal does not begin with the registry's settings")
  const { adapters, sources, oracles, versions, queue } = before
  switch (entry.type) {
    case 'adapterAdded':
      return {
        ...before,
        adapters: [...adapters, entry.adapter],
        sources: { ...sources, [entry.adapter]: entry.source },
      }
    case 'adapterRemoved': {
      const { [entry.adapter]: _, ...kept } = sources
      const stays = (adapter: Address): boolean => adapter !== entry.adapter
      const debtAdapters = before.debtAdapters?.filter(stays)
      return {
        ...before,
        adapters: adapters.filter(stays),
        sources: kept,
        ...(debtAdapters && { debtAdapters }),
      }
    }
    case 'oracleAccepted':
      return { ...before, oracles: [...oracles.filter(({ key }) => key !== entry.oracle.key), entry.oracle] }
    case 'oracleRemoved':
      return { ...before, oracles: oracles.filter(({ key }) => key !== entry.key) }
    case 'versionSet':
      return {
        ...before,
        versions: [...versions.filter(({ pcr0 }) => pcr0 !== entry.version.pcr0), entry.version],
      }
    case 'changeQueued':
      return { ...before, queue: [...queue, entry.change] }
    case 'changeExecuted':
    case 'changeCancelled':
      return { ...before, queue: queue.filter(({ id }) => id !== entry.id) }
    case 't3Set':
      return { ...before, t3: entry.t3 }
    case 'operatorSet':
      // Where the earlier history is not known, `operatorSince` stays absent to say so.
      if (entry.operator === before.operator || before.operatorSince === undefined)
        return { ...before, operator: entry.operator }
      return { ...before, operator: entry.operator, operatorSince: redemptions }
    case 'governorSet':
      return { ...before, governor: entry.governor }
    case 'upgraded':
      return before.upgrades ? { ...before, upgrades: [...before.upgrades, entry.implementation] } : before
    default:
      // Half of the history would give half of the limits, and pass for all of them.
      return before.operatorSince === undefined ? before : withAnnex(before, entry)
  }
}

/** The state before an entry. An account with no deposits has an empty order. */
export interface Ledger {
  record(id: DepositId): Promise<DepositRecord | undefined>
  account(account: Address): Promise<AccountRecord>
}

/** The new value of everything, governance apart, that an entry changes. */
export interface Effects {
  records: DepositRecord[]
  account?: AccountRecord
  redemption?: Redemption
}

const closings = {
  withdrawn: 'Withdrawn',
  surrendered: 'SpentOnRebalance',
  rebalanced: 'SpentOnRebalance',
} satisfies Record<string, Status>

/** What an entry does to records, accounts and redemptions. New records are stamped with `seenAt`. */
export async function effectsOf(entry: JournalEntry, ledger: Ledger, seenAt: UnixTime): Promise<Effects> {
  const known = async (id: DepositId): Promise<DepositRecord> => {
    const record = await ledger.record(id)
    if (!record) throw new InvalidInputError(`the journal names the deposit ${id} before its registration`)
    return record
  }
  const joinedBy = async (
    deposit: Pick<DepositRecord, 'id' | 'account' | 'amount'>,
    place: 'first' | 'last',
  ): Promise<AccountRecord> => {
    const { account, order, active } = await ledger.account(deposit.account)
    const joined = order.toSpliced(place === 'first' ? 0 : order.length, 0, deposit.id)
    return { account, order: joined, active: active + deposit.amount }
  }
  switch (entry.type) {
    case 'registered':
      return { records: entry.records.map((record) => ({ ...record, seenAt })) }
    case 'remainderRegistered': {
      const { record } = entry
      const parent = { ...(await known(record.parent)), remainder: record.id }
      return { records: [parent, { ...record, seenAt }], account: await joinedBy(record, 'first') }
    }
    case 'activated': {
      const { heldSignatures } = entry
      return {
        records: [{ ...(await known(entry.id)), status: 'Active', heldSignatures }],
        account: await joinedBy(entry, 'last'),
      }
    }
    case 'rejected':
      return { records: [{ ...(await known(entry.id)), status: 'Rejected' }] }
    case 'withdrawn':
    case 'surrendered':
    case 'rebalanced': {
      const { account, order, active } = await ledger.account(entry.account)
      const overSeizure = entry.type === 'rebalanced' ? entry.overSeizure : 0
      return {
        records: [{ ...(await known(entry.id)), status: closings[entry.type], overSeizure }],
        account: { account, order: order.filter((id) => id !== entry.id), active: active - entry.amount },
      }
    }
    case 'reordered':
      return { records: [], account: { ...(await ledger.account(entry.account)), order: entry.order } }
    case 'redeemed':
      return { records: [], redemption: entry.redemption }
    default:
      return { records: [] }
  }
}
