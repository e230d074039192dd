/** The registry calls that end a deposit, each with the checks that keep it from losing money. */
import type { z } from 'zod'
import type { Deposit } from '../../../daemon/plugin.ts'
import { rejectCall, surrenderCall, withdrawCall } from '../../../protocol/registry/calls.ts'
import type { Call, Status } from '../../../protocol/registry/records.ts'
import type { DepositId } from '../../../protocol/units.ts'
import { depositsNamed, idsOf, refuse, worthOf } from '../accounts/deposits.ts'
import type { Ownership } from '../accounts/ownership.ts'
import type { CallsResult, PlannedCall, RegistryCalls } from '../accounts/registry-calls.ts'
import { type Context, requireSynced } from '../context.ts'
import type * as methods from '../methods.ts'
import type { AttestedVersions } from '../trust/versions.ts'
import { checkBurn } from './burn-guard.ts'
import type { Exits } from './exits.ts'
import { prospectNow } from './prospect.ts'

type Params<Name extends 'withdraw' | 'surrender'> = z.output<(typeof methods)[Name]['params']>

const having = (status: Status, deposits: Deposit[]): Deposit[] =>
  deposits.filter(({ record }) => record.status === status)

function closing(name: PlannedCall['name'], from: Status, depositIds: DepositId[], call: Call): PlannedCall {
  return { name, ...call, closes: { depositIds, from } }
}

interface Parts {
  ownership: Ownership
  calls: RegistryCalls
  exits: Exits
  versions: AttestedVersions
}

/** Withdraws, rejects and surrenders deposits. */
export class Withdrawals {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Burns against the Active deposits and rejects the Pending ones. Those already released need no call. */
  async withdraw(asked: Params<'withdraw'>): Promise<CallsResult> {
    requireSynced(this.#context, { fresh: !asked.force })
    const { registry } = this.#context.settings
    const { account, deposits } = await depositsNamed(this.#parts.ownership, asked.depositIds)
    const [taken] = having('SpentOnRebalance', deposits)
    if (taken) throw refuse(taken, 'was given up in a rebalance: redeem any tokens that are left of it')
    const [active, pending] = [having('Active', deposits), having('Pending', deposits)]
    const [burned, rejected] = [idsOf(active), idsOf(pending)]
    const planned: PlannedCall[] = []
    if (active.length > 0) {
      const burn = closing('withdraw', 'Active', burned, withdrawCall(registry, burned))
      const isSent = await this.#parts.calls.isSent(account, burn)
      if (!asked.force && !isSent) await checkBurn(this.#context, this.#parts.versions, active)
      planned.push(burn)
    }
    // A reject burns nothing, so it is always safe.
    if (pending.length > 0)
      planned.push(closing('reject', 'Pending', rejected, rejectCall(registry, rejected)))
    if (!asked.dryRun) for (const id of rejected) await this.#parts.exits.note(id, { asked: true })
    if (asked.cooperative !== undefined && !asked.dryRun)
      for (const id of idsOf(deposits)) await this.#parts.exits.note(id, { cooperative: asked.cooperative })
    return {
      amount: worthOf(deposits),
      calls: await this.#parts.calls.dispatch(account, planned, asked.dryRun),
    }
  }

  /** Drops Active records whose coins are lost. Those already dropped need no call. */
  async surrender(asked: Params<'surrender'>): Promise<CallsResult> {
    requireSynced(this.#context)
    const { account, deposits } = await depositsNamed(this.#parts.ownership, asked.depositIds)
    const open = deposits.filter(({ record }) => record.status !== 'SpentOnRebalance')
    for (const deposit of open) {
      if (deposit.record.status !== 'Active') throw refuse(deposit, `is ${deposit.record.status}, not Active`)
      if (!asked.force && (await prospectNow(this.#context, deposit)) !== 'lost')
        throw refuse(deposit, 'is not held by the TO, and a surrender would give it away')
    }
    const ids = idsOf(open)
    const call = closing('surrender', 'Active', ids, surrenderCall(this.#context.settings.registry, ids))
    return {
      amount: worthOf(deposits),
      calls: await this.#parts.calls.dispatch(account, open.length > 0 ? [call] : [], asked.dryRun),
    }
  }
}
