import assert from 'node:assert/strict'
import { privateKeyToAccount } from 'viem/accounts'
import { encodeFunctionData } from 'viem/utils'
import { Stage } from '../../../../devnet/demo/stage.ts'
import { waitFor } from '../../../../devnet/wait.ts'
import * as depositor from '../../../../plugins/depositor-watch/methods.ts'
import { tokenAbi } from '../../../../protocol/registry/abi.ts'
import { coreWallet } from '../../../support/core-wallet.ts'
import { cleared, raised } from '../../../support/depositor-command.ts'

/** The steps of docs/wallets.md, against a node with no keys. */
export function wallet(shared) {
  let devnet
  let node
  let core
  let stage
  let account
  let returnAddress
  let coin
  const requests = (id, more?) => node.call(depositor.requests, { id, ...more })
  const sign = (psbts) =>
    Promise.all(
      psbts.map(({ name, psbt }) =>
        core.sign(psbt, name.startsWith('resolve') ? 'ALL|ANYONECANPAY' : 'DEFAULT'),
      ),
    )

  before(async () => {
    devnet = shared.devnet
    account = devnet.ethereum.accounts[4]
    node = await devnet.addNode('watcher', (config) => {
      delete config.keys
      config.plugins['depositor-watch'].accounts = [account.address]
    })
    stage = new Stage(devnet, node)
    core = await coreWallet(devnet.bitcoind, 'holder')
    await core.receive(5_000_000)
    returnAddress = await core.call('getnewaddress')
  })
  after(async () => {
    core?.close()
    await node?.stop()
  })

  it('deposits through PSBTs and EIP-712 data', async () => {
    // With no built-in fee, the exit needs the wallet's fee child.
    const { instanceId, vaultAddress } = await node.call(depositor.open, {
      depositorKey: core.key,
      returnAddress,
      hopFee: 0,
    })
    const { psbt } = await core.call('walletcreatefundedpsbt', [], [{ [vaultAddress]: 0.02 }])
    await assert.rejects(node.call(depositor.deposit, { instanceId, funding: psbt }), /not fully signed/)
    const {
      ceremonyId: id,
      deposits,
      inputs,
    } = await node.call(depositor.deposit, { instanceId, funding: await core.sign(psbt) })

    const { psbts, consent: early } = await requests(id)
    assert.deepEqual(
      [psbts.map(({ name }) => name), early],
      [['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance'], null],
    )
    await assert.rejects(
      node.call(depositor.submit, { id, psbts: [psbts[0].psbt] }),
      /no valid ALL\|ANYONECANPAY signature/,
    )
    await node.call(depositor.submit, { id, psbts: await sign(psbts) })
    const { consent } = await requests(id)
    const consentBy = async ({ privateKey }) =>
      node.call(depositor.submit, {
        id,
        consent: await privateKeyToAccount(privateKey).signTypedData(consent),
      })
    await assert.rejects(consentBy(devnet.ethereum.accounts[5]), /not signed by/)
    await consentBy(account)

    await stage.mineSpend(inputs[0], 'the funding')
    await devnet.bitcoind.mine(5)
    await waitFor(
      'the mint',
      async () => (await node.call(depositor.ceremony, { ceremonyId: id })).stage === 'done',
    )
    assert.equal(await devnet.contracts.balanceOf(account.address), 2_000_000)
    coin = await stage.adopt(deposits[0].depositId)
  })

  it('exits, and is asked for each signature only when it is safe', async () => {
    const { id } = coin
    await stage.caughtUp(node)
    const { calls } = await node.call(depositor.withdraw, { depositIds: [id] })
    const [{ from, to, data, hash }] = calls
    assert.deepEqual([from, hash], [account.address, null])
    await devnet.ethereum.pauseFinality()
    await devnet.contracts.send(account.privateKey, { to, data })
    assert.deepEqual(await requests(id), { psbts: [], consent: null, feeChild: null })
    await devnet.ethereum.resumeFinality()

    assert.match((await raised(node, `wallet/${id}`)).message, /sign the unbond/)
    const { psbts, feeChild } = await requests(id)
    await node.call(depositor.submit, {
      id,
      psbts: await sign(psbts),
      feeChild: await core.feeChild(feeChild),
    })
    await stage.move(coin, 'VA', 'unbond', '')
    await cleared(node, `wallet/${id}`)

    await stage.runOut(coin, 't1')
    assert.match((await raised(node, `wallet/${id}`)).message, /sign the finalize/)
    await node.call(depositor.submit, { id, psbts: await sign((await requests(id, { feeRate: 2 })).psbts) })
    const finalize = await stage.move(coin, 'UTA', 'finalize', '')
    assert.equal(await core.received(returnAddress), stage.lessFee(2_000_000 - 330, finalize))
    assert.equal(await devnet.contracts.balanceOf(account.address), 0)
  })

  /** Signs whatever is asked for `id` until `isDone`, and gives the names of what it signed. */
  async function signAllOf(id, consentOf, isDone) {
    const names: string[] = []
    await waitFor('the last signature', async () => {
      const { psbts, consent } = await requests(id)
      if (psbts.length > 0) await node.call(depositor.submit, { id, psbts: await sign(psbts) })
      else if (consent) await node.call(depositor.submit, { id, consent: await consentOf(consent) })
      names.push(...(psbts.length > 0 ? psbts.map(({ name }) => name) : consent ? ['consent'] : []))
      return isDone()
    })
    return names
  }

  async function startCeremony(terms) {
    const { instanceId, vaultScript } = await node.call(depositor.open, {
      depositorKey: core.key,
      returnAddress,
      ...terms,
    })
    const { hex } = await devnet.bitcoind.fund([{ script: vaultScript, amount: 2_000_000 }])
    return node.call(depositor.deposit, { instanceId, funding: hex })
  }

  async function mint({ ceremonyId, deposits, inputs }, consentOf) {
    const stageIs = (wanted) => async () =>
      (await node.call(depositor.ceremony, { ceremonyId })).stage === wanted
    await signAllOf(ceremonyId, consentOf, stageIs('confirming'))
    await stage.mineSpend(inputs[0], 'the funding')
    await devnet.bitcoind.mine(5)
    await waitFor('the mint', stageIs('done'))
    return stage.adopt(deposits[0].depositId)
  }

  it('takes part in a split, and signs it last', async () => {
    const { contracts, bitcoind, explorer } = devnet
    const consentOf = (data) => privateKeyToAccount(account.privateKey).signTypedData(data)
    const parent = await mint(await startCeremony({}), consentOf)
    const args = [contracts.registry, 500_000n] as const
    await contracts.send(account.privateKey, {
      to: contracts.token,
      data: encodeFunctionData({ abi: tokenAbi, functionName: 'transfer', args }),
    })
    const isSpent = async () => (await bitcoind.call('gettxout', parent.coin.txid, parent.coin.vout)) === null
    const names = await signAllOf(parent.id, consentOf, isSpent)
    assert.deepEqual([names.length, ...names.slice(-2)], [6, 'consent', 'split'])
    await stage.move(parent, 'VA', 'split', 'split')
    assert.equal(explorer.balance(parent.vault.tree('VA').script), 1_500_000)
  })

  it("deposits for a contract's account, by EIP-1271", async () => {
    const { contracts } = devnet
    // A wallet that takes any signature whose first byte is 0x42, and the code that deploys it.
    const code = '60643560f81c604214631626ba7e0260e01b5f5260205ff3'
    const { created } = await contracts.send(account.privateKey, { data: `0x77${code}5f5260186008f3` })
    const ceremony = await startCeremony({ account: created })
    const id = ceremony.ceremonyId
    await node.call(depositor.submit, { id, psbts: await sign((await requests(id)).psbts) })
    await assert.rejects(node.call(depositor.submit, { id, consent: '0x41' }), /not signed by/)
    await mint(ceremony, () => '0x42')
    assert.equal(await contracts.balanceOf(created), 2_000_000)
  })
}
