/** Does for one deposit what `decide.ts` says, and raises what `warnings/decide.ts` finds. */
import type { ChainView, Deposit, Duty } from '../../daemon/plugin.ts'
import type { Address, Height } from '../../protocol/units.ts'
import type { Ownership } from './accounts/ownership.ts'
import type { Orphans } from './ceremony/orphans.ts'
import { type Context, nowOf } from './context.ts'
import { dutyOf, type Prospect } from './decide.ts'
import type { Exits } from './exit/exits.ts'
import type { Payouts } from './exit/payouts.ts'
import { flawOf, prospectNow } from './exit/prospect.ts'
import type { RecoveryFiles } from './recovery/files.ts'
import type { Splits } from './split/splits.ts'
import type { Retries } from './tasks/retries.ts'
import { visitAll } from './tasks/visit-all.ts'
import { moveWarningOf, type Warning } from './warnings/decide.ts'
import { isAtStake, type Stakes } from './warnings/stakes.ts'

/** The contract checks less of an instance than a node does, so a record may have no covenant at all. */
function isValidInstance(deposit: Deposit): boolean {
  try {
    return deposit.covenant !== undefined
  } catch {
    return false
  }
}

interface Parts {
  ownership: Ownership
  stakes: Stakes
  exits: Exits
  payouts: Payouts
  splits: Splits
  orphans: Orphans
  recoveryFiles: RecoveryFiles
  retries: Retries
}

/** The depositor's duties. */
export class Duties {
  readonly #context: Context
  readonly #parts: Parts
  /** The accounts whose resting deposits have been looked at since the start. */
  readonly #reviewed = new Set<Address>()

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** The plugin's `duty` hook. */
  async perform(deposit: Deposit, view: ChainView): Promise<Duty | undefined> {
    if (!this.#parts.ownership.isOurs(deposit)) return undefined
    const { record, trail } = deposit
    const flaw = flawOf(deposit)
    const flawed =
      flaw && isAtStake(deposit)
        ? `has no exit without the TO, so do not fund it or burn against it: ${flaw}`
        : undefined
    await this.#announce('record', deposit, flawed ? { severity: 'critical', message: flawed } : undefined)
    let duty: Duty | undefined = dutyOf(deposit, view)
    const name = duty?.name
    if (flaw && !isValidInstance(deposit)) return undefined

    const prospect = await prospectNow(this.#context, deposit)
    const exit = async (): Promise<void> => {
      const { waitsForWallet, deadline, problem } = await this.#parts.exits.advance(deposit, name)
      duty &&= { ...duty, ...(deadline !== undefined && { deadline }), ...(problem && { problem }) }
      const message = `waits for its wallet to sign the ${name}: see depositor.requests`
      await this.#announce('wallet', deposit, waitsForWallet ? { severity: 'warning', message } : undefined)
    }
    // An exit that fails must not silence the warnings, nor the other way round.
    const steps = [
      exit,
      () => this.#track(deposit),
      async () => this.#startBackgroundWork(deposit, name, flaw),
      () => this.#warnOfMove(deposit, view.height, prospect),
      async () => !flaw && isAtStake(deposit) && this.#parts.recoveryFiles.save(deposit.covenant, record),
    ]
    await visitAll(steps, (step) => step())

    // These warnings turn on the height or on the parent's coin, and neither changes the deposit.
    const unsure =
      record.status === 'Active' &&
      (trail.position === 'unknown' || (trail.position === 'VA' && prospect === 'shallow'))
    return duty ?? (unsure ? { name: 'await-confirmations', wakeAt: view.height + 1 } : undefined)
  }

  /** The host asks only about deposits that change, so those at rest are looked at once: their account may be new to the config. */
  async reviewAtRest(): Promise<void> {
    const { registry, reconsider } = this.#context
    await visitAll(this.#parts.ownership.accounts(), async (account) => {
      if (this.#reviewed.has(account)) return
      for (const id of (await registry.account(account)).order) reconsider(id)
      this.#reviewed.add(account)
    })
  }

  /** Keeps the lists from which the vaults, the AOs and the queue are watched. */
  async #track(deposit: Deposit): Promise<void> {
    const { ownership, stakes } = this.#parts
    const { instanceId, tweakData } = deposit.record
    if (!ownership.tweakDataOf(instanceId)) await ownership.addVault(instanceId, tweakData)
    await stakes.track(deposit)
  }

  async #announce(kind: string, { record }: Deposit, warning?: Warning): Promise<void> {
    const key = `${kind}/${record.id}`
    if (!warning) return this.#context.alerts.clear(key)
    await this.#context.alerts.raise({
      ...warning,
      key,
      depositId: record.id,
      message: `the deposit ${record.id} ${warning.message}`,
    })
  }

  /** Starts what a deposit is owed besides its exit. */
  #startBackgroundWork(deposit: Deposit, duty: string | undefined, flaw?: string): void {
    const { record } = deposit
    const { config } = this.#context
    if (duty === 'hand-over' && !flaw && this.#parts.ownership.holdsKey(deposit.covenant.vault))
      this.#parts.orphans.consider(record.id)
    if (duty === 'split' && config.accept_splits && config.operator_url) {
      const step = record.remainder ? 'the split' : "the split's remainder"
      // Not awaited: a TO that hangs must not hold up other deposits.
      void this.#parts.retries.run(record.id, step, () => this.#parts.splits.advance(deposit))
    } else if (duty !== 'unbond') this.#parts.retries.forget(record.id)
  }

  async #warnOfMove(deposit: Deposit, height: Height, prospect: Prospect): Promise<void> {
    const moved = moveWarningOf(deposit, { height, now: nowOf(this.#context), prospect })
    // The advice for a lost Active coin says more than that it was taken.
    const lostActive = deposit.record.status === 'Active' && prospect === 'lost'
    const theft = lostActive ? undefined : await this.#parts.payouts.theftOf(deposit)
    await this.#announce('move', deposit, theft ?? moved)
  }
}
