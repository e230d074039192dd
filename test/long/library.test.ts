import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { privateKeyToAccount } from 'viem/accounts'
import { encodeFunctionData } from 'viem/utils'
import { builtFile } from '../../config/package-root.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as to from '../../protocol/api/operator.ts'
import { tokenAbi } from '../../protocol/registry/abi.ts'
import { coreWallet } from '../support/core-wallet.ts'
import { changesOf, flipsOf, projectWithBsad, refuses } from '../support/library.ts'
import { scratch } from '../support/scratch.ts'

describe("the manual's wallet, which checks all that a real node asks of it", () => {
  let devnet
  let watcher
  let node
  let bsad
  let core
  let stage
  let account
  let expected
  let returnAddress
  let coins

  const wallet = {
    async agreesTo(name, depositId) {
      if (name !== 'unbond') return true
      const call = bsad.statusCall(expected.instance.registry, depositId)
      return bsad.decodeStatus(await devnet.ethereum.rpc('eth_call', call, 'latest')) === 'Withdrawn'
    },
    signPsbt(psbt, sighashType) {
      // Past the amount of a finalize, which may vary.
      for (const [at, changed] of flipsOf(psbt, 11))
        if (at !== 55) refuses(() => bsad.checkPsbt(expected, changed, { maxFeeRate: 5 }), /./, `byte ${at}`)
      return core.sign(psbt, sighashType)
    },
    signTypedData(consent) {
      for (const [path, changed] of changesOf(consent))
        if (!/birthHeight|deadline/.test(path)) refuses(() => bsad.checkConsent(expected, changed), /./, path)
      return privateKeyToAccount(account.privateKey).signTypedData(consent)
    },
  }
  async function signUntil(id, last) {
    const names: string[] = []
    await waitFor(`the ${last}`, async () => {
      names.push(...(await bsad.signRequests(node, wallet, expected, id)))
      return names.includes(last)
    })
    return names
  }
  async function checkedCall(method, params, limits?) {
    await stage.caughtUp(watcher)
    const [call] = (await node.call(method, params)).calls
    for (const [path, changed] of changesOf({ from: call.from, to: call.to, data: call.data }))
      refuses(() => bsad.checkCall(expected, changed, limits), /./, path)
    return { call, checked: bsad.checkCall(expected, call, limits) }
  }
  const ceremony = ['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance']

  before(async () => {
    const [, example] = /```js\n([^`]*(?:`(?!``)[^`]*)*)```/.exec(
      readFileSync(builtFile('../docs/library.md'), 'utf8'),
    )!
    const file = join(projectWithBsad(), 'wallet.mjs')
    writeFileSync(file, `${example}export * from 'bsad/protocol'\nexport { createClient } from 'bsad/client'`)
    bsad = await import(file)

    devnet = await startDevnet({ directory: scratch() })
    account = devnet.ethereum.accounts[4]
    watcher = await devnet.addNode('watcher', (config) => {
      delete config.keys
      config.plugins['depositor-watch'].accounts = [account.address]
    })
    node = bsad.createClient({ url: watcher.url, token: watcher.token })
    stage = new Stage(devnet, watcher)
    core = await coreWallet(devnet.bitcoind, 'holder')
    returnAddress = await core.call('getnewaddress', '', 'bech32')
  })
  after(async () => {
    core?.close()
    await devnet?.stop()
  })

  it('deposits under terms that it has from the TO and from itself', async () => {
    const { operatorKey, oracleKeys } = await devnet.to.call(to.terms, {})
    const terms = { depositorKey: core.key, t1: 6, t2: 12, hopFee: 500 }
    const instance = bsad.checkInstance({
      ...{ chainId: 31337, registry: devnet.contracts.registry, account: account.address },
      ...{ ...terms, operatorKey, oracleKeys, returnScript: bsad.scriptOf(returnAddress, 'regtest') },
    })
    const vault = bsad.vaultOf(bsad.encodeInstance(instance))
    const { instanceId } = await node.call('depositor.open', { ...terms, returnAddress })
    assert.equal(instanceId, vault.id)
    const { script } = vault.tree('VA')
    const funding = await devnet.bitcoind.fund([2_000_000, 1_000_000].map((amount) => ({ script, amount })))
    expected = { instance, deposits: funding.coins }

    const { ceremonyId, inputs } = await node.call('depositor.deposit', { instanceId, funding: funding.hex })
    assert.deepEqual(await signUntil(ceremonyId, 'registration'), [...ceremony, ...ceremony, 'registration'])
    await stage.mineSpend(inputs[0], 'the funding')
    await devnet.bitcoind.mine(5)
    await waitFor(
      'the mint',
      async () => (await node.call('depositor.ceremony', { ceremonyId })).stage === 'done',
    )
    coins = await Promise.all(funding.coins.map((coin) => stage.adopt(bsad.depositIdOf(coin))))
  })

  it('is asked for calls that it can name', async () => {
    const depositIds = coins.map(({ id }) => id)
    const reorder = await checkedCall('depositor.reorder', { depositIds })
    assert.deepEqual(reorder.checked, { name: 'reorder', depositIds })
    const surrender = await checkedCall('depositor.surrender', { depositIds, force: true })
    assert.deepEqual(surrender.checked, { name: 'surrender', depositIds })
    const redemption = { amount: 50_000, script: expected.instance.returnScript, maxFee: 0 }
    const asked = { amount: 50_000, address: returnAddress, force: true }
    const redeem = await checkedCall('depositor.redeem', asked, { redemption })
    assert.deepEqual(redeem.checked, { name: 'redeem', ...redemption })
  })

  it('signs a split only once it expects that one', async () => {
    const { contracts } = devnet
    const [{ id, coin }] = coins
    const args = [contracts.registry, 500_000n] as const
    const data = encodeFunctionData({ abi: tokenAbi, functionName: 'transfer', args })
    await contracts.send(account.privateKey, { to: contracts.token, data })
    await waitFor('the request', async () => (await node.call('depositor.requests', { id })).psbts.length > 0)
    await assert.rejects(bsad.signRequests(node, wallet, expected, id), /no expected deposit/)
    expected.deposits[0] = { ...coin, split: await devnet.to.call(to.splitOffer, { depositId: id }) }
    assert.deepEqual(await signUntil(id, 'split'), [...ceremony, 'remainder', 'split'])
    await stage.move(coins[0], 'VA', 'split', 'split')
  })

  it('exits', async () => {
    const [, coin] = coins
    const { id } = coin
    const { call, checked } = await checkedCall('depositor.withdraw', { depositIds: [id] })
    assert.deepEqual(checked, { name: 'withdraw', depositIds: [id] })
    await devnet.contracts.send(account.privateKey, { to: call.to, data: call.data })
    const feeChild = await waitFor(
      'the exit',
      async () => (await node.call('depositor.requests', { id })).feeChild,
    )
    assert.equal(bsad.checkPsbt(expected, feeChild).name, 'feeChild')
    assert.deepEqual(await signUntil(id, 'unbond'), ['unbond'])
    await stage.move(coin, 'VA', 'unbond', '')
    await stage.runOut(coin, 't1')
    assert.deepEqual(await signUntil(id, 'finalize'), ['finalize'])
    const greedy = await node.call('depositor.requests', { id, feeRate: 500 })
    refuses(() => bsad.checkPsbt(expected, greedy.psbts[0].psbt, { maxFeeRate: 5 }), /above the/)
    await stage.move(coin, 'UTA', 'finalize', '')
    assert.equal(await core.received(returnAddress), 1_000_000 - 830 - 5 * 125)
  })
})
