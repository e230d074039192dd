import assert from 'node:assert/strict'
import { dutyOf, lastBurnOf, prospectOf } from '../../../plugins/depositor-watch/decide.ts'
import { statuses } from '../../../protocol/registry/records.ts'
import { facts, txid } from '../../support/depositor-facts.ts'
import { testVault } from '../../support/parties.ts'

describe("the depositor's duty", () => {
  const _ = undefined
  const table = {
    // Pending, Active, Withdrawn, Rejected, SpentOnRebalance
    unknown: ['await-funding', _, _, _, _],
    VA: ['hand-over', _, 'unbond', 'unbond', _],
    UTA: [_, _, 'finalize', 'finalize', _],
    UCA: ['await-resolution', 'await-resolution', 'await-resolution', 'await-resolution', _],
    RCA: ['await-resolution', 'await-resolution', 'await-resolution', 'await-resolution', _],
    spent: [_, _, _, _, _],
  }
  for (const [position, row] of Object.entries(table)) {
    it(`at ${position}`, () => {
      assert.deepEqual(
        statuses.map((status) => dutyOf(facts(status, position), { height: 300 })?.name),
        row,
      )
    })
  }

  it('finalizes as soon as the next block may hold it', () => {
    assert.deepEqual(dutyOf(facts('Withdrawn', 'UTA'), { height: 204 }), { name: 'await-t1', wakeAt: 205 })
    assert.equal(dutyOf(facts('Withdrawn', 'UTA'), { height: 205 })?.name, 'finalize')
  })

  it("is due in the last block before the TO's claim", () => {
    assert.equal(dutyOf(facts('Withdrawn', 'UCA'), { height: 200 })?.deadline, 211)
  })

  it('splits only an over-seized coin that is still in the vault', () => {
    const duty = (position, record) =>
      dutyOf(facts('SpentOnRebalance', position, record), { height: 300 })?.name
    assert.equal(duty('VA', { overSeizure: 1 }), 'split')
    assert.equal(duty('VA', { remainder: txid }), 'split')
    assert.equal(duty('RCA', { overSeizure: 1 }), undefined)
  })
})

describe('what a burn would get', () => {
  const rows = [
    ['unknown', {}, 300, 'missing'],
    ['VA', {}, 204, 'shallow'],
    ['VA', {}, 205, 'winnable'],
    ['UTA', {}, 200, 'winnable'],
    ['UCA', {}, 205, 'winnable'],
    ['UCA', {}, 206, 'late'],
    ['RCA', {}, 210, 'late'],
    ['RCA', {}, 211, 'lost'],
    ['spent', { last: 'claim' }, 200, 'lost'],
    ['spent', { last: 'other' }, 300, 'lost'],
    ['spent', { last: 'resolveRebalance' }, 204, 'shallow'],
    ['spent', { last: 'resolveRebalance' }, 205, 'returned'],
  ] as const
  for (const [position, more, height, prospect] of rows) {
    it(`is ${prospect} at ${position} ${JSON.stringify(more)} in block ${height}`, () => {
      assert.equal(prospectOf(facts('Active', position, more), height), prospect)
    })
  }

  it("follows a remainder's parent", () => {
    const prospect = (position, last?) =>
      prospectOf(facts('Active', 'unknown'), 300, facts('SpentOnRebalance', position, { last }).trail)
    assert.deepEqual(
      [prospect('VA'), prospect('spent', 'split'), prospect('RCA', 'rebalance'), prospect('spent', 'claim')],
      ['missing', 'missing', 'lost', 'lost'],
    )
  })

  it('leaves a long t2 three hours to win the coin back', () => {
    const long = facts('Active', 'UCA', { tweakData: testVault({ t2: 144 }).tweakData })
    assert.equal(lastBurnOf(long), 200 + 143 - 18)
  })
})
