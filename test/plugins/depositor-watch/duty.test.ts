import assert from 'node:assert/strict'
import { dutyOf, lastBurnOf, prospectOf } from '../../../plugins/depositor-watch/duty.ts'
import {
  moveWarningOf,
  oracleWarningsOf,
  queueWarningsOf,
} from '../../../plugins/depositor-watch/warnings.ts'
import { exitTime, presets } from '../../../protocol/covenant/presets.ts'
import { statuses } from '../../../protocol/registry/records.ts'
import { oracles, testVault } from '../../support/parties.ts'

// t1 is 6 and t2 is 12. The coin was funded in block 100, and made its last move in block 200.
const { tweakData } = testVault()
const txid = 'aa'.repeat(32)

function facts(status, position, { last = 'other', at = 200, ...record } = {}) {
  const moves =
    position === 'VA'
      ? [{ name: 'funding', txid, height: at }]
      : [
          { name: 'funding', txid, height: 100 },
          { name: last, txid, height: at },
        ]
  const trail = position === 'unknown' ? { position, moves: [] } : { position, height: at, moves }
  return { record: { status, tweakData, overSeizure: 0, ...record }, trail } as Parameters<typeof dutyOf>[0]
}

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

describe("the warning about a deposit's coin", () => {
  const now = 1_000_000
  const warn = (deposit, height = 202, prospect = prospectOf(deposit, height)) =>
    moveWarningOf(deposit, { height, now, prospect })
  const rows = [
    ['Pending', 'unknown', {}],
    ['Pending', 'VA', {}],
    ['Active', 'VA', { at: 198 }],
    ['Active', 'VA', { parent: txid }],
    ['Active', 'unknown', { parent: txid }],
    ['Withdrawn', 'VA', {}],
    ['Rejected', 'UTA', {}],
    ['Withdrawn', 'spent', { last: 'finalize' }],
    ['SpentOnRebalance', 'spent', { last: 'claim' }],
    ['Active', 'unknown', {}, 'critical', /after a reorg/],
    ['Active', 'VA', {}, 'critical', /after a reorg/],
    ['Active', 'UTA', {}, 'critical', /not by this node: withdraw it now/, now],
    ['Active', 'UCA', {}, 'critical', /withdraw it by block 205, .* by block 211/, now + 3 * 450],
    ['Active', 'RCA', {}, 'critical', /rebalanced without cause while Active/, now + 3 * 450],
    ['Withdrawn', 'UCA', {}, 'critical', /challenged though Withdrawn: an AO must return it by block 211/],
    ['Active', 'spent', { last: 'claim' }, 'critical', /surrender it, then redeem/],
    ['Active', 'spent', { last: 'resolveRebalance' }, 'warning', /withdraw it to settle/],
    ['SpentOnRebalance', 'VA', { overSeizure: 5000 }, 'warning', /0.00005000 BTC over-seized/],
  ] as const
  for (const [status, position, more, severity, message, lastSafeExit] of rows) {
    it(`is ${severity ?? 'none'} for ${status} at ${position} ${JSON.stringify(more)}`, () => {
      const warning = warn(facts(status, position, more))
      assert.deepEqual([warning?.severity, warning?.lastSafeExit], [severity, lastSafeExit])
      if (message) assert.match(warning?.message ?? '', message)
    })
  }

  it('advises surrender for a remainder whose split lost', () => {
    assert.match(
      warn(facts('Active', 'unknown', { parent: txid }), 202, 'lost')?.message ?? '',
      /split that lost: surrender/,
    )
  })

  it('names a coin that is not what its record says', () => {
    const deposit = facts('Pending', 'unknown')
    assert.match(
      warn({ ...deposit, trail: { ...deposit.trail, mismatch: true } })?.message ?? '',
      /another script or amount/,
    )
  })
})

describe('the warnings about the registry and the AOs', () => {
  const preset = presets.regtest
  const now = 1_000_000_000
  const day = 86_400
  const [first, second] = oracles.map(({ key }) => key) as [string, string]
  const { instance } = testVault({ oracleKeys: [first, second] })
  const exit = exitTime(instance, preset)
  const versions = [
    { pcr0: 'new', expiry: now + 90 * day },
    { pcr0: 'old', expiry: now + 3 * day },
    { pcr0: 'dead', expiry: now },
  ]
  const outlook = { instances: [instance], governance: { queue: [], versions }, preset, now }
  const well = { key: second, pcr0: 'new' }
  const expiring = (view) => ({
    ...view,
    expiry: versions.find(({ pcr0 }) => pcr0 === view.pcr0)?.expiry ?? 0,
  })
  const warn = (views) => oracleWarningsOf(outlook, views.map(expiring), 7 * day)

  it('are none while all is well', () => {
    assert.deepEqual([...warn([{ key: first, pcr0: 'new' }, well]), ...queueWarningsOf(outlook)], [])
  })

  for (const [view, message] of [
    [undefined, /is offline/],
    [{ pcr0: 'new', problem: 'is out of sync' }, /is out of sync/],
    [{ pcr0: 'old' }, /expires at 2001-09-12T01:46:40Z/],
    [{ pcr0: 'dead' }, /has expired/],
    [{ pcr0: 'other' }, /is not listed/],
  ] as const) {
    it(`say that an AO ${message.source}, with the exit that the other allows`, () => {
      const [warning, ...rest] = warn(view ? [{ key: first, ...view }, well] : [well])
      assert.deepEqual(
        [warning?.key, warning?.severity, warning?.lastSafeExit, rest],
        [first, 'warning', now + 90 * day - exit, []],
      )
      assert.match(warning?.message ?? '', message)
    })
  }

  it("count from the last AO's expiry", () => {
    const warnings = warn([{ key: second, pcr0: 'old' }])
    assert.deepEqual(
      warnings.map(({ lastSafeExit }) => lastSafeExit),
      [now + 3 * day - exit, now + 3 * day - exit],
    )
  })

  it('are critical when no AO is left', () => {
    assert.deepEqual(
      warn([]).map(({ severity, lastSafeExit }) => [severity, lastSafeExit]),
      [
        ['critical', now],
        ['critical', now],
      ],
    )
  })

  it('reckon a queued change by the slowest exit', () => {
    const slow = testVault({ t2: 1000 }).instance
    const queue = [10, 1].map((days, id) => ({
      id,
      kind: 'upgrade' as const,
      detail: 'upgrade',
      maturesAt: now + days * day,
    }))
    const warnings = queueWarningsOf({
      ...outlook,
      instances: [instance, slow],
      governance: { queue, versions },
    })
    assert.deepEqual(
      warnings.map(({ severity, lastSafeExit }) => [severity, lastSafeExit]),
      [
        ['warning', now + 10 * day - exitTime(slow, preset)],
        ['critical', now + day - exitTime(slow, preset)],
      ],
    )
    assert.deepEqual(queueWarningsOf({ ...outlook, instances: [], governance: { queue, versions } }), [])
  })
})
