import assert from 'node:assert/strict'
import { dirname, join } from 'node:path'
import { alerts, duties, governance } from '../../daemon/api/methods.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as to from '../../plugins/to/methods.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { governanceCalls, surrenderCall } from '../../protocol/registry/calls.ts'
import { operatorBench } from '../support/operator-bench.ts'
import { releasedFile } from '../support/release.ts'

const holder = 2

describe('a TO on a registry that was never upgraded', function () {
  this.timeout(300_000)
  let bench
  let devnet
  let registry

  before(async () => {
    bench = await operatorBench({ artifacts: await releasedFile('contracts') })
    devnet = bench.devnet
    registry = devnet.contracts.registry
  })
  after(() => devnet?.stop())

  it("carries on the first release's payouts, from its database and from none", async () => {
    await bench.restart({ main: await releasedFile('cli/main.js'), rebuild: true })
    await devnet.bitcoind.send([{ script: (await bench.stage.reserves()).script, amount: 30_000_000 }])
    const [coin] = await bench.mint(holder, [10_000_000])
    await bench.asAccount(holder, surrenderCall(registry, [coin.id]))
    await bench.redeem(holder, 100_000)
    await bench.allPaidOnce()
    for (const rebuild of [false, true]) {
      await bench.restart({ rebuild })
      await bench.redeem(holder, 110_000)
      await bench.allPaidOnce()
    }
    assert.ok((await devnet.to.call(to.redemption, { number: 0 })).txid)
  })

  it('stops after a spend by hand and a lost database, until it is given a start', async () => {
    assert.match((await bench.run(['reserves', 'open', '--first', '3', '--yes'])).stderr, /already pays/)
    await bench.spendByHand()
    await bench.restart({ rebuild: true })
    await bench.redeem(holder, 120_000)
    await bench.untilAlert('payouts', /spent by other means.*bsad reserves open/)
    const command = await bench.wayOut()
    assert.match((await bench.run([...command.with(-1, '1'), '--yes'])).stderr, /redemption 1 was paid by/)
    assert.match((await bench.run([...command.with(-1, '99'), '--yes'])).stderr, /at most 4/)
    await bench.json([...command, '--yes'])
    await bench.allPaidOnce()
    await bench.restart({ rebuild: true })
    await bench.redeem(holder, 130_000)
    await bench.allPaidOnce()
  })

  it('mints nothing for an AO that the governor has removed, final or not', async () => {
    const [{ key }] = devnet.oracles
    const { attestation } = (await devnet.to.call(governance, {})).oracles[0]
    const {
      deposits: [deposit],
      fund,
    } = await bench.register(3, [1_000_000])
    await devnet.ethereum.pauseFinality()
    await devnet.contracts.govern(governanceCalls.removeOracle(registry, key))
    await fund()
    await waitFor('the wait', async () => {
      const { items } = await devnet.to.call(alerts, {})
      return items.some(({ message }) => /activate .* the governor is removing its AO/.test(message))
    })
    await devnet.ethereum.resumeFinality()
    await bench.untilStatus(deposit, 'Rejected')
    assert.equal(await devnet.contracts.balanceOf(deposit.instance.account), 0)
    await devnet.contracts.govern(governanceCalls.acceptOracle(registry, { key, attestation }))
    await waitFor('the AO', async () => (await devnet.to.call(to.terms, {})).oracleKeys.length === 1)
  })

  it('lets an unfunded record lapse', async () => {
    const {
      deposits: [deposit],
    } = await bench.register(4, [1_000_000])
    await waitFor('the duty', async () =>
      (await devnet.to.call(duties, {})).items.some(({ name }) => name === 'await-funding'),
    )
    devnet.to.config.plugins.to.unfunded_lapse_seconds = 1
    await bench.restart()
    await waitFor(
      'the lapse',
      async () => {
        await devnet.bitcoind.mine()
        return (await bench.stage.status(deposit)) === 'Rejected'
      },
      { pollMs: 500 },
    )
  })

  it('hands over to a node with all new keys, which pays nothing again and guards the old deposits', async () => {
    const [old] = await bench.mint(3, [1_000_000])
    const successor = await devnet.addNode('successor', (config) =>
      Object.assign(config, { plugins: { to: {} } }),
    )
    const { reservesAddress } = await bench.json(['keys', 'show'], successor)
    await devnet.bitcoind.send([{ script: scriptOf(reservesAddress, 'regtest'), amount: 5_000_000 }])
    await devnet.bitcoind.mine(6)
    await devnet.to.stop()
    await devnet.contracts.govern(governanceCalls.setOperator(registry, successor.keys.address))
    await bench.redeem(holder, 140_000)
    await bench.untilAlert('payouts', /an earlier operator may have paid the redemptions 0 to 4/, successor)
    await bench.untilAlert('unguarded', /keys.retired_files/, successor)

    successor.config.keys.retired_files = [join(dirname(devnet.to.configFile), 'keys.json')]
    await bench.restart({ node: successor })
    await bench.untilCleared('unguarded', successor)
    await bench.json([...(await bench.wayOut(successor)), '--yes'], successor)
    await bench.allPaidOnce()
    await bench.mineUntil('the sweep', async () => (await bench.stage.reserves()).amount === 0)
    await bench.unbond(old, successor)
    await bench.stage.move(old, 'UTA', 'challenge', '')
  })
})
