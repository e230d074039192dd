/** Does for one deposit what `duty.ts` decides, and raises what `warnings.ts` finds. */
import type { ChainView, Deposit, Duty } from '../../daemon/plugin.ts'
import { checkRecord } from '../../protocol/covenant/ceremony.ts'
import { Refusal } from '../../protocol/errors.ts'
import { isReleased } from '../../protocol/registry/records.ts'
import type { Height } from '../../protocol/units.ts'
import { dutyOf, type Prospect, prospectOf } from './duty.ts'
import { pursueExit } from './exit.ts'
import { type Holder, nowOf } from './holder.ts'
import { isCovered } from './orphans.ts'
import { accountsOf, holdsKey, isOurs } from './ownership.ts'
import { visitAll } from './patience.ts'
import { theftOf } from './payout.ts'
import { saveRecovery } from './recovery.ts'
import { pursueSplit } from './split.ts'
import { moveWarningOf, type Warning } from './warnings.ts'

/** A deposit's prospect now. A remainder's depends on its parent's coin. */
export async function prospectNow({ context }: Holder, deposit: Deposit): Promise<Prospect> {
  const { parent } = deposit.record
  return prospectOf(
    deposit,
    context.bitcoin.tip().height,
    parent ? await context.bitcoin.trail(parent) : undefined,
  )
}

/** Why a record gives no way out of the vault, if it gives none. */
export function flawOf(deposit: Deposit): string | undefined {
  try {
    checkRecord(deposit.covenant, { ...deposit.record, status: 'Active' }, 'Active')
    return undefined
  } catch (error) {
    if (error instanceof Refusal) return error.message
    throw error
  }
}

function isAtStake({ record: { status }, trail: { position } }: Deposit): boolean {
  return (
    status !== 'SpentOnRebalance' && position !== 'spent' && !(position === 'unknown' && isReleased(status))
  )
}

/** Keeps the lists from which the vaults, the AOs and the queue are watched. */
async function track({ vaults, stakes }: Holder, deposit: Deposit): Promise<void> {
  const { id, instanceId, tweakData, amount } = deposit.record
  if (!vaults.get(instanceId)) await vaults.set(instanceId, tweakData)
  if (!isAtStake(deposit)) await stakes.delete(id)
  else if (!stakes.get(id)) await stakes.set(id, { instanceId, amount })
}

async function announce(
  { context }: Holder,
  kind: string,
  { record }: Deposit,
  warning?: Warning,
): Promise<void> {
  const key = `${kind}/${record.id}`
  if (!warning) return context.alerts.clear(key)
  await context.alerts.raise({
    ...warning,
    key,
    depositId: record.id,
    message: `the deposit ${record.id} ${warning.message}`,
  })
}

/** Starts what a deposit is owed besides its exit. */
function startErrands(holder: Holder, deposit: Deposit, duty: string | undefined, flaw?: string): void {
  const { record } = deposit
  const { config } = holder.context
  if (
    duty === 'hand-over' &&
    !flaw &&
    holdsKey(holder, deposit.covenant.vault) &&
    !isCovered(holder, record.id)
  )
    holder.orphans.add(record.id)
  if (duty === 'split' && config.accept_splits && config.operator_url) {
    const step = record.remainder ? 'the split' : "the split's remainder"
    // Not awaited: a TO that hangs must not hold up other deposits.
    void holder.errands.run(record.id, step, () => pursueSplit(holder, deposit))
  } else if (duty !== 'unbond') holder.errands.forget(record.id)
}

async function warnOfMove(
  holder: Holder,
  deposit: Deposit,
  height: Height,
  prospect: Prospect,
): Promise<void> {
  const moved = moveWarningOf(deposit, { height, now: nowOf(holder), prospect })
  // The advice for a lost Active coin says more than that it was taken.
  const lostActive = deposit.record.status === 'Active' && prospect === 'lost'
  const theft = lostActive ? undefined : await theftOf(holder, deposit)
  await announce(holder, 'move', deposit, theft ?? moved)
}

/** The plugin's `duty` hook. */
export async function tend(holder: Holder, deposit: Deposit, view: ChainView): Promise<Duty | undefined> {
  if (!isOurs(holder, deposit)) return undefined
  const { record, trail } = deposit
  const flaw = flawOf(deposit)
  const flawed =
    flaw && isAtStake(deposit)
      ? `has no exit without the TO, so do not fund it or burn against it: ${flaw}`
      : undefined
  await announce(holder, 'record', deposit, flawed ? { severity: 'critical', message: flawed } : undefined)
  let duty: Duty | undefined = dutyOf(deposit, view)
  const name = duty?.name
  if (flaw && !isValidInstance(deposit)) return undefined

  const prospect = await prospectNow(holder, deposit)
  const exit = async (): Promise<void> => {
    const { waitsForWallet, deadline, problem } = await pursueExit(holder, deposit, name)
    duty &&= { ...duty, ...(deadline !== undefined && { deadline }), ...(problem && { problem }) }
    const message = `waits for its wallet to sign the ${name}: see depositor.requests`
    await announce(holder, 'wallet', deposit, waitsForWallet ? { severity: 'warning', message } : undefined)
  }
  // An exit that fails must not silence the warnings, nor the other way round.
  const steps = [
    exit,
    () => track(holder, deposit),
    async () => startErrands(holder, deposit, name, flaw),
    () => warnOfMove(holder, deposit, view.height, prospect),
    async () => !flaw && isAtStake(deposit) && saveRecovery(holder, deposit.covenant, record),
  ]
  await visitAll(steps, (step) => step())

  // These warnings turn on the height or on the parent's coin, and neither changes the deposit.
  const unsure =
    record.status === 'Active' &&
    (trail.position === 'unknown' || (trail.position === 'VA' && prospect === 'shallow'))
  return duty ?? (unsure ? { name: 'await-confirmations', wakeAt: view.height + 1 } : undefined)
}

/** The contract checks less of an instance than a node does, so a record may have no covenant at all. */
function isValidInstance(deposit: Deposit): boolean {
  try {
    return deposit.covenant !== undefined
  } catch {
    return false
  }
}

/** The host asks only about deposits that change, so those at rest are looked at once: their account may be new to the config. */
export async function reviewAtRest(holder: Holder): Promise<void> {
  const { registry, reconsider } = holder.context
  await visitAll(accountsOf(holder), async (account) => {
    if (holder.reviewed.has(account)) return
    for (const id of (await registry.account(account)).order) reconsider(id)
    holder.reviewed.add(account)
  })
}
