import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { duties, getDeposit, health } from '../../daemon/api/methods.ts'
import { untilUpheld } from '../../devnet/demo/disputes.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as to from '../../plugins/to/methods.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { surrenderCall, withdrawCall } from '../../protocol/registry/calls.ts'
import { createClient } from '../../rpc/client.ts'
import { startEthereumProxy } from '../support/ethereum-proxy.ts'
import { playsOn } from '../support/plays.ts'
import { scratch } from '../support/scratch.ts'
import { handOverOf, registrationOf, strangersVault } from '../support/stranger.ts'

const amount = 200_000

describe('the TO, in a real process', () => {
  let devnet
  let stage
  let play
  let stock
  let execution
  let instance

  before(async () => {
    devnet = await startDevnet({
      directory: scratch(),
      async configure(config, name, { ethereum }) {
        if (name !== 'to') return
        execution = await startEthereumProxy(ethereum.executionUrl)
        config.ethereum.execution_urls = [execution.url]
        // Finality is stalled on purpose below, and must not pass for an outage however slow the machine is.
        config.ethereum.max_lag_seconds = 600
        Object.assign(config.plugins.to, {
          ceremonies_per_minute: 1000,
          unfunded_ceremonies_per_account: 2,
          unfunded_gas_per_day: 2_000_000,
        })
      },
    })
    stage = new Stage(devnet)
    play = playsOn(stage)
  })
  after(() => Promise.all([devnet?.stop(), execution?.stop()]))

  const dutyOf = async ({ id }) =>
    (await devnet.to.call(duties, { limit: 500 })).items.find(({ depositId }) => depositId === id)?.name
  const untilDuty = (deposit, name) =>
    waitFor(`the duty ${name}`, async () => (await dutyOf(deposit)) === name)
  const isSpent = async ({ txid, vout }) => (await devnet.bitcoind.call('gettxout', txid, vout)) === null
  const asAccount = (call, deposit) =>
    devnet.contracts.send(devnet.depositor.keys.privateKey, call(devnet.contracts.registry, [deposit.id]))

  async function whileStalled(task) {
    await devnet.ethereum.pauseFinality()
    try {
      await task()
    } finally {
      await devnet.ethereum.resumeFinality()
    }
  }

  it('mints a ceremony of 100 coins at six confirmations, and not at five', async () => {
    stock = await stage.register(Array(100).fill(amount))
    instance = stock[0].instance
    await devnet.bitcoind.mine(4)
    await stage.caughtUp(devnet.to)
    await untilDuty(stock[99], 'await-confirmations')
    assert.equal(await devnet.contracts.balanceOf(instance.account), 0)
    await devnet.bitcoind.mine()
    await stage.untilStatus(stock, 'Active')
    assert.equal(await devnet.contracts.balanceOf(instance.account), 100 * amount)
  })

  it('proves its reserves by outpoints that bitcoind confirms', async () => {
    const { supply, vaults, surplus } = await devnet.to.call(to.reserves, {})
    assert.deepEqual({ supply, vaults, surplus }, { supply: 100 * amount, vaults: 100 * amount, surplus: 0 })
    const coins: any[] = []
    for (let cursor: any; cursor !== null; ) {
      const page = await devnet.to.call(to.backing, { cursor, limit: 40 })
      coins.push(...page.items)
      cursor = page.next
    }
    assert.equal(new Set(coins.map(({ txid, vout }) => `${txid}:${vout}`)).size, 100)
    for (const { txid, vout, address, amount } of coins) {
      const { value, scriptPubKey } = await devnet.bitcoind.call('gettxout', txid, vout)
      assert.deepEqual([scriptPubKey.address, Math.round(value * 1e8)], [address, amount])
    }
  })

  it('signs no rebalance until the mark is final, so that the AO upholds it', async () => {
    const deposit = stock.pop()
    await whileStalled(async () => {
      await asAccount(surrenderCall, deposit)
      await devnet.bitcoind.mine(3)
      await stage.caughtUp(devnet.to)
      assert.deepEqual(
        [await stage.status(deposit), await dutyOf(deposit), await isSpent(deposit.coin)],
        ['SpentOnRebalance', undefined, false],
      )
    })
    await play.move(deposit, 'VA', 'rebalance')
    await untilUpheld(stage, deposit)
  })

  it('waits for a burn at the head to be final, for half of t1 and no longer', async () => {
    const deposit = stock.pop()
    await whileStalled(async () => {
      await asAccount(withdrawCall, deposit)
      await play.unbondWithoutBurn(deposit)
      await devnet.bitcoind.mine(instance.t1 / 2 - 1)
      await stage.caughtUp(devnet.to)
      await untilDuty(deposit, 'await-finality')
      assert.equal(await isSpent(deposit.coinAt('UTA')), false)
      await devnet.bitcoind.mine()
      await play.move(deposit, 'UTA', 'challenge')
    })
    await play.move(deposit, 'UCA', 'resolveChallenge')
    await play.ended(deposit, 'depositor', 'Withdrawn')
  })

  it('challenges while Ethereum is unreachable, and says what is wrong', async () => {
    const deposit = stock.pop()
    execution.set('down')
    try {
      await play.burnAndUnbond(deposit)
      await play.move(deposit, 'UTA', 'challenge')
      await waitFor('the health', async () =>
        (await devnet.to.call(health, {})).checks.some(({ problem }) =>
          /execution endpoint 1/.test(problem ?? ''),
        ),
      )
    } finally {
      execution.set()
    }
    await play.move(deposit, 'UCA', 'resolveChallenge')
    await play.ended(deposit, 'depositor', 'Withdrawn')
    await stage.untilStatus([deposit], 'Withdrawn')
  })

  it('co-signs no exit of an Active deposit', () =>
    assert.rejects(
      devnet.to.call(to.cooperativeUnbond, { depositId: stock[0].id }),
      /status is Active, not Withdrawn/,
    ))

  it('rejects a Pending deposit that is unbonded, and neither mints nor challenges', async () => {
    const [deposit] = await stage.register([amount])
    await play.unbondWithoutBurn(deposit)
    await stage.untilStatus([deposit], 'Rejected')
    await play.afterTimeout(deposit, 'UTA')
    await play.ended(deposit, 'depositor', 'Rejected')
  })

  describe('before strangers', () => {
    const call = (spec, params) => createClient({ url: devnet.to.url, timeoutMs: 60_000 }).call(spec, params)
    const unseen = () => ({ txid: randomBytes(32).toString('hex'), vout: 0, amount })

    async function requestOf({ account = 2, coins = [unseen()], changes = {}, signer = account }: any = {}) {
      const vault = await strangersVault(devnet, account, changes)
      return registrationOf(vault, coins, devnet.ethereum.accounts[signer].privateKey)
    }

    it('refuses each bad ceremony with its cause, and spends no gas on any', async () => {
      const nonce = () => devnet.ethereum.rpc('eth_getTransactionCount', devnet.to.keys.address, 'pending')
      const before = await nonce()
      const good = await requestOf()
      const otherKey = await devnet.to.keys.signer.publicKey('fees')
      const refusals = [
        [await requestOf({ changes: { operatorKey: otherKey } }), /operatorKey is not this TO's/],
        [await requestOf({ changes: { oracleKeys: [otherKey] } }), /is not accepted by the registry/],
        [await requestOf({ changes: { t1: 1 } }), /t1 of 1 blocks/],
        [await requestOf({ changes: { hopFee: 5001 } }), /hopFee of 5001/],
        [await requestOf({ coins: [{ ...unseen(), amount: 99_999 }] }), /no deposit below 100000/],
        [await requestOf({ coins: [stock[0].coin] }), /already registered on other terms/],
        [
          await requestOf({ coins: (await devnet.bitcoind.send([{ script: stage.home, amount }])).coins }),
          /does not pay this instance's vault/,
        ],
        [await requestOf({ signer: 3 }), /Consent/],
        [
          {
            ...good,
            deposits: [{ ...good.deposits[0], resolveRebalance: good.deposits[0].resolveChallenge }],
          },
          /resolveRebalance signature .* is not valid/,
        ],
        [{ ...good, deposits: Array(101).fill(good.deposits[0]) }, /deposits/],
        [{ ...good, deadline: 1 }, /deadline must be at least/],
      ]
      for (const [request, cause] of refusals)
        await assert.rejects(call(to.register, request), cause as RegExp)
      assert.equal(await nonce(), before)
    })

    it('registers a coin that is already at its vault, and mints only once it holds all the signatures', async () => {
      const vault = await strangersVault(devnet, 2)
      const { coins } = await devnet.bitcoind.send([{ script: vault.tree('VA').script, amount }])
      await devnet.bitcoind.mine(6)
      const deposit = new Covenant(vault, coins[0])
      await call(to.register, await requestOf({ coins }))
      await untilDuty(deposit, 'await-signatures')
      assert.equal((await devnet.to.call(getDeposit, { depositId: deposit.id })).status, 'Pending')
      const [held] = handOverOf([deposit]).deposits
      await assert.rejects(
        call(to.handOver, { deposits: [{ ...held, rebalance: held.challenge }] }),
        /rebalance signature/,
      )
      await call(to.handOver, { deposits: [held] })
      await stage.untilStatus([deposit], 'Active')
    })

    it("bounds one account's unfunded ceremonies, and the day's gas for all of them", async () => {
      const { contracts, ethereum, to: node } = devnet
      const first = Number(await ethereum.rpc('eth_blockNumber')) + 1
      const repeated = await requestOf({ account: 3 })
      for (const request of [repeated, repeated, await requestOf({ account: 3 })])
        await call(to.register, request)
      await assert.rejects(call(to.register, await requestOf({ account: 3 })), /has 2 unfunded ceremonies/)
      await assert.rejects(async () => {
        for (let account = 4; account < 10; account++) await call(to.register, await requestOf({ account }))
      }, /have used the TO's gas for today/)
      const logs = await ethereum.rpc('eth_getLogs', {
        address: contracts.registry,
        fromBlock: `0x${first.toString(16)}`,
      })
      const hashes = [...new Set(logs.map(({ transactionHash }) => transactionHash))]
      const used = await Promise.all(
        hashes.map(async (hash) => Number((await ethereum.rpc('eth_getTransactionReceipt', hash)).gasUsed)),
      )
      assert.ok(used.reduce((sum, gas) => sum + gas) <= 2_000_000 + Math.max(...used))
      // A caller with a token is no stranger.
      await node.call(to.register, await requestOf({ account: 9 }))
    })

    it("limits one address's rate", async () => {
      devnet.to.config.plugins.to.ceremonies_per_minute = 2
      await devnet.to.stop()
      await devnet.to.start()
      await devnet.to.ready()
      const bad = await requestOf({ changes: { t1: 1 } })
      for (const cause of [/t1/, /t1/, /at most 2 registrations a minute/])
        await assert.rejects(call(to.register, bad), cause)
    })
  })
})
