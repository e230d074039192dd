import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Level } from 'level'
import { alerts, health, jobs, stop } from '../../daemon/api/methods.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import { markerOf } from '../../protocol/covenant/payout.ts'
import { redeemCall, surrenderCall } from '../../protocol/registry/calls.ts'
import { bsad } from '../support/command.ts'
import { playsOn } from '../support/plays.ts'
import { scratch } from '../support/scratch.ts'

const amount = 1_000_000

describe('a node after a fault', () => {
  let devnet
  let stage
  let play
  let stock
  let claimed

  before(async () => {
    devnet = await startDevnet({ directory: scratch(), bitcoindArgs: ['-persistmempool=0'] })
    stage = new Stage(devnet)
    play = playsOn(stage)
  })
  after(() => devnet?.stop())

  async function loseDisk(node) {
    await node.stop('SIGKILL')
    await node.deleteDatabase()
  }
  const untilSent = ({ txid, vout }) =>
    waitFor('a spend', async () => (await devnet.bitcoind.call('gettxout', txid, vout)) === null)

  it("mints once, though the TO's disk is lost after the hand-over and it is killed as it mints", async () => {
    const { to, bitcoind, contracts, depositor } = devnet
    await bitcoind.send([{ script: (await stage.reserves()).script, amount: 100_000 }])
    stock = await stage.register(Array(4).fill(amount))
    await loseDisk(to)
    await to.start()
    await bitcoind.mine(5)
    await waitFor('the mint', async () => (await stage.status(stock[0])) === 'Active', { pollMs: 5 })
    await to.stop('SIGKILL')
    await to.start()
    await stage.untilStatus(stock, 'Active')
    assert.equal(await contracts.balanceOf(depositor.keys.address), 4 * amount)
  })

  it("challenges again after a reorg, and claims, with the TO's disk lost at each step", async () => {
    const { to, bitcoind } = devnet
    claimed = stock.pop()
    await loseDisk(to)
    await play.unbondWithoutBurn(claimed)
    await to.start()
    const { height } = await play.move(claimed, 'UTA', 'challenge')
    await stage.caughtUp(to)

    await to.stop('SIGKILL')
    await bitcoind.call('invalidateblock', await bitcoind.call('getblockhash', height))
    for (const _ of [1, 2]) await bitcoind.mineOnly([])
    await bitcoind.restart()
    assert.deepEqual(await bitcoind.call('getrawmempool'), [])
    await to.start()
    await play.move(claimed, 'UTA', 'challenge')

    await loseDisk(to)
    await to.start()
    await play.afterTimeout(claimed, 'UCA')
    await play.ended(claimed, 'TO', 'Active')
  })

  it("pays no redemption twice after the TO's disk is lost, and believes no forged marker", async () => {
    const { to, bitcoind, contracts, explorer, depositor } = devnet
    const send = (call) => contracts.send(depositor.keys.privateKey, call)
    const payees = [1, 2, 3].map(() => `0014${randomBytes(20).toString('hex')}`)
    const reserves = (await stage.reserves()).script
    const untilPayout = () =>
      waitFor(
        'a payout',
        async () => (await to.call(jobs, {})).items.find(({ id }) => id === 'to/payout')?.txid,
      )
    const paid = async () => {
      await explorer.sync()
      return payees.map((script) => explorer.balance(script))
    }
    const untilPaid = (index) =>
      waitFor('the payout to confirm', async () => (await bitcoind.mine()) && (await paid())[index] > 0, {
        pollMs: 200,
      })
    await send(surrenderCall(contracts.registry, [claimed.id]))

    await send(redeemCall(contracts.registry, 100_000, payees[0]))
    await untilPaid(0)
    await stage.caughtUp(to)
    await send(redeemCall(contracts.registry, 200_000, payees[1]))
    await untilPayout()
    // One payout is in a block and one in the mempool. A stranger claims that all three are paid.
    await loseDisk(to)
    const forged = await bitcoind.fund([
      { script: reserves, amount: 1000 },
      markerOf(contracts.registry, { first: 0, count: 3 }),
    ])
    await bitcoind.mineOnly([forged.hex])
    await send(redeemCall(contracts.registry, 300_000, payees[2]))
    await to.start()
    await untilPaid(2)
    await stage.caughtUp(to)
    await waitFor('no job', async () => (await to.call(jobs, {})).total === 0)
    await bitcoind.mine()
    assert.deepEqual(await paid(), [100_000, 200_000, 300_000])
  })

  it("resolves with the AO's disk and its enclave's memory lost in the dispute", async () => {
    const [{ node, enclave }] = devnet.oracles
    const deposit = stock.pop()
    await Promise.all([loseDisk(node), enclave.stop('SIGKILL')])
    await play.rebalanceFalsely(deposit)
    await Promise.all([enclave.restart(), node.start()])
    await play.move(deposit, 'RCA', 'resolveRebalance')
    await play.ended(deposit, 'depositor', 'Active')
  })

  it("finishes an exit with the depositor's disk lost in it", async () => {
    const deposit = stock.pop()
    await stage.withdraw([deposit])
    await untilSent(deposit.coin)
    await loseDisk(devnet.depositor)
    await devnet.bitcoind.restart()
    await devnet.depositor.start()
    await play.move(deposit, 'VA', 'unbond')
    await play.afterTimeout(deposit, 'UTA')
    await play.ended(deposit, 'depositor', 'Withdrawn')
  })

  describe('refuses in one line', () => {
    async function refusal(cause, env = {}) {
      const { code, stdout, stderr } = await bsad(['run', '--config', devnet.depositor.configFile], { env })
      assert.deepEqual([code, stdout], [1, ''])
      assert.match(stderr.trimEnd().split('\n').at(-1)!, cause)
    }
    const database = () => join(devnet.depositor.dataDir, 'db')

    it('a second daemon on its folder, and carries on', async () => {
      await refusal(/^bsad: the database in .* is in use by another bsad$/)
      await stage.caughtUp(devnet.depositor)
    })

    it('a full disk, and loses nothing', async function () {
      if (process.platform !== 'linux') this.skip()
      const { depositor, bitcoind } = devnet
      // The log may grow, and the database's own, which is larger, may not.
      await depositor.stop()
      writeFileSync(depositor.logFile, '')
      await depositor.start()
      await bitcoind.mine(40)
      await stage.caughtUp(depositor)
      execFileSync('prlimit', ['--pid', String(depositor.pid), '--fsize=8000'])
      await waitFor('the daemon to stop', async () => (await bitcoind.mine()) && !depositor.running())
      assert.match(
        readFileSync(depositor.logFile, 'utf8'),
        /\nbsad: the database in .* the disk is full.*\n$/,
      )
      await depositor.start()
      await stage.caughtUp(depositor)
      await stage.untilStatus(stock, 'Active')
    })

    it('a wrong passphrase', async () => {
      await devnet.depositor.call(stop, {})
      await waitFor('the daemon to stop', () => !devnet.depositor.running())
      await refusal(/^bsad: the passphrase does not open/, { BSAD_KEYS__PASSPHRASE: 'wrong' })
    })

    it('a database of a newer format', async () => {
      const db = new Level(database())
      await db.put('header', JSON.stringify({ ...JSON.parse((await db.get('header'))!), version: 2 }))
      await db.close()
      await refusal(/^bsad: the database in .* has format 2, .* run a newer bsad$/)
    })

    it('a corrupt database', async () => {
      const manifest = readdirSync(database()).find((name) => name.startsWith('MANIFEST'))!
      writeFileSync(join(database(), manifest), 'x'.repeat(200))
      await refusal(/^bsad: the database in .* is corrupt .* rebuilds it from your keys and the chains$/)
    })
  })

  it('is well again, and has logged no secret', async () => {
    const nodes = [devnet.to, devnet.oracles[0].node]
    for (const node of nodes)
      await waitFor(`${node.name} to be well`, async () => (await node.call(health, {})).ok)
    await waitFor("the AO's alerts to clear", async () => (await nodes[1].call(alerts, {})).total === 0)
    const cookie = readFileSync(devnet.bitcoind.cookieFile, 'utf8').split(':')[1]
    for (const { logFile, keys, token } of [...nodes, devnet.depositor]) {
      const log = readFileSync(logFile, 'utf8')
      for (const secret of [keys.mnemonic.slice(0, 30), keys.privateKey.slice(2), token, cookie])
        assert.ok(!log.includes(secret))
    }
  })
})
