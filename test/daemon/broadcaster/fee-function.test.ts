import assert from 'node:assert/strict'
import { feesConfig } from '../../../config/fees.ts'
import { budgetOf, rateAt } from '../../../daemon/broadcaster/fee-function.ts'

describe('fee rates', () => {
  const market = { urgent: 10, relaxed: 4, floor: 1, increment: 1 }

  it('climb every block from the estimate, and peak before any deadline', () => {
    for (let chances = 2; chances <= 150; chances++) {
      const job = { since: 100, deadline: 100 + chances, ceiling: 900 }
      const rates = Array.from({ length: chances + 2 }, (_, waited) => rateAt(100 + waited, market, job))
      assert.equal(rates[0], 10)
      const peak = rates.indexOf(900)
      assert.equal(chances - peak, Math.min(3, Math.ceil(chances / 3)))
      for (let at = 1; at < rates.length; at++)
        assert.ok(at <= peak ? Number(rates[at]) > Number(rates[at - 1]) : rates[at] === 900)
    }
  })

  it('are the whole budget with one chance left or none, and never more', () => {
    for (const deadline of [101, 100, 50])
      assert.equal(rateAt(100, market, { since: 100, deadline, ceiling: 900 }), 900)
    assert.equal(rateAt(100, market, { since: 100, deadline: 200, ceiling: 7 }), 7)
    assert.equal(rateAt(90, market, { since: 100, deadline: 200, ceiling: 900 }), 10)
  })

  it('with no deadline stay at the estimate for six blocks, then creep up', () => {
    const at = (height) => rateAt(height, market, { since: 100, ceiling: 900 })
    assert.deepEqual([100, 106, 107, 10_000].map(at), [4, 4, 4.4, 900])
  })

  it('have a budget that is a share of the stake, between two bounds', () => {
    const config = feesConfig.parse({})
    const budgets = [0, 1_000_000, 1e12].map((atStake) => budgetOf(config, atStake))
    assert.deepEqual(budgets, [10_000, 200_000, 1_000_000])
    assert.throws(() => feesConfig.parse({ max_budget_sats: 5000 }), /must not be above max_budget_sats/)
    assert.throws(() => feesConfig.parse({ budget_percent: 0 }), /from 0.01 to 100/)
  })
})
