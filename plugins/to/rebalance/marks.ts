import { messageOf, Refusal, type Table } from '../../../daemon/plugin.ts'
import { type Address, rebalanceCall } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import { imbalancedOf } from './deltas.ts'
import type { MarkWatch } from './mark-watch.ts'

/** A call that would revert is not tried again for this long, or one account could use up an endpoint's quota. */
const restPolls = 12

const idOf = (account: Address): string => `rebalance:${account}`

/**
 * One round of marking: sends `rebalance` for each suspect that is short. An account stays a suspect until it is
 * balanced and any call for it is final, so a reorg of that call loses nothing. `resting` says until when to pass one by.
 */
export async function markSuspects(
  operator: Operator,
  suspects: Table<true>,
  watch: MarkWatch,
  resting: Map<Address, number>,
): Promise<void> {
  const { sender, settings, store, alerts, logger } = operator
  const idle: Address[] = []
  for await (const [key] of suspects.entries()) {
    const account = key as Address
    if (performance.now() < (resting.get(account) ?? 0)) continue
    resting.delete(account)
    const sending = await sender.sending(idOf(account))
    if (!sending) idle.push(account)
    else if (sending.state === 'mined') watch.settled(account)
    else watch.owed(account, sending.problem ?? `its call ${sending.hash} is ${sending.state}`)
  }

  const imbalanced = new Set(await imbalancedOf(operator, idle))
  for (const account of imbalanced) watch.owed(account)
  const balanced = idle.filter((account) => !imbalanced.has(account))
  for (const account of balanced) {
    watch.settled(account)
    await alerts.clear(idOf(account))
  }
  watch.counted()
  await store.commit(balanced.map((account) => suspects.del(account)))

  const errors: unknown[] = []
  for (const account of imbalanced) {
    try {
      const { hash } = await sender.send(idOf(account), rebalanceCall(settings.registry, account))
      logger.info({ account, hash }, 'sent rebalance')
    } catch (error) {
      watch.owed(account, messageOf(error))
      if (error instanceof Refusal && error.kind === 'conflict') {
        resting.set(account, performance.now() + restPolls * settings.pollMs)
        const message = `the account ${account} cannot be rebalanced: ${error.message}`
        await alerts.raise({ key: idOf(account), severity: 'warning', message })
      } else errors.push(error)
    }
  }
  if (errors.length > 0) throw errors[0]
}
