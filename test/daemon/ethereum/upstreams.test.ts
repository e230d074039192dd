import assert from 'node:assert/strict'
import { join } from 'node:path'
import { ethereumConfig } from '../../../config/ethereum.ts'
import { trackEndpoints } from '../../../daemon/ethereum/endpoint.ts'
import { UnusableError } from '../../../daemon/ethereum/http.ts'
import { probeEthereum } from '../../../daemon/ethereum/probe.ts'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { periodOf, slotAt } from '../../../protocol/light-client/chain.ts'
import { redeemCall } from '../../../protocol/registry/calls.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { rpcError, startEthereumProxy } from '../../support/ethereum-proxy.ts'
import { activeDeposits } from '../../support/registry.ts'
import { scratch } from '../../support/scratch.ts'

const apiKey = 'S3CRETKEY'
const instead =
  (pattern, answer) =>
  async ({ name, forward }) =>
    pattern.test(name) ? answer : forward()

const anyEndpoint = {
  down: ['down', /is unreachable/],
  hanging: ['hanging', /gave no answer within 1 s/],
  'rate-limiting': ['rate-limiting', /is rate-limiting/],
}
const faults = {
  beacon: {
    ...anyEndpoint,
    lying: ['lying', /the update does not verify/],
    'sending too much': [instead(/finality/, 'x'.repeat(2 << 20)), /larger than 1048576 bytes/],
  },
  execution: {
    ...anyEndpoint,
    lying: ['lying', /account proof does not match/],
    lagging: [instead(/ByHash/, { result: null }), /does not have the finalized block: it lags/],
    'short of proof window': ['short-proof-window', /proof window must reach the finalized block/],
    'omitting a log': ['omitted-log', /omitted the journal's entry \d+/],
    'forging a log': ['forged-log', /forged a log/],
    'quoting its API key': [
      instead(/Proof/, rpcError(`bad key ${apiKey}\nx`)),
      /refused eth_getProof: "bad key …\\nx"/,
    ],
  },
}

describe('faulty Ethereum upstreams', () => {
  let devnet, contracts, holder, table, node
  const proxies: any = {}
  let redeemed = 0

  /** Adds an entry to the journal. */
  async function change() {
    await contracts.send(
      holder.privateKey,
      redeemCall(contracts.registry, 1000 + redeemed++, `0014${'ab'.repeat(20)}`),
    )
    return devnet.finalize()
  }
  const seen = async () =>
    (await node.registry.redemptions({ from: 0, limit: 1000 })).map(({ amount }) => amount - 1000)
  async function catchesUp(block) {
    await node.reach(block)
    assert.deepEqual(await seen(), [...Array(redeemed).keys()])
  }
  async function start(changes = {}) {
    await node?.stop()
    node = await startEthereumNode({ ...table, ...changes })
  }
  async function startWell(changes = {}) {
    await start(changes)
    await catchesUp(await devnet.finalize())
    await node.recovers()
  }
  const spares = () => ({
    beacon_urls: [...table.beacon_urls, devnet.beaconUrl],
    execution_urls: [...table.execution_urls, devnet.executionUrl],
  })

  before(async () => {
    devnet = await startEthereum({ directory: scratch(), boundaryInSeconds: 3, gloasInSeconds: 1 })
    const [operator] = devnet.accounts
    holder = devnet.accounts[1]
    contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    await activeDeposits(contracts, operator, holder, [1_000_000])
    proxies.beacon = await startEthereumProxy(devnet.beaconUrl)
    proxies.execution = await startEthereumProxy(devnet.executionUrl)
    table = {
      ...devnet.config,
      registry: contracts.registry,
      beacon_urls: [`${proxies.beacon.url}/key/${apiKey}`],
      execution_urls: [`${proxies.execution.url}/key/${apiKey}`],
    }
  })
  afterEach(() => {
    for (const proxy of Object.values<any>(proxies)) proxy.set()
    assert.ok(!node?.log.join().includes(apiKey))
  })
  after(() => Promise.all([node, proxies.beacon, proxies.execution, devnet].map((part) => part?.stop())))

  it('follows a committee boundary and the fork from Fulu to Gloas', async () => {
    await startWell({ checkpoint: await devnet.checkpointAt(1) })
    await waitFor('both to pass', () => {
      const slot = slotAt(devnet.chain, Date.now() / 1000) - 3
      return periodOf(slot) === 16 && slot >= devnet.chain.forks.gloas.epoch * 32
    })
    await catchesUp(await change())
    assert.equal((await node.ethereum.sources()[0].ask({ kind: 'finality' })).version, 'gloas')
  })

  it('fails closed on a fork that its schedule lacks, says so, and goes on once the config has it', async () => {
    const { gloas: _, ...forks } = table.forks
    await start({ forks, checkpoint: await devnet.checkpointAt(1) })
    await node.complains('finality', /is of gloas.*the fork schedule is stale/)
    assert.equal(node.registry.view().finalized, undefined)
    await node.stop()
    node = await startEthereumNode(table, { directory: node.directory })
    await catchesUp(await devnet.finalize())
    await node.recovers()
  })

  for (const [kind, ofKind] of Object.entries(faults)) {
    describe(`the only ${kind} endpoint`, () => {
      before(() => startWell({ timeout_seconds: 1 }))

      for (const [name, [fault, message]] of Object.entries(ofKind)) {
        it(`that is ${name} moves nothing, is named in the health, and is used again when it mends`, async () => {
          await devnet.pauseFinality()
          await node.reach(await devnet.finalize())
          proxies[kind].set(fault)
          await change()
          await devnet.resumeFinality()
          const block = await devnet.finalize()
          await node.complains(kind === 'beacon' ? 'finality' : 'registry', message)
          assert.equal((await seen()).length, redeemed - 1)
          assert.ok(!node.log.join().includes(apiKey))
          proxies[kind].set()
          await catchesUp(block)
          await node.recovers()
        })
      }
    })
  }

  describe('with a spare of each kind', () => {
    before(() => startWell({ ...spares(), timeout_seconds: 1, max_lag_seconds: 2 }))
    const cases = [
      ['beacon', 'hanging', /gave no answer/],
      ['beacon', 'lying', /does not verify/],
      ['beacon', 'lagging', /lags: its finalized slot is/],
      ['execution', 'hanging', /gave no answer/],
      ['execution', 'lagging', /it lags/],
      ['execution', 'omitted-log', /omitted/],
      ['execution', 'forged-log', /forged/],
    ] as const

    for (const [kind, fault, message] of cases) {
      it(`goes on past one ${kind} endpoint's fault: ${fault}`, async () => {
        proxies[kind].set(fault)
        // On a slow machine the endpoint may be resting after a timeout, and miss a change.
        await waitFor(
          'the complaint',
          async () => {
            await catchesUp(await change())
            return node.hasComplained(`${kind}.1`, message)
          },
          { pollMs: 200 },
        )
        proxies[kind].set()
        await node.recovers()
      })
    }

    it('does not believe one endpoint that a call reverts', async () => {
      proxies.execution.set(instead(/eth_call/, rpcError('execution reverted', 3)))
      const [{ id }] = await node.registry.records({ from: 0, limit: 1 })
      assert.equal(await node.ethereum.headStatus(id), 'Active')
    })

    it('reports stalled finality, stays consistent, and recovers', async () => {
      await devnet.pauseFinality()
      await node.complains('finality', /finality has stalled/)
      await waitFor('the view to go stale', () => !node.registry.view().fresh)
      assert.ok(node.registry.view().consistent)
      await devnet.resumeFinality()
      await node.recovers()
      await waitFor('a fresh view', () => node.registry.view().fresh)
    })
  })

  it('waits for a missing bootstrap, or takes it from a spare', async () => {
    proxies.beacon.set('missing-bootstrap')
    await start(spares())
    await catchesUp(await devnet.finalize())
    await start()
    await node.complains('finality', /has no bootstrap for the checkpoint/)
    proxies.beacon.set()
    await catchesUp(await devnet.finalize())
    await node.recovers()
  })

  it('says that its only beacon endpoint may lag, and recovers', async () => {
    await startWell({ max_lag_seconds: 2 })
    proxies.beacon.set('lagging')
    await node.complains('finality', /no block has been finalized since slot \d+.*every beacon endpoint lags/)
    proxies.beacon.set()
    await catchesUp(await change())
    await node.recovers()
  })

  for (const [kind, cause] of [
    ['beacon', /no beacon endpoint is usable.*is unreachable/],
    ['execution', /execution endpoint 1 .*is unreachable/],
  ] as const)
    it(`raises an alert once its view is old for want of any ${kind} endpoint`, async () => {
      const stale = () => node.alerts.list().find(({ key }) => key === 'ethereum.stale')
      await startWell({ max_lag_seconds: 3 })
      proxies[kind].set('down')
      await waitFor('the alert', () => cause.test(stale()?.message ?? ''))
      assert.equal(stale().severity, 'critical')
      proxies[kind].set()
      await waitFor('its end', () => !stale())
    })

  it('names a cap on log ranges that no page fits, and pages under one that does', async () => {
    proxies.execution.set(instead(/Logs/, rpcError('block range is too wide')))
    await start()
    await node.complains('registry', /refused eth_getLogs: "block range is too wide"/)
    proxies.execution.set('capped-logs')
    await catchesUp(await devnet.finalize())
    await node.recovers()
  })

  it('finishes a rebuild although every other request for logs is rate-limited', async () => {
    let asked = 0
    proxies.execution.set(async ({ name, params, forward }) => {
      if (name !== 'eth_getLogs') return forward()
      if (params[0].toBlock - params[0].fromBlock >= 2)
        return rpcError('query returned more than 10000 results')
      return asked++ % 2 ? rpcError('rate limit exceeded') : forward()
    })
    await startWell()
    assert.ok(asked > 4)
  })

  it('leaves an endpoint alone for as long as it asks, up to two minutes', () => {
    const { now } = performance
    const dueAfter = (retryAfterMs, ms) => {
      const options = {
        urls: table.beacon_urls,
        connect: () => {},
        health: { report() {}, checks: () => [] },
        pollMs: 10,
      }
      const [endpoint] = trackEndpoints({ kind: 'beacon', ...options })
      try {
        performance.now = () => 0
        endpoint.failed(new UnusableError('is rate-limiting', retryAfterMs))
        performance.now = () => ms
        return endpoint.due()
      } finally {
        performance.now = now
      }
    }
    assert.deepEqual(
      [dueAfter(30_000, 29_999), dueAfter(30_000, 30_000), dueAfter(1e9, 120_000)],
      [false, true, true],
    )
  })

  it('names endpoints of another chain', async () => {
    await start({ chain_id: 5, genesis_validators_root: '55'.repeat(32) })
    await node.complains('execution.1', /is on chain 31337, and the config names 5/)
    await node.complains('beacon.1', /is on another chain/)
  })

  describe('the probe', () => {
    const probe = (changes = {}) =>
      probeEthereum(ethereumConfig.parse({ ...table, ...spares(), ...changes }), join(scratch(), 'none'))
    const problems = async (changes = {}) =>
      (await probe(changes))
        .filter(({ problem }) => problem)
        .map(({ name, problem, mend }) => `${name}: ${problem}: ${mend}`)

    it('finds nothing wrong with good endpoints', async () => {
      assert.deepEqual(
        (await probe()).map(({ problem }) => problem),
        Array(4).fill(undefined),
      )
    })

    it('gives each problem with its mend, and no key', async () => {
      proxies.beacon.set('down')
      proxies.execution.set('short-proof-window')
      const [beacon, execution, ...rest] = await problems()
      assert.match(
        beacon,
        /^beacon endpoint 1 \(http:\/\/127.0.0.1:\d+\): is unreachable.*ethereum.beacon_urls/,
      )
      assert.match(execution, /^execution endpoint 1 .*proof window.*ethereum.execution_urls/)
      assert.deepEqual(rest, [])
      proxies.execution.set(instead(/Logs/, { result: [] }))
      assert.match((await problems())[1], /lacks the registry's first log/)
      assert.match((await problems({ registry: holder.address }))[1], /no registry.*check ethereum.registry/)
    })
  })
})
