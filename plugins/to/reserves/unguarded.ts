import { formatAmount, readInstance, type XOnlyKey } from '../../../protocol/index.ts'
import { auditLoop, isOperator, type Operator, recordPages } from '../operator.ts'

/** Alerts on minted deposits whose operator key this node lacks, since nobody may be there to challenge their unbond. */
export function watchUnguarded(operator: Operator): void {
  const { bitcoin, alerts, operatorKeys } = operator
  auditLoop(operator, 'unguarded', async () => {
    const unguarded = { count: 0, amount: 0, keys: new Set<XOnlyKey>() }
    for await (const records of isOperator(operator) ? recordPages(operator) : []) {
      for (const { id, status, amount, tweakData } of records) {
        if (status !== 'Active' && status !== 'SpentOnRebalance') continue
        const { operatorKey } = readInstance(tweakData)
        if (operatorKeys.has(operatorKey) || (await bitcoin.trail(id))?.position === 'spent') continue
        unguarded.count++
        unguarded.amount += amount
        unguarded.keys.add(operatorKey)
      }
    }
    const { count, amount, keys } = unguarded
    if (count === 0) return alerts.clear('unguarded')
    const message = `this node cannot guard ${count} minted deposits of ${formatAmount(amount)}: list the key file of the operator key ${[...keys].slice(0, 3).join(', ')} in keys.retired_files`
    await alerts.raise({ key: 'unguarded', severity: 'critical', message })
  })
}
