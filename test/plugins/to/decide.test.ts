import assert from 'node:assert/strict'
import { decide, needsHint, shouldReject } from '../../../plugins/to/decide.ts'
import { statuses } from '../../../protocol/registry/records.ts'

/** The coin moved at height 100; t1 is 12 and t2 is 24. */
const facts = (status, position, height, rest = {}) => ({
  status,
  trail: { position, height: 100 },
  height,
  t1: 12,
  t2: 24,
  fresh: true,
  activationSent: false,
  ...rest,
})
const challenge = { name: 'challenge', deadline: 111 }

describe("the TO's duty", () => {
  const table = [
    [
      'waits for the sixth confirmation',
      facts('Pending', 'VA', 104),
      { name: 'await-confirmations', wakeAt: 105 },
    ],
    ['mints at the sixth', facts('Pending', 'VA', 105), { name: 'activate' }],
    [
      'mints nothing that it would not admit today',
      facts('Pending', 'VA', 105, { inadmissible: 'x' }),
      undefined,
    ],
    ['leaves an Active coin alone', facts('Active', 'VA', 200), undefined],
    ['signs no rebalance on a hint', facts('Active', 'VA', 200, { hint: 'SpentOnRebalance' }), undefined],
    ['rebalances a finalized mark', facts('SpentOnRebalance', 'VA', 200), { name: 'rebalance' }],
    ['challenges an unbond with no burn', facts('Active', 'UTA', 100, { hint: 'Active' }), challenge],
    ['challenges with Ethereum unreachable', facts('Active', 'UTA', 100, { fresh: false }), challenge],
    [
      'waits for a burn at the head',
      facts('Active', 'UTA', 105, { hint: 'Withdrawn' }),
      { name: 'await-finality', deadline: 111 },
    ],
    ['waits no longer than half of t1', facts('Active', 'UTA', 106, { hint: 'Withdrawn' }), challenge],
    ['still challenges past t1', facts('Active', 'UTA', 150), challenge],
    [
      'challenges a marked coin at UTA, whatever the hint',
      facts('SpentOnRebalance', 'UTA', 100, { hint: 'Withdrawn' }),
      challenge,
    ],
    ['lets a burned deposit go', facts('Withdrawn', 'UTA', 100), undefined],
    ['lets a rejected deposit go', facts('Rejected', 'UTA', 100, { activationSent: true }), undefined],
    ['does not challenge what it never activated', facts('Pending', 'UTA', 110), { name: 'await-finality' }],
    [
      'challenges once an activation is out',
      facts('Pending', 'UTA', 100, { activationSent: true }),
      challenge,
    ],
    ['waits out t2', facts('Active', 'UCA', 122), { name: 'await-t2', wakeAt: 123 }],
    ['claims an Active coin', facts('Active', 'UCA', 123, { hint: 'Active' }), { name: 'claim' }],
    [
      'does not claim against a burn at the head',
      facts('Active', 'UCA', 123, { hint: 'Withdrawn' }),
      { name: 'await-finality' },
    ],
    [
      'does not claim on a stale view',
      facts('Active', 'UCA', 123, { hint: 'Active', fresh: false }),
      { name: 'await-finality' },
    ],
    [
      'claims a marked coin, fresh or not',
      facts('SpentOnRebalance', 'RCA', 123, { fresh: false }),
      { name: 'claim' },
    ],
    ['refunds a burned deposit', facts('Withdrawn', 'UCA', 123), { name: 'refund' }],
    ['refunds a rejected deposit', facts('Rejected', 'RCA', 123), { name: 'refund' }],
    [
      'takes nothing while Pending',
      facts('Pending', 'UCA', 123, { hint: 'Active' }),
      { name: 'await-finality' },
    ],
  ]
  for (const [title, given, action] of table) it(title, () => assert.deepEqual(decide(given), action))

  it('asks for a hint wherever one could change the decision', () => {
    for (const status of statuses)
      for (const position of ['unknown', 'VA', 'UTA', 'UCA', 'RCA', 'spent'])
        for (const height of [100, 110, 130])
          for (const activationSent of [false, true]) {
            const given = facts(status, position, height, { activationSent })
            if (needsHint(given)) continue
            for (const hint of statuses) assert.deepEqual(decide({ ...given, hint }), decide(given))
          }
  })

  it('rejects a Pending deposit once its coin has left the vault, and only then', () => {
    const rejected = ['unknown', 'VA', 'UTA', 'UCA', 'RCA', 'spent'].filter((position) =>
      shouldReject(facts('Pending', position, 100)),
    )
    assert.deepEqual(rejected, ['UTA', 'UCA', 'RCA', 'spent'])
    assert.equal(shouldReject(facts('Active', 'UTA', 100)), false)
  })

  it('rejects a record that is no longer admitted, and one that lapses unfunded', () => {
    for (const position of ['unknown', 'VA'])
      assert.ok(shouldReject(facts('Pending', position, 100, { inadmissible: 'x' })))
    assert.equal(shouldReject(facts('Pending', 'unknown', 100, { isOld: true })), true)
    assert.equal(shouldReject(facts('Pending', 'VA', 100, { isOld: true })), false)
    assert.equal(shouldReject(facts('Active', 'VA', 100, { inadmissible: 'x' })), false)
  })
})
