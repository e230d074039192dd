import assert from 'node:assert/strict'
import { numberToHex, toFunctionSelector } from 'viem/utils'
import { encodeTransaction } from '../../../../protocol/bitcoin/transaction.ts'
import { markerOf } from '../../../../protocol/covenant/payout.ts'
import { Refusal } from '../../../../protocol/errors.ts'
import { redeemCall } from '../../../../protocol/registry/calls.ts'
import { bench } from '../../../support/depositor-bench.ts'
import { instanceFields } from '../../../support/parties.ts'

const { registry, returnScript: script } = instanceFields()
const txid = 'dd'.repeat(32)
const down = () => Promise.reject(new Refusal('unavailable', 'is unreachable'))

describe('a redemption', () => {
  let world
  beforeEach(async () => {
    world = await bench()
    world.tokens = 100_000
  })
  afterEach(() => world.close())

  describe('before its burn', () => {
    const quote = (more) => world.call('redeem', { amount: 50_000, dryRun: true, ...more })

    for (const [name, proof, warning] of [
      ['nothing of reserves that just cover it', { reserves: 50_330 }],
      [
        'of reserves that are too small',
        { reserves: 50_329 },
        /short: they hold 0.00050329 BTC.*330 sats of change/,
      ],
      ['of earlier redemptions', { unpaidRedemptions: 950_001 }, /0.00950001 BTC is owed before/],
      ['of repayments', { repaymentsOwed: 950_001 }, /0.00950001 BTC is owed before/],
      ['of a TO that is not paying', { paying: false }, /paying no redemptions/],
      ['of an under-backed token', { surplus: -7 }, /under-backed by 0.00000007 BTC/],
    ]) {
      it(`warns ${name}`, async () => {
        const honest = world.answers['to.reserves']()
        world.answers['to.reserves'] = () => ({ ...honest, ...proof })
        assert.match((await quote()).warnings.join(), warning ?? /^$/)
      })
    }

    it('warns when the TO cannot be asked, and is not blocked by it', async () => {
      world.answers['to.reserves'] = down
      assert.match((await quote()).warnings.join(), /cannot be asked.*unreachable/)
      world.config.operator_url = undefined
      const { warnings, calls } = await quote({ dryRun: false })
      assert.match(warnings.join(), /cannot be asked.*operator_url/)
      assert.ok(calls[0].hash)
    })

    it('counts as spare only what is left of the positions after their debts', async () => {
      const [vault, pool] = ['55', '66'].map((byte) => `0x${byte.repeat(20)}`)
      Object.assign(world.governance, { adapters: [vault, pool], debtAdapters: [pool] })
      const { headCall } = world.context.ethereum
      const owing = (debt) => {
        const net = numberToHex(-debt, { size: 32, signed: true })
        world.context.ethereum.headCall = async (call) =>
          call.to === pool && call.data.startsWith(toFunctionSelector('netBalanceOf(address)'))
            ? net
            : headCall(call)
      }
      owing(30_000)
      await assert.rejects(quote({ amount: 170_001 }), /has 0.00170000 BTC of spare/)
      owing(500_000)
      await assert.rejects(quote({ amount: 100_001 }), /has 0.00100000 BTC of spare/)
    })

    it("shows the registry's limits, and pays no more than the fee that it showed", async () => {
      assert.equal((await quote()).calls[0].data, redeemCall(registry, 50_000, script).data)
      Object.assign(world.governance, { revision: 2, limits: { minRedemption: 1100, redemptionFee: 1000 } })
      const { minimum, fee, payout, calls } = await quote({ maxFee: 1000 })
      assert.deepEqual([minimum, fee, payout], [1100, 1000, 49_000])
      assert.equal(calls[0].data, redeemCall(registry, 50_000, script, 1000).data)
      await assert.rejects(quote({ maxFee: 999 }), /fee is now 1000 sats/)
      await assert.rejects(quote({ amount: 1099 }), /below the registry's minimum redemption of 1100/)
      await assert.rejects(quote({ amount: 1100 }), /less the registry's fee of 1000, is dust/)
    })
  })

  describe('once it is final', () => {
    const paid = { script, amount: 50_000 }
    const change = { script: '51', amount: 1 }
    const mine = (outputs) => {
      const inputs = [{ txid, vout: 0, sequence: 0 }]
      world.transactions.set(txid, encodeTransaction({ version: 3, lockTime: 0, inputs, outputs }))
    }
    const payout = [change, paid, paid, markerOf(registry, { first: 0, count: 2 })]
    const says = (claim) => Object.assign(world.answers, { 'to.redemption': () => claim })
    const look = async (blocks = 0) => {
      world.height += blocks
      await world.step('redemptions')
      return world.call('redemption', { number: 1 })
    }
    const add = (target) =>
      target.redemptions.push(
        { number: 0, holder: `0x${'99'.repeat(20)}`, ...paid },
        { number: 1, holder: target.account, ...paid },
      )
    beforeEach(async () => {
      await world.step('redemptions')
      add(world)
    })

    it("lists only the holder's, at once", async () => {
      const { items } = await world.call('redemptions')
      assert.deepEqual([items.length, items[0].number, items[0].state], [1, 1, 'waiting'])
      await assert.rejects(world.call('redemption', { number: 0 }), /no watched account has/)
    })

    it('goes from the queue to the mempool to a block, with no request to Ethereum', async () => {
      says({ state: 'waiting', ahead: 1, reason: 'no coins' })
      assert.deepEqual([(await look()).ahead, (await look()).problem], [1, 'the TO says "no coins"'])
      says({ state: 'sent', txid, vout: 2 })
      assert.equal((await look()).state, 'waiting')
      world.unspent.set(txid, { ...paid, confirmations: 0 })
      assert.deepEqual([(await look()).state, (await look()).txid], ['sent', txid])
      mine(payout)
      says({ state: 'paid', txid, vout: 1, height: 201 })
      assert.match((await look()).problem, /has no block 201 yet/)
      const { state, vout, confirmations } = await look(1)
      assert.deepEqual([state, vout, confirmations, world.asked], ['paid', 2, 1, 0])
      const questions = world.sent('to.redemption').length
      await look(9)
      assert.equal(world.sent('to.redemption').length, questions)
    })

    for (const [name, outputs] of Object.entries({
      'a satoshi less': payout.with(2, { script, amount: 49_999 }),
      'another address': payout.with(2, { script: '52', amount: 50_000 }),
      'the same address with no marker': payout.slice(0, 3),
      'an equal, earlier redemption': payout.with(3, markerOf(registry, { first: 0, count: 1 })),
      "another registry's redemption": payout.with(
        3,
        markerOf(`0x${'99'.repeat(20)}`, { first: 0, count: 2 }),
      ),
    })) {
      it(`is not paid by a payment of ${name}`, async () => {
        mine(outputs)
        says({ state: 'paid', txid, vout: 2, height: 200 })
        const found = await look()
        assert.deepEqual([found.state, found.txid], ['waiting', null])
        assert.match(found.problem, /does not pay it/)
      })
    }

    it('is owed again after a reorg, and an alert until it is paid', async () => {
      mine(payout)
      says({ state: 'paid', txid, height: 200 })
      assert.equal((await look()).state, 'paid')
      const { transaction } = world.context.bitcoin
      world.context.bitcoin.transaction = down
      assert.equal((await look(35)).state, 'waiting')
      assert.equal(world.alert('redemption/1'), undefined)
      await look(1)
      assert.match(world.alert('redemption/1').message, /after 36 blocks: .*bitcoind does not confirm it/)
      world.context.bitcoin.transaction = transaction
      await look()
      assert.equal(world.alert('redemption/1'), undefined)
    })

    it('is found in the blocks when the TO does not say, and each block is searched once', async () => {
      const searched = []
      world.context.bitcoin.search = async ({ from, to }) => {
        searched.push([from, to])
        return world.transactions.size > 0 ? [{ txid, height: to }] : []
      }
      assert.equal((await look()).state, 'waiting')
      await look()
      await look(1)
      world.emit('bitcoin.reorg', { height: 199 })
      mine(payout)
      assert.equal((await look(1)).txid, txid)
      assert.deepEqual(searched.flat(), [188, 200, 201, 201, 200, 202])
    })

    it('is unknown, not unpaid, if it is older than the database and the TO does not say', async () => {
      const reborn = await bench()
      try {
        add(reborn)
        for (const height of [200, 300]) await Object.assign(reborn, { height }).step('redemptions')
        assert.equal((await reborn.call('redemption', { number: 1 })).state, 'unknown')
        assert.equal(reborn.alert('redemption/1'), undefined)
      } finally {
        await reborn.close()
      }
    })
  })
})
