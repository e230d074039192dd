import assert from 'node:assert/strict'
import { decide } from '../../../plugins/ao-relay/decide.ts'
import { statuses } from '../../../protocol/registry/records.ts'

/** The coin moved at height 100, t2 is 24, and this node has Ethereum block 50. */
const plan = (status, position, rest = {}) =>
  decide({ status, trail: { position, height: 100 }, t2: 24, height: 100, finalized: 50, ...rest })!
const signed = (kind, status, blockNumber = 50) => ({ kind, status, blockNumber, resolution: 'aa' })
const upheld = (kind, status, blockNumber = 50) => ({ kind, status, blockNumber, resolution: null })
const gist = ({ ask, send, duty }: any) => [ask, send, duty?.name]

describe("the AO's duty", () => {
  it('is nothing for a coin that is not in dispute, even with a resolution in hand', () => {
    for (const position of ['unknown', 'VA', 'UTA', 'spent'])
      for (const status of statuses)
        assert.equal(plan(status, position, { verdict: signed('rebalance', status) }), undefined)
  })

  it('puts every dispute to the enclave, and has a deadline where the depositor is in the right', () => {
    const owed = (position) => statuses.filter((status) => plan(status, position).duty?.deadline === 123)
    assert.deepEqual(owed('UCA').sort(), ['Rejected', 'Withdrawn'])
    assert.deepEqual(owed('RCA').sort(), ['Active', 'Pending', 'Rejected', 'Withdrawn'])
    for (const position of ['UCA', 'RCA'])
      for (const status of statuses)
        assert.deepEqual(gist(plan(status, position)).slice(0, 2), [true, undefined])
  })

  const table: any[] = [
    [
      'sends a signed resolution',
      'Withdrawn',
      'UCA',
      signed('challenge', 'Withdrawn'),
      [false, 'aa', 'resolve'],
    ],
    [
      'rests once the TO is upheld',
      'Active',
      'UCA',
      upheld('challenge', 'Active'),
      [false, undefined, undefined],
    ],
    [
      'asks again after a late burn',
      'Withdrawn',
      'UCA',
      upheld('challenge', 'Active'),
      [true, undefined, 'resolve'],
    ],
    [
      'goes on sending while it asks about a burn',
      'Withdrawn',
      'RCA',
      signed('rebalance', 'Active'),
      [true, 'aa', 'resolve'],
    ],
    [
      'stops sending once the rebalance has become fair',
      'SpentOnRebalance',
      'RCA',
      signed('rebalance', 'Active'),
      [true, undefined, 'arbitrate'],
    ],
    [
      'sends on a burn that only the enclave has seen',
      'Active',
      'UCA',
      signed('challenge', 'Withdrawn', 51),
      [false, 'aa', 'resolve'],
    ],
    [
      'holds back on a mark that only the enclave has seen',
      'Active',
      'RCA',
      upheld('rebalance', 'SpentOnRebalance', 51),
      [false, undefined, 'arbitrate'],
    ],
    [
      'ignores the verdict of the other kind of dispute, from before a reorg',
      'Withdrawn',
      'UCA',
      signed('rebalance', 'Withdrawn'),
      [true, undefined, 'resolve'],
    ],
  ]
  for (const [name, status, position, verdict, expected] of table)
    it(name, () => assert.deepEqual(gist(plan(status, position, { verdict })), expected))

  it('polls only while the enclave is ahead, since a mass exit has hundreds of duties', () => {
    const polls = (verdict, position) => plan('Active', position, { verdict }).duty?.poll
    assert.equal(polls(signed('rebalance', 'Active', 50), 'RCA'), false)
    assert.equal(polls(signed('rebalance', 'Active', 51), 'RCA'), true)
    assert.equal(polls(upheld('challenge', 'Active', 51), 'UCA'), true)
  })

  it('is late from half of t2, only where the coin is owed, and goes on past the deadline', () => {
    const verdict = signed('rebalance', 'Active')
    const at = (height) => plan('Active', 'RCA', { verdict, height })
    assert.deepEqual([at(111).late, at(111).duty?.wakeAt, at(112).late], [false, 112, true])
    assert.equal(at(200).send, 'aa')
    assert.equal(plan('SpentOnRebalance', 'RCA', { height: 112 }).late, false)
  })
})
