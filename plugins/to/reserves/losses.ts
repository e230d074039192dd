import type { Alert, ChainView, Deposit, Duty, Move } from '../../../daemon/plugin.ts'
import { formatAmount, mintConfirmations } from '../../../protocol/index.ts'
import type { Operator } from '../operator.ts'
import type { Repayments } from './repayments.ts'

type Trouble = Pick<Alert, 'severity' | 'message'> & { owed?: Duty }

const toDepositor: Move['name'][] = [
  'finalize',
  'resolveChallenge',
  'resolveRebalance',
  'cooperative',
  'other',
]

async function troubleWith(
  repayments: Repayments,
  deposit: Deposit,
  view: ChainView,
): Promise<Trouble | undefined> {
  const { record, trail } = deposit
  const amount = formatAmount(record.amount)
  const last = trail.position === 'spent' ? trail.moves.at(-1) : undefined
  const debt = await repayments.debtOf(deposit)
  if (debt && !(await repayments.isRepaid(debt))) {
    return {
      severity: 'warning',
      message: `${amount} was burned after its coin was claimed to the reserves: it is owed to the depositor. Run \`bsad reserves repay ${record.id}\``,
      owed: { name: 'await-repayment', poll: true },
    }
  }
  if (record.status !== 'Active' && record.status !== 'SpentOnRebalance') return undefined
  if (last && toDepositor.includes(last.name)) {
    return {
      severity: 'critical',
      message: `${amount} of tokens has lost its backing: the coin left by ${last.name} in ${last.txid}`,
    }
  }
  // A remainder is Active before its split confirms, and has no coin of its own if the split loses.
  if (record.status !== 'Active' || record.parent) return undefined
  if (trail.position === 'unknown') {
    return {
      severity: 'critical',
      message: `${amount} was minted against a coin that is not on the chain: a reorg has undone its funding, or its history is still being read`,
    }
  }
  const wakeAt = (trail.height ?? 0) + mintConfirmations - 1
  if (trail.position === 'VA' && view.height < wakeAt) {
    return {
      severity: 'critical',
      message: `a reorg has left a minted deposit of ${amount} with fewer than ${mintConfirmations} confirmations`,
      owed: { name: 'await-confirmations', wakeAt },
    }
  }
  return undefined
}

/** Raises or clears the alert that a deposit's two chains disagree. Gives the wait that could end it. */
export async function watchForLoss(
  operator: Operator,
  repayments: Repayments,
  deposit: Deposit,
  view: ChainView,
): Promise<Duty | undefined> {
  const depositId = deposit.record.id
  const trouble = await troubleWith(repayments, deposit, view)
  if (trouble)
    await operator.alerts.raise({
      key: `loss:${depositId}`,
      depositId,
      severity: trouble.severity,
      message: trouble.message,
    })
  else await operator.alerts.clear(`loss:${depositId}`)
  return trouble?.owed
}
