import assert from 'node:assert/strict'
import { governance } from '../../daemon/api/methods.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as to from '../../plugins/to/methods.ts'
import { addressOf, scriptOf } from '../../protocol/bitcoin/address.ts'
import { markerOf } from '../../protocol/covenant/payout.ts'
import { governanceCalls, surrenderCall, withdrawCall } from '../../protocol/registry/calls.ts'
import { createClient } from '../../rpc/client.ts'
import { bsad } from '../support/command.ts'
import { mineAtRate } from '../support/fee-market.ts'
import { operatorBench } from '../support/operator-bench.ts'

const holder = 2
const maxT2 = 24

describe("the TO's reserves, through their life", function () {
  this.timeout(300_000)
  let bench
  let devnet
  let registry
  let vaults

  before(async () => {
    bench = await operatorBench({ table: { max_t2_blocks: maxT2 } })
    devnet = bench.devnet
    registry = devnet.contracts.registry
  })
  after(() => devnet?.stop())

  const asStranger = (spec, params) => createClient({ url: devnet.to.url }).call(spec, params)
  const metric = async (name) => {
    const text = await (
      await fetch(`${devnet.to.url}/metrics`, { headers: { authorization: `Bearer ${devnet.to.token}` } })
    ).text()
    return Number(new RegExp(`^${name} (.*)$`, 'm').exec(text)?.[1])
  }

  it('take no t2 beyond the range that they publish', async () => {
    assert.equal((await asStranger(to.terms, {})).maxT2, maxT2)
    await assert.rejects(
      bench.register(holder, [200_000], { t2: 3400 }),
      /t2 of 3400, and this TO takes 2 to 24/,
    )
  })

  it("pay from empty within t2 and a few blocks, which is the paper's bound", async () => {
    const [coin] = await bench.mint(holder, [50_000_000])
    vaults = await bench.mint(3, [1_000_000, 1_000_000, 1_000_000])
    await bench.asAccount(holder, surrenderCall(registry, [coin.id]))
    const { script } = await bench.redeem(holder, 1_000_000)
    const burnedAt = await devnet.bitcoind.height()
    await bench.untilAlert('reserves', /redemption 0 .* waits for the reserves/)
    assert.deepEqual(await asStranger(to.redemption, { number: 0 }), {
      state: 'waiting',
      ahead: 0,
      reason: 'the reserves are short until a claim refills them',
    })
    await bench.stage.move(coin, 'VA', 'rebalance', '')
    await bench.stage.runOut(coin, 't2')
    await bench.untilAlert('redemption-age', /redemption 0, the oldest of 1 unpaid, has waited 24 blocks/)
    const claim = await bench.stage.move(coin, 'RCA', 'claim', '')
    assert.equal(claim.outputs[0].amount, coin.coinAt('RCA').amount)
    await devnet.bitcoind.mine(5)
    await waitFor('the payout', async () => (await asStranger(to.redemption, { number: 0 })).state === 'sent')
    await bench.allPaidOnce()
    await bench.stage.caughtUp(devnet.to)
    const { txid, vout, height } = await asStranger(to.redemption, { number: 0 })
    assert.equal((await devnet.bitcoind.call('gettxout', txid, vout)).scriptPubKey.hex, script)
    assert.ok(height - burnedAt <= maxT2 + 7)
    await bench.untilCleared('redemption-age')
  })

  it('are recorded in the registry with no step, and proven to anyone', async () => {
    const { script } = await bench.stage.reserves()
    await waitFor(
      'the record',
      async () => (await devnet.to.call(governance, {})).reserves?.script === script,
    )
    const { code, stdout } = await bsad(['reserves', 'proof', '--url', devnet.to.url])
    assert.equal(code, 0)
    assert.match(stdout, /^surplus +-0\.00000830 BTC$/m)
    assert.equal((await asStranger(to.backing, {})).items.length, 3)
  })

  it('show a deficit as an alert and a metric', async () => {
    await bench.untilAlert('surplus', /under-backed by 0.00000830 BTC/)
    assert.equal(await metric('bsad_to_surplus_sats'), -830)
    await devnet.bitcoind.send([{ script: (await bench.stage.reserves()).script, amount: 500_830 }])
    await devnet.bitcoind.mine()
    await bench.untilCleared('surplus')
    assert.equal(await metric('bsad_to_surplus_sats'), 500_000)
  })

  it('pay eighty of the smallest redemptions at the going rate', async () => {
    await devnet.ethereum.pauseFinality()
    for (let count = 0; count < 80; count++) await bench.redeem(holder, 330)
    const { script } = await bench.redeem(holder, 5_000_000)
    await devnet.ethereum.resumeFinality()
    await waitFor(
      'the last',
      async () => {
        if ((await devnet.bitcoind.call('getmempoolinfo')).size > 0) await mineAtRate(devnet.bitcoind, 9)
        return (await bench.balance(script)) > 0
      },
      { pollMs: 500 },
    )
    await bench.allPaidOnce()
  })

  it("ignore a stranger's marker", async () => {
    const { script } = await bench.stage.reserves()
    const data = markerOf(registry, { first: 0, count: 0 }).script.slice(4)
    await devnet.bitcoind.call(
      'send',
      [{ [addressOf(script, 'regtest')]: 0.0001 }, { data }],
      null,
      'unset',
      2,
      { change_position: 2 },
    )
    await devnet.bitcoind.mine()
    await bench.redeem(holder, 20_000)
    await bench.allPaidOnce()
  })

  it('send from the surplus and no more, in a link that a rebuilt node follows', async () => {
    const script = await bench.newScript()
    const send = (amount) => bench.run(['reserves', 'send', addressOf(script, 'regtest'), amount, '--yes'])
    assert.match((await send('600000 sats')).stderr, /under-backed by 0.00090000 BTC/)
    assert.match((await send('100000 sats')).stdout, /^Sent as/)
    assert.match((await send('100000 sats')).stderr, /earlier order is not yet in a block/)
    await devnet.bitcoind.mine()
    await bench.restart({ rebuild: true })
    await bench.redeem(holder, 21_000)
    await bench.allPaidOnce()
    assert.equal(await bench.balance(script), 100_000)
    assert.ok((await asStranger(to.redemption, { number: 0 })).txid)
  })

  it('repay a depositor who burned after the claim, once, even across a lost database', async () => {
    const late = vaults.pop()
    await bench.unbond(late)
    await bench.stage.move(late, 'UTA', 'challenge', '')
    await bench.stage.runOut(late, 't2')
    await bench.stage.move(late, 'UCA', 'claim', '')
    const repay = (id = late.id) => bench.run(['reserves', 'repay', id, '--yes'])
    assert.match((await repay()).stderr, /nothing is owed/)
    await bench.asAccount(3, withdrawCall(registry, [late.id]))
    await bench.untilAlert(`loss:${late.id}`, /bsad reserves repay/)
    const { amount } = late.coinAt('UCA')
    assert.equal((await devnet.to.call(to.reserves, {})).repaymentsOwed, amount)
    assert.equal((await repay()).code, 0)
    await bench.mineUntil('the repayment', () => bench.balance(late.instance.returnScript))
    await bench.untilCleared(`loss:${late.id}`)
    await bench.restart({ rebuild: true })
    await waitFor('the refusal', async () => /has been repaid/.test((await repay()).stderr))
    assert.equal(await bench.balance(late.instance.returnScript), amount)
  })

  it('stop after a spend by hand, with or without their database, until the governor gives a start', async () => {
    await bench.spendByHand()
    const { script } = await bench.redeem(holder, 22_000)
    for (const rebuild of [false, true]) {
      await bench.restart({ rebuild })
      const { severity } = await bench.untilAlert(
        'payouts',
        /spent by other means.*bsad governance set-reserves/,
      )
      assert.equal(severity, 'critical')
    }
    const command = await bench.wayOut()
    await bench.govern(command.with(-1, '3'))
    await bench.untilAlert('payouts', /the redemption 3 would be next, and \w+ has paid it/)
    assert.equal(await bench.balance(script), 0)
    await bench.govern(command)
    await bench.allPaidOnce()
    await bench.untilCleared('payouts')
  })

  it('are paid by no second node that is not the operator', async () => {
    const second = await devnet.addNode('second', (config) => Object.assign(config, { plugins: { to: {} } }))
    const { reservesAddress } = await bench.json(['keys', 'show'], second)
    await devnet.bitcoind.send([{ script: scriptOf(reservesAddress, 'regtest'), amount: 50_000_000 }])
    await devnet.bitcoind.mine(6)
    await bench.untilAlert('payouts', /the registry's operator is/, second)
    await bench.redeem(holder, 23_000)
    await bench.allPaidOnce()

    // As a successor that nobody has given a start or the old keys.
    await devnet.contracts.govern(governanceCalls.setOperator(registry, second.keys.address))
    await bench.untilAlert('payouts', /other reserves pay/, second)
    const { severity } = await bench.untilAlert('unguarded', /cannot guard 2 minted deposits/, second)
    assert.equal(severity, 'critical')
    assert.equal(
      (await bench.wayOut(second)).at(-1),
      String((await devnet.to.call(to.reservesStatus, {})).redemptions),
    )
    await second.stop()
  })

  it('go on under a new Ethereum key', async () => {
    const { ethereumAddress } = await bench.newKeyFile('ethereum.json')
    await devnet.ethereum.fund(ethereumAddress)
    await bench.redeem(holder, 24_000)
    await devnet.contracts.govern(governanceCalls.setOperator(registry, ethereumAddress))
    devnet.to.config.keys.ethereum_file = 'ethereum.json'
    await bench.restart()
    await bench.allPaidOnce()
    vaults.push(...(await bench.mint(3, [1_000_000])))
  })

  it('move to a new key, and sweep what reaches the old one later', async () => {
    const { script: old, amount } = await bench.stage.reserves()
    const { reservesAddress } = await bench.newKeyFile('reserves.json')
    const script = scriptOf(reservesAddress, 'regtest')
    assert.equal((await bench.json(['reserves', 'move', reservesAddress, '--yes'])).amount, amount)
    await bench.mineUntil('the move', () => bench.balance(script))
    await bench.redeem(holder, 25_000)
    await bench.govern(await bench.wayOut())
    assert.equal(await bench.alertOf('order'), undefined)
    devnet.to.config.keys.reserves_file = 'reserves.json'
    await bench.restart({ rebuild: true })
    await bench.allPaidOnce()
    await devnet.bitcoind.send([{ script: old, amount: 70_000 }])
    await bench.mineUntil('the sweep', async () => (await bench.balance(script)) === amount - 25_000 + 70_000)
    assert.equal(await bench.balance(old), 0)
  })

  it('are guarded under a new operator key, and the old one gets no new mint', async () => {
    const pending = await bench.register(4, [1_000_000])
    const { operatorKey } = await bench.newKeyFile('operator.json')
    devnet.to.config.keys.operator_file = 'operator.json'
    await bench.restart()
    await pending.fund()
    await bench.untilStatus(pending.deposits[0], 'Rejected')
    await assert.rejects(bench.register(4, [1_000_000]), /operatorKey is not this TO's/)
    await bench.mint(4, [1_000_000], { operatorKey })

    const old = vaults.pop()
    await bench.unbond(old)
    await bench.stage.move(old, 'UTA', 'challenge', '')
    await bench.stage.runOut(old, 't2')
    const claim = await bench.stage.move(old, 'UCA', 'claim', '')
    assert.equal(
      claim.outputs[0].script,
      scriptOf((await devnet.to.call(to.reservesStatus, {})).address, 'regtest'),
    )
    assert.equal(await bench.alertOf('unguarded'), undefined)
  })
})
