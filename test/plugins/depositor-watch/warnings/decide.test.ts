import assert from 'node:assert/strict'
import { prospectOf } from '../../../../plugins/depositor-watch/decide.ts'
import {
  moveWarningOf,
  oracleWarningsOf,
  queueWarningsOf,
} from '../../../../plugins/depositor-watch/warnings/decide.ts'
import { exitTime, presets } from '../../../../protocol/covenant/presets.ts'
import { facts, txid } from '../../../support/depositor-facts.ts'
import { oracles, testVault } from '../../../support/parties.ts'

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
