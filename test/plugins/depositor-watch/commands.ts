import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { encodeFunctionData } from 'viem/utils'
import { governance } from '../../../daemon/api/methods.ts'
import { operatorMove } from '../../../devnet/demo/cheats.ts'
import { Stage } from '../../../devnet/demo/stage.ts'
import { waitFor } from '../../../devnet/wait.ts'
import * as depositor from '../../../plugins/depositor-watch/methods.ts'
import { scriptOf } from '../../../protocol/bitcoin/address.ts'
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import { exitTime, presets } from '../../../protocol/covenant/presets.ts'
import { tokenAbi } from '../../../protocol/registry/abi.ts'
import { governanceCalls } from '../../../protocol/registry/calls.ts'
import { cleared, command, raised } from '../../support/depositor-command.ts'
import { scratch } from '../../support/scratch.ts'

/** One holder's story, told through `bsad`. Each test goes on from the one before. */
export function commands(shared) {
  let devnet
  let node
  let stage
  let coins
  const bsad = (...args) => command(node, ...args)
  const deposit = ['deposit', '0.04000001', 'BTC', '--split', '4', '--wallet', 'devnet']
  const balance = async (script) => (await devnet.explorer.sync()).balance(script)
  before(() => {
    devnet = shared.devnet
    node = devnet.depositor
    stage = new Stage(devnet)
  })

  it('moves nothing without a clear amount and an agreement', async () => {
    await bsad('deposit', '0.5', '--yes').refuses(/"0.5" has no unit/)
    await bsad(...deposit).refuses(/nothing was done: add --yes/)
    assert.deepEqual((await node.call(depositor.ceremonies, {})).items, [])
  })

  it('resumes a deposit after the command is interrupted and the node is killed', async () => {
    await devnet.ethereum.pauseFinality()
    const first = bsad(...deposit, '--yes')
    await first.told(
      /Deposit 0.04000001 BTC as 4 coins, for a fee of .*tokens go to.*PCR0 +\w{96}\s+PCR8 +\w{96}.*nothing is paid yet/s,
    )
    await first.interrupt()
    const [{ deposits, inputs }] = (await node.call(depositor.ceremonies, {})).items
    assert.deepEqual(await devnet.bitcoind.call('listlockunspent'), inputs)

    const second = bsad(...deposit, '--yes', '--json')
    await second.told(/already under way/)
    await node.stop('SIGKILL')
    assert.equal(await devnet.bitcoind.call('gettxout', deposits[0].txid, deposits[0].vout), null)
    await devnet.ethereum.resumeFinality()
    await node.start()
    await stage.mineSpend(inputs[0], 'the funding')
    await second.told(/1 of 6 confirmations/)
    await devnet.bitcoind.mine(5)
    const { ceremonies } = await second.json()
    assert.deepEqual(
      ceremonies.map(({ stage }) => stage),
      ['done'],
    )
    assert.deepEqual(
      deposits.map(({ amount }) => amount),
      [1_000_001, 1_000_000, 1_000_000, 1_000_000],
    )
    assert.equal(await devnet.contracts.balanceOf(node.keys.address), 4_000_001)
    coins = await Promise.all(deposits.map(({ depositId }) => stage.adopt(depositId)))
    shared.resting = coins[2]
  })

  it('reorders deposits that are named as people paste them', async () => {
    const [, , third, fourth] = coins
    await bsad(
      'reorder',
      ` 0x${fourth.id.slice(0, 8).toUpperCase()}`,
      `${third.coin.txid}:${third.coin.vout}`,
      '--yes',
    ).text()
    await waitFor(
      'the new order',
      async () => (await node.call(depositor.accounts, {})).items[0].order[0] === fourth.id,
    )
    const { accounts, warnings } = await bsad('status', '--json').json()
    assert.deepEqual(
      [accounts[0].order.slice(0, 2), accounts[0].tokens, warnings],
      [[fourth.id, third.id], 4_000_001, []],
    )
  })

  it('warns of an imbalance before it is final, and of a queued change', async () => {
    const { contracts, ethereum } = devnet
    const friend = ethereum.accounts[5]
    const transfer = (key, to) =>
      contracts.send(key, {
        to: contracts.token,
        data: encodeFunctionData({ abi: tokenAbi, functionName: 'transfer', args: [to, 1000n] }),
      })
    await ethereum.pauseFinality()
    // The TO would mark the account at once.
    process.kill(devnet.to.pid, 'SIGSTOP')
    await transfer(node.keys.privateKey, friend.address)
    assert.match((await raised(node, `imbalance/${node.keys.address}`)).message, /0.00001000 BTC short/)
    const depositIds = coins.map(({ id }) => id)
    await assert.rejects(
      node.call(depositor.withdraw, { depositIds }),
      /burns 0.04000001 BTC of tokens, and the account's wallet holds 0.03999001/,
    )
    await transfer(friend.privateKey, node.keys.address)
    process.kill(devnet.to.pid, 'SIGCONT')
    await ethereum.resumeFinality()
    await cleared(node, `imbalance/${node.keys.address}`)

    await contracts.govern(governanceCalls.queue(contracts.registry, { kind: 'setT3', t3: 40 * 86_400 }))
    const { id, maturesAt } = await waitFor(
      'the change',
      async () => (await node.call(governance, {})).queue[0],
    )
    assert.equal(
      (await raised(node, `queue/${id}`)).lastSafeExit,
      maturesAt - exitTime(coins[0].instance, presets.regtest),
    )
    assert.match(
      await bsad('status').text(),
      /Active, in the vault.*warning: a change is queued .* the last safe moment to exit is/s,
    )
    await contracts.govern(governanceCalls.cancel(contracts.registry, id))
    await cleared(node, `queue/${id}`)
  })

  it('withdraws, and follows the coin home', async () => {
    const [coin] = coins
    const withdraw = bsad('withdraw', coin.id, '--yes', '--json')
    await stage.move(coin, 'VA', 'unbond', '')
    await withdraw.told(/Burn 0.01000001 BTC of tokens.*it can go home in block/s)
    await stage.runOut(coin, 't1')
    const finalize = await stage.move(coin, 'UTA', 'finalize', '')
    const [{ status, paidBack }] = (await withdraw.json()).deposits
    assert.deepEqual([status, paidBack], ['Withdrawn', true])
    assert.equal(await balance(stage.home), stage.lessFee(coin.coinAt('UTA').amount, finalize))
  })

  it('alerts on a coin with no record, and registers it where it is', async () => {
    const { vault } = coins[0]
    const [stray] = (await devnet.bitcoind.send([{ script: vault.tree('VA').script, amount: 700_000 }])).coins
    await devnet.bitcoind.mine(6)
    assert.match((await raised(node, `stray/${vault.id}`)).message, /0.00700000 BTC .* has no record/)
    const { ceremonies } = await bsad('deposit', '--strays', '--yes', '--json').json()
    assert.deepEqual(ceremonies[0].deposits, [{ ...stray, depositId: depositIdOf(stray) }])
    await cleared(node, `stray/${vault.id}`)
    assert.equal(await devnet.contracts.balanceOf(node.keys.address), 3_700_000)
  })

  it("takes another wallet's funding from a file, and gives it up when told", async () => {
    const { vaultScript: script } = await node.call(depositor.open, {})
    const { hex, txid } = await devnet.bitcoind.fund([{ script, amount: 200_000 }])
    const file = join(scratch(), 'funding.json')
    await writeFile(file, `\uFEFF{\r\n  "hex": "${hex}",\r\n  "complete": true\r\n}\r\n`, 'utf16le')
    await devnet.ethereum.pauseFinality()
    const [{ ceremonyId }] = (await bsad('deposit', '--funding', file, '--yes', '--no-wait', '--json').json())
      .ceremonies
    assert.match(await bsad('deposit', '--cancel', ceremonyId, '--wallet', 'devnet').text(), /cancelled/)
    await devnet.ethereum.resumeFinality()
    assert.deepEqual(await devnet.bitcoind.call('listlockunspent'), [])
    assert.equal(await devnet.bitcoind.call('gettxout', txid, 0), null)
  })

  it('does not burn against a coin that the TO took, but surrenders it and redeems', async () => {
    const coin = coins[1]
    await devnet.oracles[0].node.stop()
    await devnet.bitcoind.mineOnly([await operatorMove(stage, coin, 'rebalance')])
    assert.match((await raised(node, `move/${coin.id}`)).message, /rebalanced without cause/)
    await stage.runOut(coin, 't2')
    await stage.move(coin, 'RCA', 'claim', '')
    // The TO's first payout waits for a buried coin.
    await devnet.bitcoind.mine(5)
    await stage.caughtUp(node)
    await assert.rejects(
      node.call(depositor.withdraw, { depositIds: [coin.id] }),
      /surrender it, then redeem/,
    )
    await assert.rejects(
      node.call(depositor.redeem, { amount: 500_000 }),
      /would put a deposit up for rebalance/,
    )

    const { deposits } = await bsad('surrender', coin.id, '--yes', '--json').json()
    assert.equal(deposits[0].status, 'SpentOnRebalance')
    const address = await devnet.bitcoind.call('getnewaddress', '', 'bech32')
    const redeem = bsad('redeem', '500,000 sats', '--to', address.toUpperCase(), '--yes')
    await redeem.told(new RegExp(`Burn 0.00500000 BTC .* fee is 0.00000000 BTC.* to ${address}`, 's'))
    await redeem.text()
    const followed = bsad('redeem', '--json')
    await followed.told(/redemption 0: 0.00500000 BTC/)
    await waitFor('the payout', async () => {
      if ((await devnet.bitcoind.call('getrawmempool')).length > 0) await devnet.bitcoind.mine()
      return (await balance(scriptOf(address, 'regtest'))) === 500_000
    })
    const [{ state, txid, vout }] = (await followed.json()).redemptions
    assert.deepEqual(
      [state, (await devnet.bitcoind.call('gettxout', txid, vout)).scriptPubKey.address],
      ['paid', address],
    )
    assert.match(await bsad('status').text(), new RegExp(`redemption 0: .* paid by ${txid}:${vout}`))
  })
}
