import assert from 'node:assert/strict'
import { earlierPayment, holdOf, locate, needsSearch } from '../../../plugins/to/reserves/decide.ts'
import { selectPayout } from '../../../plugins/to/reserves/select.ts'

const coin = (txid, height, amount = 10_000) => ({ txid, vout: 0, height, amount })
const payout = (txid, height, next, to = 'ours') => ({
  txid,
  height,
  first: next,
  count: 0,
  from: 'ours',
  to,
})
const headAt = (held, next) => ({ coin: held, payout: payout(held.txid, held.height, next) })

describe('the place in the queue', () => {
  const [old, change, stale, young] = [coin('a', 10), coin('b', 50), coin('c', 60), coin('d', 98)]
  const reserves = (rest) => ({ height: 100, coins: [old, change, stale, young], heads: [], ...rest })
  const place = (rest) => {
    const { next, pins, cause, passing } = locate(reserves(rest)) as any
    return cause ? (passing ? 'waits' : 'stops') : [next, pins.map(({ txid }) => txid).join('')]
  }
  const start = (first, opening) => ({ script: 'ours', first, opening })
  const pruned = (height) => ({ height, cause: 'pruned' })

  const table = [
    ["follows the last payout's change", { heads: [headAt(change, 7)] }, [7, 'b']],
    [
      'takes the furthest of two chains, and spends both',
      { heads: [headAt(change, 7), headAt(stale, 2)] },
      [7, 'bc'],
    ],
    [
      'stops at a later coin that it cannot read',
      { heads: [headAt(change, 7)], unreadable: pruned(60) },
      'stops',
    ],
    ['passes over an earlier one', { heads: [headAt(change, 7)], unreadable: pruned(10) }, [7, 'b']],
    ['begins at 0 once the blocks show no payout', { searched: {} }, [0, 'a']],
    ['holds to the coin that it began with', { searched: {}, chosen: stale }, [0, 'c']],
    ['has no coin to begin with until one is buried', { searched: {}, coins: [young] }, [0, '']],
    ['never takes unread blocks for empty ones', { searched: { unread: 'pruned' } }, 'stops'],
    ['waits while they are being read', { searched: { unread: 'block 5 of 9', isReading: true } }, 'waits'],
    ['stops if nobody has looked', {}, 'stops'],
    ['stops after a spend by hand', { searched: { last: payout('x', 40, 3) } }, 'stops'],
    ['stops after a move', { searched: { last: payout('x', 40, 3, 'theirs') } }, 'stops'],
    [
      'stops after one that came before any payout',
      { searched: { last: payout('x', 40, 0, 'theirs') } },
      'stops',
    ],
    [
      'is not stopped by a broken chain that paid nobody',
      { searched: { last: payout('x', 40, 0) } },
      [0, 'a'],
    ],
    ['begins at a start', { start: start(5, stale), unreadable: pruned(98) }, [5, 'c']],
    ['goes on from a start', { start: start(5, coin('x', 1)), heads: [headAt(change, 7)] }, [7, 'b']],
    [
      'never goes back for a start, and spends its coin',
      { start: start(5, old), heads: [headAt(change, 7)] },
      [7, 'ba'],
    ],
    [
      'skips ahead for one, in conflict with its last payout',
      { start: start(9, old), heads: [headAt(change, 7)] },
      [9, 'ba'],
    ],
    [
      'stops if the opening is spent and no payout continues it',
      { start: start(5, coin('x', 1)), searched: {} },
      'stops',
    ],
    [
      'takes no head from before a start',
      { start: start(9, coin('x', 1)), heads: [headAt(change, 7)] },
      'stops',
    ],
  ]
  for (const [title, given, expected] of table) it(title, () => assert.deepEqual(place(given), expected))

  it('reads blocks only where coins do not tell', () => {
    assert.equal(needsSearch(reserves({ heads: [headAt(change, 7)] })), false)
    assert.equal(needsSearch(reserves({ start: start(5, old) })), false)
    assert.equal(needsSearch(reserves({})), true)
  })
})

describe('the right to pay', () => {
  const usual = { account: 'a', operator: 'a', operatorSince: 0, redemptions: 9, fresh: true }
  const table = [
    ["is the first operator's", {}, 'pays'],
    ["is no other node's", { operator: 'b' }, 'stops'],
    ['is not that of other reserves than the recorded', { recordsOthers: true }, 'stops'],
    ["is not a successor's while a predecessor may have paid", { operatorSince: 6 }, 'stops'],
    ['is one whose own payouts reach its term', { operatorSince: 5 }, 'pays'],
    ['is one that a start names', { operatorSince: 6, isNamed: true }, 'pays'],
    ['waits for the history of operators', { operatorSince: undefined, isNamed: true }, 'waits'],
    [
      'ends at a redemption that is paid, whatever the start says',
      { isNamed: true, paidBy: 'txid' },
      'stops',
    ],
    ['waits for fresh finality', { fresh: false }, 'waits'],
    ['ends at a marker beyond the queue', { redemptions: 4 }, 'stops'],
    ["waits for a predecessor's last transaction", { isContested: true }, 'waits'],
  ]
  for (const [title, changes, expected] of table)
    it(title, () => {
      const hold = holdOf(5, { ...usual, ...changes })
      assert.equal(hold ? (hold.passing ? 'waits' : 'stops') : 'pays', expected)
    })
})

describe('a payment of the next redemption', () => {
  const stops = (from, doubtedBelow) =>
    earlierPayment(5, [{ txid: 'x', height: 1, vout: 1, from }], { script: 'ours', doubtedBelow }) !==
    undefined

  it('stops the reserves that made it', () => assert.equal(stops('ours', 0), true))
  it('stops others, where earlier reserves may have paid', () => assert.equal(stops('theirs', 6), true))
  it('stops nobody else, since any holder can make one', () => assert.equal(stops('theirs', 5), false))
})

describe('a payout', () => {
  const amounts = (list) => list.map(({ amount }) => amount)
  const of = (...list) => list.map((amount) => ({ amount }))
  const select = (coins, unpaid, pinned = 1) => {
    const selected = selectPayout(coins.slice(0, pinned), coins, unpaid)
    return selected && [amounts(selected.inputs), amounts(selected.paid)]
  }

  it("spends the last one's change first, then the fewest other coins", () =>
    assert.deepEqual(select(of(400, 1000, 9000, 5000), of(6000, 3000)), [
      [400, 9000],
      [6000, 3000],
    ]))

  it('spends every pinned coin, needed or not', () =>
    assert.deepEqual(select(of(9000, 400, 5000), of(600), 2), [[9000, 400], [600]]))

  it('pays in order, skips nobody, and always leaves a change output', () => {
    assert.deepEqual(select(of(10_000), of(5000, 4671, 600)), [[10_000], [5000]])
    assert.deepEqual(select(of(10_000), of(5000, 4670, 600)), [[10_000], [5000, 4670]])
    assert.equal(select(of(10_000), of(9671, 600)), undefined)
  })

  it('gathers coins when too many are needed at once', () => {
    const [inputs, paid] = select(of(...Array(200).fill(1000)), of(150_000))
    assert.deepEqual([inputs.length, paid], [80, []])
  })

  it("pays no fee to gather strangers' dust", () =>
    assert.equal(select(of(...Array(2000).fill(330)), of(150_000)), undefined))
})
