import assert from 'node:assert/strict'
import { createHmac } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { checkingMethods, daemonCalls } from '../../../daemon/bitcoin/methods.ts'
import { probeBitcoin } from '../../../daemon/bitcoin/probe.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { recovers, reports, startFollower } from '../../support/bitcoin-follower.ts'
import { newDeposits, signPath } from '../../support/bitcoin-moves.ts'
import { editing, gate, lacking } from '../../support/bitcoind-proxy.ts'
import { withProxiedBitcoind } from '../../support/proxied-bitcoind.ts'

const methods = daemonCalls.map(([method]) => method)
const faultsOf = async (config, network: any = 'regtest') =>
  Object.fromEntries(
    (await probeBitcoin(config, network))
      .filter(({ problem }) => problem)
      .map(({ name, problem }) => [name, problem]),
  )

describe('what a dispute needs of bitcoind', () => {
  let bitcoind
  let proxy
  /** For each method, a user who may call all the others. The user `least` lacks only those that checks call. */
  const userConfig = (user) => ({
    ...bitcoind.config,
    cookie_file: undefined,
    rpc_url: bitcoind.rpcUrl.replace('//', `//${user}:pw@`),
  })
  const digest = createHmac('sha256', '00').update('pw').digest('hex')
  const users = [...methods, 'least'].flatMap((user) => [
    `-rpcauth=${user}:00$${digest}`,
    `-rpcwhitelist=${user}:${methods.filter((method) => method !== user)}`,
  ])
  withProxiedBitcoind([...users, '-rpcwhitelistdefault=0'], (parts) => ({ bitcoind, proxy } = parts))

  it('is every method that the daemon names, and the manual lists them', async () => {
    const known: string[] = (await bitcoind.call('help')).match(/^[a-z]+/gm)
    const source = (readdirSync('daemon', { recursive: true }) as string[])
      .filter((file) => /^(bitcoin|broadcaster)\/.*\.ts$/.test(file) && !file.endsWith('methods.ts'))
      .map((file) => readFileSync(`daemon/${file}`, 'utf8'))
      .join()
    const called = known.filter((method) => new RegExp(`[[(]\\s*'${method}'`).test(source))
    assert.deepEqual(called.filter((method) => !checkingMethods.includes(method)).sort(), methods)
    const listed = /rpcwhitelist=bsad:(\S+)/.exec(readFileSync('docs/bitcoin.md', 'utf8'))![1].split(',')
    assert.deepEqual(listed, [...methods, ...checkingMethods].sort())
  })

  it('is tried by the probe against a whitelist, method by method', async () => {
    assert.deepEqual(await faultsOf(userConfig('least')), {})
    for (const method of methods) {
      const faults = await faultsOf(userConfig(method))
      if (method === 'getblockchaininfo') assert.match(faults.bitcoin, /getblockchaininfo.*rpcwhitelist/)
      else assert.equal(faults['bitcoin.methods'], `bitcoind does not allow ${method}`)
    }
  })

  it('is tried at start-up, which raises an alert and follows the chain all the same', async () => {
    for (const method of ['submitpackage', 'getnetworkinfo']) {
      const node = await startFollower(bitcoind, { config: userConfig(method) })
      await node.synced()
      await reports(node, 'bitcoin.methods', new RegExp(`does not allow ${method}: .*rpcwhitelist`))
      assert.equal(node.alert('bitcoin.methods')?.severity, 'critical')
    }
  })

  it("is tried again until it is mended, in a proxy's words too", async () => {
    proxy.intercept = (request, forward) =>
      request.includes('sendrawtransaction') ? { status: 405, body: 'Not Allowed' } : forward()
    const node = await startFollower(bitcoind, { config: proxy.config, pollMs: 20, patienceMs: 400 })
    await reports(node, 'bitcoin.methods', /does not allow sendrawtransaction:/)
    proxy.intercept = undefined
    await recovers(node, 'bitcoin.methods')
    assert.equal(node.alert('bitcoin.methods'), undefined)
  })

  it('is its recent blocks', async () => {
    const hash = await bitcoind.call('getblockhash', (await bitcoind.height()) - 3)
    proxy.intercept = lacking([hash], 'Block not available (not fully downloaded)')
    assert.deepEqual(Object.keys(await faultsOf(proxy.config)), ['bitcoin.blocks'])
  })

  it('is peers and a fresh tip, except on regtest', async () => {
    const world = { connections: 0, age: 3 * 3600 }
    const asChain = (chain) =>
      editing(({ method }, { result }) => {
        if (method === 'getblockchaininfo')
          Object.assign(result, { chain, time: Date.now() / 1000 - world.age })
        if (method === 'getnetworkinfo')
          Object.assign(result, { connections: world.connections, networkactive: true })
      })
    proxy.intercept = asChain('regtest')
    assert.deepEqual(await faultsOf(proxy.config), {})
    proxy.intercept = asChain('signet')
    assert.deepEqual(Object.keys(await faultsOf(proxy.config, 'signet')), ['bitcoin.peers', 'bitcoin.tip'])
    const node = await startFollower(bitcoind, {
      config: proxy.config,
      network: 'signet',
      pollMs: 20,
      patienceMs: 300,
    })
    await waitFor('the alerts', () => node.alert('bitcoin.peers') && node.alert('bitcoin.tip'))
    await node.synced()
    Object.assign(world, { connections: 8, age: 3600 })
    await waitFor('their end', () => !node.alert('bitcoin.peers') && !node.alert('bitcoin.tip'))
  })

  it('shows in the health while it is still being read', async () => {
    const [deposit] = await newDeposits(bitcoind, 1)
    const first = await startFollower(bitcoind)
    await first.synced()
    await first.stop()
    const unbond = await bitcoind.mineOnly(signPath(deposit, ['funding', 'unbond']))
    const [hash] = await bitcoind.mine(4)
    const stages: [string, RegExp, (request: string) => boolean][] = [
      [
        'bitcoin',
        /still catching up, at block \d+ of \d+/,
        (request) => request.startsWith(`/rest/block/${hash}`),
      ],
      ['bitcoin.deposits', /still locating 1 /, (request) => request.includes(deposit.record.txid)],
      [
        'bitcoin.history',
        /still reading old blocks for 1 /,
        (request) => request.startsWith(`/rest/block/${unbond}`),
      ],
      [
        'bitcoin.archive',
        /still copying/,
        (request) => request.includes('getrawtransaction') && request.includes(unbond),
      ],
    ]
    const gates = stages.map(gate)
    let reached = 0
    proxy.intercept = async (request, forward) => {
      const stage = stages.findIndex(([, , holds], at) => at <= reached + 1 && holds(request))
      await gates[stage]?.opened
      return forward()
    }
    const node = await startFollower(bitcoind, {
      records: [deposit.record],
      directory: first.directory,
      config: proxy.config,
    })
    for (const [name, pattern] of stages) {
      await reports(node, name, pattern)
      gates[reached++].open()
      await recovers(node, name)
    }
  })

  // Last, since it takes the users away.
  it('is a mempool', async () => {
    await bitcoind.restart(['-blocksonly=1'])
    assert.match((await faultsOf(bitcoind.config))['bitcoin.mempool'], /takes no transactions/)
  })
})
