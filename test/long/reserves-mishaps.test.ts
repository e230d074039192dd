import assert from 'node:assert/strict'
import { createLocalSigner } from '../../daemon/keys/local-signer.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as to from '../../plugins/to/methods.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { markerOf } from '../../protocol/covenant/payout.ts'
import { governanceCalls, redeemCall, surrenderCall, withdrawCall } from '../../protocol/registry/calls.ts'
import { operatorBench } from '../support/operator-bench.ts'

const [holder, lateBurner] = [2, 3]

describe("the TO's reserves, among strangers and after a theft", function () {
  this.timeout(300_000)
  let bench
  let devnet
  let registry
  let twins
  let reservesKey

  before(async () => {
    bench = await operatorBench()
    devnet = bench.devnet
    registry = devnet.contracts.registry
    await pay((await status()).address, 20_000_000)
    const [coin] = await bench.mint(holder, [10_000_000])
    await bench.asAccount(holder, surrenderCall(registry, [coin.id]))
    twins = await bench.mint(lateBurner, [1_000_000, 1_000_000])
  })
  after(() => devnet?.stop())

  const status = () => devnet.to.call(to.reservesStatus, {})
  const untilStatus = (what, check) => waitFor(what, async () => check(await status()), { pollMs: 200 })
  const repay = ({ id }) => bench.run(['reserves', 'repay', id, '--yes'])
  async function pay(address, amount, count = 1) {
    await devnet.bitcoind.send(Array(count).fill({ script: scriptOf(address, 'regtest'), amount }))
    await devnet.bitcoind.mine()
  }
  async function burnLateAndRepay(deposit) {
    const { returnScript } = deposit.instance
    await bench.unbond(deposit)
    await bench.stage.move(deposit, 'UTA', 'challenge', '')
    await bench.stage.runOut(deposit, 't2')
    await bench.stage.move(deposit, 'UCA', 'claim', '')
    await bench.asAccount(lateBurner, withdrawCall(registry, [deposit.id]))
    await bench.untilAlert(`loss:${deposit.id}`, /bsad reserves repay/)
    const before = await bench.balance(returnScript)
    assert.equal((await repay(deposit)).code, 0)
    await bench.mineUntil('the repayment', async () => (await bench.balance(returnScript)) > before)
    await bench.untilCleared(`loss:${deposit.id}`)
  }

  it('stop at a move and print the start, though they have paid nobody', async () => {
    reservesKey = await bench.newKeyFile('reserves.json')
    const move = (address) => bench.run(['reserves', 'move', address, '--yes'])
    assert.match((await move((await bench.json(['keys', 'show'])).feeAddress)).stderr, /fee address/)
    const old = (await status()).address
    assert.equal((await move(reservesKey.reservesAddress)).code, 0)
    await devnet.bitcoind.mine()
    await bench.untilAlert('payouts', /has moved the reserves/)
    await bench.govern(await bench.wayOut())
    devnet.to.config.keys.reserves_file = 'reserves.json'
    await bench.restart()
    await untilStatus('the start', ({ paying }) => paying)
    assert.match((await move(old)).stderr, /retired/)
  })

  for (const when of ['at a start', 'later'])
    it(`are not stopped by a holder who pays its own redemption under a marker, ${when}`, async () => {
      await bench.stage.caughtUp(devnet.to)
      const { address, next } = await status()
      const own = { script: await bench.newScript(), amount: 330 }
      const { hex } = await devnet.bitcoind.fund([
        { script: scriptOf(address, 'regtest'), amount: 330 },
        own,
        markerOf(registry, { first: next, count: 1 }),
      ])
      await devnet.bitcoind.mineOnly([hex])
      await bench.asAccount(holder, redeemCall(registry, own.amount, own.script))
      await bench.redeem(holder, 20_000)
      await untilStatus('the redemptions', ({ redemptions }) => redemptions === next + 2)
      assert.equal((await status()).problem, undefined)
      await bench.allPaidOnce()
    })

  it('repay a late burn', () => burnLateAndRepay(twins[0]))

  it('send no payout from before a restart, once another is the operator', async () => {
    const number = (await status()).redemptions
    await bench.redeem(holder, 21_000)
    await waitFor('the payout', async () => (await devnet.to.call(to.redemption, { number })).txid)
    await devnet.to.stop()
    await devnet.bitcoind.restart(['-persistmempool=0'])
    await devnet.contracts.govern(governanceCalls.setOperator(registry, devnet.ethereum.accounts[4].address))
    await devnet.to.start()
    await bench.untilAlert('payouts', /the registry's operator is/)
    assert.deepEqual(await devnet.bitcoind.call('getrawmempool'), [])
  })

  it("take neither an address nor a number from a thief's marker, and go on under all new keys", async () => {
    const thief = await bench.newKeyFile('thief.json')
    await bench.spendByHand({
      signer: createLocalSigner(reservesKey.mnemonic, 'regtest'),
      outputsFor: (amount) => [
        { script: scriptOf(thief.reservesAddress, 'regtest'), amount },
        markerOf(registry, { first: 5, count: 0 }),
      ],
    })
    const fresh = await bench.newKeyFile('fresh.json')
    await devnet.ethereum.fund(fresh.ethereumAddress)
    await devnet.contracts.govern(governanceCalls.setOperator(registry, fresh.ethereumAddress))
    await pay(fresh.feeAddress, 1_000_000, 4)
    await pay(fresh.reservesAddress, 5_000_000)
    const { passphrase_file } = devnet.to.config.keys
    devnet.to.config.keys = {
      file: 'fresh.json',
      retired_files: ['keys.json', 'reserves.json'],
      passphrase_file,
    }
    await devnet.to.stop()
    await devnet.to.start()
    await bench.untilAlert('payouts', /other reserves pay/)
    await untilStatus('the search', ({ lastPayout }) => lastPayout?.isLast && lastPayout.next === 5)
    const { stdout } = await bench.run(['reserves'])
    assert.match(stdout, new RegExp(`--address ${fresh.reservesAddress} .* --first N$`, 'm'))
    assert.match(stdout, /no payment of redemption 4/)

    const command = /^ {2}bsad (.*)$/m.exec(stdout)![1].split(' ')
    await bench.govern(command.with(-1, '5'))
    await bench.untilAlert('start', /passes over the redemptions 4 to 4/)
    await bench.govern(command.with(-1, '4'))
    await bench.allPaidOnce()
    await bench.untilCleared('start')
    await bench.mineUntil('the sweep', async () => (await status()).retired < 10_000)
  })

  it('repay two equal debts once each, across a broken chain and a lost database', async () => {
    await burnLateAndRepay(twins[1])
    await bench.restart({ rebuild: true })
    await untilStatus('the payouts', ({ paying }) => paying)
    for (const twin of twins.toReversed()) assert.match((await repay(twin)).stderr, /has been repaid/)
  })
})
