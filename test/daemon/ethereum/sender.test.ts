import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { connectAccount } from '../../../daemon/ethereum/sender/account.ts'
import { raisePrice } from '../../../daemon/ethereum/sender/price.ts'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { redeemCall, registerCalls, rejectCall } from '../../../protocol/registry/calls.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { startEthereumProxy } from '../../support/ethereum-proxy.ts'
import { activeDeposits, consented, fillerDeposit } from '../../support/registry.ts'
import { scratch } from '../../support/scratch.ts'

const gwei = (amount) => `0x${(BigInt(amount) * 10n ** 9n).toString(16)}`

describe('the Ethereum sender', () => {
  let devnet, contracts, proxy, table, operator, account, node
  let amounts = 1000

  /** A call that would do its work again if it were sent twice. */
  function redemption() {
    const amount = amounts++
    const call = redeemCall(contracts.registry, amount, `0014${'ab'.repeat(20)}`)
    const done = async () => {
      await waitFor(`call ${amount} to be final`, async () => !(await node.sender.sending(`${amount}`)))
      const all = await node.registry.redemptions({ from: 0, limit: 1000 })
      assert.equal(all.filter((redeemed) => redeemed.amount === amount).length, 1)
    }
    return { id: `${amount}`, call, send: () => node.sender.send(`${amount}`, call), done }
  }
  /** A call that reverts once it has run. */
  async function rejection() {
    const ceremony = await consented(contracts, account, [fillerDeposit(9000)])
    await contracts.send(operator.privateKey, registerCalls(ceremony)[0])
    const [{ id }] = ceremony.deposits
    const call = rejectCall(contracts.registry, [id])
    const done = async () => {
      await waitFor('the rejection to be final', async () => !(await node.sender.sending(id)))
      assert.equal((await node.registry.record(id)).status, 'Rejected')
    }
    return { id, call, send: () => node.sender.send(id, call), done }
  }
  const pool = async () =>
    Object.values<any>((await devnet.rpc('txpool_content')).pending).flatMap(Object.values<any>)
  const state = (id, wanted) => waitFor(wanted, async () => (await node.sender.sending(id))?.state === wanted)
  const alert = (key) => node.alerts.list().find((standing) => standing.key === `ethereum.${key}`)
  /** Nothing is mined or finalized until `release`. */
  async function hold() {
    await devnet.pauseFinality()
    await devnet.rpc('evm_setAutomine', false)
  }
  async function release() {
    await devnet.rpc('evm_mine')
    await devnet.rpc('evm_setAutomine', true)
    await devnet.resumeFinality()
  }
  async function restart(changes = {}, { directory = node?.directory, lose = false, as = account } = {}) {
    await node?.stop()
    if (lose) rmSync(join(directory, 'db'), { recursive: true })
    node = await startEthereumNode({ ...table, ...changes }, { directory, account: as })
  }

  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
    ;[operator, account] = devnet.accounts
    contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    await activeDeposits(contracts, operator, account, [10_000_000])
    proxy = await startEthereumProxy(devnet.executionUrl)
    table = {
      ...devnet.config,
      registry: contracts.registry,
      execution_urls: [proxy.url],
      bump_after_seconds: 0.2,
    }
    await restart()
  })
  after(() => Promise.all([node, proxy, devnet].map((part) => part?.stop())))

  it('sends a call once however often it is asked, and forgets it once the index shows it', async () => {
    await devnet.pauseFinality()
    const { id, send, done } = redemption()
    const [first, second] = await Promise.all([send(), send()])
    assert.deepEqual([first.state, first.hash], ['pending', second.hash])
    await state(id, 'mined')
    const { hash, gas } = await send()
    assert.equal(gas, Number((await devnet.rpc('eth_getTransactionReceipt', hash)).gasUsed))
    await devnet.resumeFinality()
    await done()
  })

  it('refuses a call that would revert, at no cost', async () => {
    proxy.requests.length = 0
    const call = rejectCall(contracts.registry, ['11'.repeat(32)])
    await assert.rejects(node.sender.send('bad', call), { kind: 'conflict', message: /WrongStatus/ })
    assert.equal(await node.sender.sending('bad'), undefined)
    assert.ok(!proxy.requests.includes('eth_sendRawTransaction'))
  })

  it('gets 200 calls into one block', async () => {
    await restart({ bump_after_seconds: 3600 })
    await hold()
    const all = Array.from({ length: 200 }, redemption)
    await Promise.all(all.map(({ send }) => send()))
    await release()
    assert.equal((await devnet.rpc('txpool_status')).pending, '0x0')
    await waitFor(
      'all to be final',
      async () => !(await Promise.all(all.map(({ id }) => node.sender.sending(id)))).some(Boolean),
    )
    await Promise.all([all[0].done(), all[199].done()])
  })

  it('raises its price up to the cap, raises an alert there, and clears it once mined', async () => {
    await restart({ max_fee_gwei: 5 })
    await hold()
    const { send, done } = redemption()
    const { hash } = await send()
    assert.match((await waitFor('the alert', () => alert('stuck'))).message, /raise max_fee_gwei/)
    const [pending] = await pool()
    assert.notEqual(pending.hash, hash)
    assert.ok(Number(pending.maxFeePerGas) <= 5e9 && Number(pending.maxFeePerGas) * 1.1 >= 5e9)
    await release()
    await done()
    await waitFor('the alert to clear', () => !alert('stuck'))
    await restart()
  })

  it('follows a spike of the base fee', async () => {
    await hold()
    const { id, send, done } = redemption()
    await send()
    await waitFor(
      'a price above the spike',
      async () => {
        await devnet.rpc('anvil_setNextBlockBaseFeePerGas', gwei(40))
        await devnet.rpc('evm_mine')
        return (await node.sender.sending(id)).state === 'mined'
      },
      { pollMs: 100 },
    )
    const receipt = await devnet.rpc('eth_getTransactionReceipt', (await send()).hash)
    assert.ok(Number(receipt.effectiveGasPrice) > 40e9)
    await devnet.rpc('anvil_setNextBlockBaseFeePerGas', gwei(1))
    await release()
    await done()
  })

  it('sends again after an eviction', async () => {
    await hold()
    const { send, done } = redemption()
    await send()
    await devnet.rpc('anvil_dropAllTransactions')
    await release()
    await done()
  })

  it('gets a call mined through a spare when the first endpoint swallows it', async () => {
    await restart({ execution_urls: [proxy.url, devnet.executionUrl] })
    proxy.set(async ({ name, forward }) =>
      /sendRawTransaction|Receipt/.test(name) ? { result: null } : forward(),
    )
    const { send, done } = redemption()
    await send()
    await done()
    assert.equal(alert('abandoned'), undefined)
    proxy.set()
    await restart()
  })

  it('sends again after a reorg', async () => {
    await devnet.pauseFinality()
    const snapshot = await devnet.rpc('evm_snapshot')
    const { id, send, done } = redemption()
    await send()
    await state(id, 'mined')
    await hold()
    await devnet.rpc('evm_revert', snapshot)
    await state(id, 'pending')
    await release()
    await done()
  })

  it('moves to a new nonce when someone else with its key takes the old one', async () => {
    proxy.set(async ({ name, forward }) => (name === 'eth_sendRawTransaction' ? { result: '0x' } : forward()))
    const { send, done } = await rejection()
    await send()
    await contracts.send(account.privateKey, { to: operator.address, data: '0x' })
    proxy.set()
    await done()
  })

  it('does not send a mined call again because its receipt is withheld', async () => {
    proxy.set(async ({ name, forward }) =>
      name === 'eth_getTransactionReceipt' ? { result: null } : forward(),
    )
    const { send, done } = redemption()
    await send()
    await done()
    assert.match(alert('abandoned').message, /lost its nonce and has no receipt/)
    proxy.set()
  })

  it('comes back from a false nonce', async () => {
    proxy.set(async ({ name, params, forward }) =>
      params[1] === 'pending' && name.endsWith('Count') ? { result: '0xffffff' } : forward(),
    )
    const { send, done } = await rejection()
    await send()
    proxy.set()
    await done()
  })

  it('cancels a waiting call that would now revert', async () => {
    const { call: reject } = await rejection()
    await devnet.pauseFinality()
    proxy.set(async ({ name, forward }) => (name === 'eth_sendRawTransaction' ? { result: '0x' } : forward()))
    await node.sender.send('late', reject)
    await contracts.send(operator.privateKey, reject)
    await waitFor('the cancellation', async () => (await node.sender.sending('late')).gas === 21_000)
    proxy.set()
    await state('late', 'reverted')
    await devnet.resumeFinality()
    await waitFor('it to be forgotten', async () => !(await node.sender.sending('late')))
  })

  it('clears the way after a lost database has left a transaction that cannot be mined', async () => {
    await restart({ bump_after_seconds: 3600 })
    await hold()
    const forgotten = await redemption().send()
    await restart({}, { lose: true })
    const { send, done } = redemption()
    await send()
    await devnet.rpc('anvil_dropTransaction', forgotten.hash)
    await release()
    await done()
  })

  it('finishes, once, a call whose process was killed as it was being sent', async () => {
    const { id, call, send, done } = redemption()
    await node.stop()
    const program = `
      const { startEthereumNode } = await import('./test/support/ethereum-node.ts')
      const [table, options, id, call] = JSON.parse(process.argv[1])
      await (await startEthereumNode(table, options)).sender.send(id, call)`
    const input = JSON.stringify([table, { directory: node.directory, account }, id, call])
    const child = spawn(process.execPath, ['--import=tsx', '--input-type=module', '-e', program, input], {
      stdio: 'inherit',
    })
    proxy.set(async ({ name, forward }) =>
      name === 'eth_sendRawTransaction' ? child.kill('SIGKILL') : forward(),
    )
    assert.deepEqual(await once(child, 'exit'), [null, 'SIGKILL'])
    proxy.set()
    await devnet.pauseFinality()
    await restart()
    assert.ok(await node.sender.sending(id))
    await send()
    await devnet.resumeFinality()
    await done()
  })

  it('warns of low ether only once it has something to send, and goes on when it is funded', async () => {
    const privateKey = generatePrivateKey()
    const poor = { privateKey, address: privateKeyToAddress(privateKey).toLowerCase() }
    await restart({}, { directory: scratch(), as: poor })
    await waitFor('a look at the balance', () =>
      node.health.checks().some(({ name }) => name === 'ethereum.sender'),
    )
    assert.deepEqual(node.alerts.list(), [])
    await node.sender.send('gift', { to: operator.address, data: '0x' })
    await waitFor(
      'both alerts',
      () => alert('low-balance') && /needs more ether/.test(alert('stuck')?.message),
    )
    await devnet.fund(poor.address)
    await waitFor('the call to be final', async () => !(await node.sender.sending('gift')))
    await waitFor('no alerts', () => node.alerts.list().length === 0)
  })

  it('holds a call to 2^24 gas before Gloas, and to a block after it', async () => {
    const gasFor = (estimate, gloas?) => {
      const failover: any = { first: (work) => work({ call: async () => estimate }) }
      const chain = { ...devnet.chain, forks: { ...devnet.chain.forks, gloas } }
      return connectAccount(failover, chain, account.address).gasFor(redemption().call)
    }
    const past = { epoch: 1, version: '07000000' }
    assert.equal(await gasFor(16_000_000), 2 ** 24)
    await assert.rejects(gasFor(20_000_000), { kind: 'limit' })
    await assert.rejects(gasFor(20_000_000, { ...past, epoch: 2 ** 40 }), { kind: 'limit' })
    assert.equal(await gasFor(20_000_000, past), 25_050_000)
    await assert.rejects(gasFor(61_000_000, past), { kind: 'limit' })
  })

  it('raises any price by the tenth that nodes demand, or not at all, and never past the cap', () => {
    const wei = fc.bigInt(1n, 10n ** 12n)
    const price = fc.tuple(wei, wei).map(([tip, base]) => ({ tip, maxFee: tip + base }))
    const property = fc.property(price, price, wei, (old, market, cap) => {
      const raised = raisePrice(old, market, cap)
      if (!raised) return old.maxFee * 11n >= cap * 10n || old.tip < 4n
      const enough = raised.maxFee * 10n >= old.maxFee * 11n && raised.tip * 10n >= old.tip * 11n
      return enough && raised.tip <= raised.maxFee && raised.maxFee <= cap
    })
    fc.assert(property, { seed: 1, numRuns: 500 })
  })
})
