import assert from 'node:assert/strict'
import { startLoop } from '../../../daemon/loop.ts'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { toConfig } from '../../../plugins/to/config.ts'
import { Imbalances } from '../../../plugins/to/rebalance/imbalances.ts'
import { MarkWatch } from '../../../plugins/to/rebalance/mark-watch.ts'
import { tokenAbi } from '../../../protocol/registry/abi.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { rpcError, startEthereumProxy } from '../../support/ethereum-proxy.ts'
import { activeDeposits, callOf } from '../../support/registry.ts'
import { scratch } from '../../support/scratch.ts'

const amount = 100_000
const pollMs = 50

describe("the TO's marks", () => {
  let devnet, contracts, proxy, node, holders, running
  let clock = 0
  let synced = true

  /** Starts the search on the node's real parts. Its watch reads a clock that the test moves. */
  async function restart(changes = {}) {
    await running?.stop()
    const abort = new AbortController()
    const loops: any[] = []
    const operator: any = {
      ...node,
      // With no sweep in turn, only logs or their failure lead to an account.
      config: toConfig.parse({ sweep_accounts: 0 }),
      settings: { registry: contracts.registry, pollMs },
      signal: abort.signal,
      synced: () => synced,
      health: node.health.report,
      loop(name, run) {
        const task = async () => (synced ? run().then(() => node.health.report(name)) : undefined)
        loops.push(
          startLoop({ pollMs, run: task, onError: (error: any) => node.health.report(name, error.message) }),
        )
        return loops.at(-1)
      },
      ...changes,
    }
    new Imbalances(operator, new MarkWatch(operator, () => clock))
    running = {
      async stop() {
        abort.abort()
        await Promise.all(loops.map((loop) => loop.stop()))
      },
    }
  }
  async function liquidate() {
    const holder = holders.pop()
    await contracts.send(
      holder.privateKey,
      callOf(contracts.token, tokenAbi, 'transfer', contracts.registry, BigInt(amount)),
    )
    return holder.address
  }
  const marked = (account) =>
    waitFor('the mark', async () => (await node.registry.account(account)).active === 0)
  const alert = (key) => node.alerts.list().find((standing) => standing.key === key)?.message
  const alerted = (key, pattern) =>
    waitFor(`the alert ${key}`, () => {
      clock += 5000
      assert.match(alert(key) ?? '', pattern)
      return true
    })
  const cleared = (key) => waitFor(`${key} to clear`, () => !alert(key))
  const failing = (test) =>
    proxy.set(async ({ name, params, forward }) =>
      test(name, params[0]) ? rpcError('out of order') : forward(),
    )
  const names = (call, account) => call?.data?.includes(account.slice(2))

  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
    const [operator] = devnet.accounts
    contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    holders = devnet.accounts.slice(1, 8)
    for (const holder of holders) await activeDeposits(contracts, operator, holder, [amount])
    proxy = await startEthereumProxy(devnet.executionUrl)
    const table = {
      ...devnet.config,
      registry: contracts.registry,
      execution_urls: [proxy.url],
      max_lag_seconds: 600,
    }
    node = await startEthereumNode(table, { account: operator })
    await node.reach(await devnet.finalize())
    await restart()
    await waitFor(
      'the first round',
      async () => (await node.store.table('imbalance').get('progress'))?.hurry === false,
    )
  })
  afterEach(() => proxy.set())
  after(async () => {
    await running?.stop()
    await Promise.all([node, proxy, devnet].map((part) => part?.stop()))
  })

  it('keeps its progress through the logs page by page, across a restart', async () => {
    await running.stop()
    const { block } = await node.store.table('imbalance').get('progress')
    await devnet.rpc('anvil_mine', '0x8', '0x0')
    const account = await liquidate()
    await node.reach(await devnet.finalize())
    const starts: number[] = []
    function logPage(query) {
      if (starts.push(query.from) === 2) synced = false
      return node.ethereum.logPage({ ...query, to: Math.min(query.from + 1, query.to) })
    }
    await restart({ ethereum: { ...node.ethereum, logPage } })
    await waitFor('two pages', () => !synced)
    await restart({ ethereum: { ...node.ethereum, logPage } })
    synced = true
    await marked(account)
    assert.deepEqual(starts.slice(0, 3), [block + 1, block + 3, block + 5])
  })

  it('checks every account when logs fail, and says so until they work', async () => {
    failing((name, filter) => name === 'eth_getLogs' && !filter.topics)
    await marked(await liquidate())
    const check = () => node.health.checks().find(({ name }) => name === 'imbalance-logs')
    assert.match(check().problem, /out of order/)
    proxy.set()
    await waitFor('the logs to recover', () => check().ok)
  })

  it('marks one account while every call about another fails, and alerts on that one across a restart', async () => {
    await devnet.pauseFinality()
    const [unlucky, lucky] = [await liquidate(), await liquidate()].sort()
    failing((name, call) => /call|estimate/.test(name) && names(call, unlucky))
    await devnet.resumeFinality()
    await marked(lucky)
    const owed = new RegExp(`account ${unlucky}, which is short of tokens: .*out of order`)
    await alerted('marks-owed', owed)
    const lastEvent = node.store.lastEvent()
    await restart()
    proxy.requests.length = 0
    await waitFor('more rounds', () => proxy.requests.filter((name) => name === 'eth_estimateGas').length > 3)
    const events = await node.store.eventsAfter(lastEvent, 1000)
    assert.ok(!events.some(({ name, data }) => name === 'alert.cleared' && data.key === 'marks-owed'))
    proxy.set()
    await marked(unlucky)
    await cleared('marks-owed')
  })

  it('alerts with the last error while it cannot look', async () => {
    failing((name) => name === 'eth_call')
    await alerted('imbalance-search', /cannot look for imbalances: .*refused eth_call: "out of order"/)
    proxy.set()
    await cleared('imbalance-search')
  })

  it('alerts while its loops hang, do not run, or have only an old block', async () => {
    let release
    const hung = new Promise((resolve) => {
      release = resolve
    })
    await restart({ registry: { ...node.registry, activeAccounts: () => hung }, config: toConfig.parse({}) })
    await alerted('imbalance-search', /its task "imbalances" does not end/)
    release([])
    await cleared('imbalance-search')
    synced = false
    await alerted('imbalance-search', /the node is not synced/)
    synced = true
    await restart({ registry: { ...node.registry, view: () => ({ ...node.registry.view(), fresh: false }) } })
    await alerted('imbalance-search', /Ethereum is not followed past block \d+/)
  })
})
