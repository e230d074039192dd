import assert from 'node:assert/strict'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { keccak256 } from 'viem/utils'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { proveBlock, provenStorage } from '../../../protocol/light-client/storage-proof.ts'
import { bootstrap, sync } from '../../../protocol/light-client/sync.ts'
import * as calls from '../../../protocol/registry/calls.ts'
import { readRecord } from '../../../protocol/registry/layout.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { startEthereumProxy } from '../../support/ethereum-proxy.ts'
import { activeDeposits, consented, fillerDeposit } from '../../support/registry.ts'
import { scratch } from '../../support/scratch.ts'

const script = `0014${'ab'.repeat(20)}`

describe('the Ethereum follower', () => {
  let devnet, contracts, execution, beacon, table, node, operator, alice, bob, ids
  const synced = async () => node.reach(await devnet.finalize())
  const restart = async (changes = {}, between = () => {}) => {
    await node.stop()
    between()
    node = await startEthereumNode({ ...table, ...changes }, { directory: node.directory })
  }
  const loseDatabase = () => rmSync(join(node.directory, 'db'), { recursive: true })
  const everything = async ({ registry }) => ({
    records: (await registry.records({ from: 0, limit: 1000 })).map(({ seenAt: _, ...record }) => record),
    accounts: await Promise.all((await registry.activeAccounts({ limit: 100 })).map(registry.account)),
    redemptions: await registry.redemptions({ from: 0, limit: 100 }),
    governance: registry.governance(),
    totals: registry.totals(),
  })

  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
    ;[operator, alice, bob] = devnet.accounts
    contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    execution = await startEthereumProxy(devnet.executionUrl)
    beacon = await startEthereumProxy(devnet.beaconUrl)
    table = {
      ...devnet.config,
      registry: contracts.registry,
      execution_urls: [execution.url],
      beacon_urls: [beacon.url],
    }
    node = await startEthereumNode({ ...table, checkpoint: await devnet.checkpointAt(2) })
  })
  after(() => Promise.all([node, execution, beacon, devnet].map((part) => part?.stop())))

  it('syncs from a checkpoint two periods old', async () => {
    await synced()
    await node.recovers()
    assert.deepEqual(
      { ...node.registry.view(), finalized: 0 },
      { finalized: 0, consistent: true, fresh: true },
    )
    assert.equal(node.registry.governance().operator, operator.address)
    assert.match(await node.metrics.metrics(), /bsad_ethereum_endpoint_up\{kind="beacon",endpoint="1"\} 1/)
  })

  it('indexes deposits, orders, redemptions and governance, with an event for each change', async () => {
    const from = node.store.lastEvent()
    const { registry } = contracts
    ids = (await activeDeposits(contracts, operator, alice, [10_000, 20_000, 30_000])).deposits.map(
      ({ id }) => id,
    )
    const pending = await consented(contracts, bob, [fillerDeposit(40_000)])
    await contracts.send(operator.privateKey, calls.registerCalls(pending)[0])
    await contracts.send(alice.privateKey, calls.withdrawCall(registry, [ids[0]]))
    await contracts.send(alice.privateKey, calls.reorderCall(registry, [ids[2], ids[1]]))
    await contracts.send(alice.privateKey, calls.redeemCall(registry, 5000, script))
    await contracts.govern(
      calls.governanceCalls.setVersion(registry, { pcr0: 'aa'.repeat(48), expiry: 2 ** 33 }),
    )
    await synced()

    const { records, accounts, redemptions, governance, totals } = await everything(node)
    assert.deepEqual(
      records.map(({ status }) => status),
      ['Withdrawn', 'Active', 'Active', 'Pending'],
    )
    assert.deepEqual(accounts, [{ account: alice.address, order: [ids[2], ids[1]], active: 50_000 }])
    assert.deepEqual(redemptions, [{ number: 0, holder: alice.address, amount: 5000, script }])
    assert.deepEqual([governance.versions.length, totals], [1, { active: 2, amount: 50_000 }])
    assert.equal(await node.ethereum.provenSupply(), 45_000)
    const page = await node.registry.records({ account: alice.address, from: 1, limit: 1 })
    assert.deepEqual(
      page.map(({ id }) => id),
      [ids[1]],
    )
    assert.deepEqual(await node.registry.records({ account: alice.address, from: 3, limit: 9 }), [])

    const events = (await node.store.eventsAfter(from, 1000)).filter(
      ({ name }) => name !== 'ethereum.finalized',
    )
    assert.deepEqual(
      events.map(({ name, data }) => data.status ?? name).join(' '),
      'Pending Pending Pending Active Active Active Pending Withdrawn account.reordered redemption.requested governance.changed',
    )
  })

  it("holds the records that another light client proves through the node's sources", async () => {
    const context = { chain: devnet.chain, source: node.ethereum.sources()[0], now: () => Date.now() / 1000 }
    const { state } = await sync(context, await bootstrap(context, devnet.checkpoint))
    const read = provenStorage(
      context.source,
      await proveBlock(context.source, state.head.blockHash),
      contracts.registry,
    )
    for (const id of ids) {
      const record = await node.registry.record(id)
      assert.deepEqual({ ...record, ...(await readRecord(read, id))! }, record)
      assert.equal((await readRecord(read, id))!.tweakData, record.tweakData)
    }
  })

  it('proves the supply once for each finalized block, and an account at the block of the index', async () => {
    const { ethereum, registry } = node
    const before = await ethereum.provenSupply()
    await contracts.send(alice.privateKey, calls.redeemCall(contracts.registry, 1000, script))
    await synced()
    await devnet.pauseFinality()
    try {
      const block = await waitFor('the index to rest', async () => {
        const { finalized } = registry.view()
        const served = await (
          await fetch(`${devnet.beaconUrl}/eth/v1/beacon/light_client/finality_update`)
        ).text()
        return served.includes(finalized.hash) && finalized
      })
      await contracts.send(alice.privateKey, calls.redeemCall(contracts.registry, 1000, script))
      assert.equal(await ethereum.provenSupply(), before - 1000)
      const code = await devnet.rpc('eth_getCode', contracts.token, 'latest')
      assert.deepEqual(
        await ethereum.provenAccount(contracts.token, [BigInt(registry.governance().supplySlot), 2n ** 200n]),
        {
          codeHash: keccak256(code),
          values: [BigInt(before - 1000), 0n],
          block,
        },
      )
      assert.equal((await ethereum.provenAccount(`0x${'77'.repeat(20)}`, [])).codeHash, keccak256('0x'))
      execution.set('lying')
      assert.equal(await ethereum.provenSupply(), before - 1000)
      await assert.rejects(ethereum.provenAccount(contracts.token, []), { kind: 'unavailable' })
    } finally {
      execution.set()
      await devnet.resumeFinality()
    }
    await synced()
    await node.recovers()
    assert.equal(await ethereum.provenSupply(), before - 2000)
  })

  it("asks again for a proof that was of another block's state", async () => {
    const { token } = contracts
    await devnet.fund(bob.address)
    await synced()
    let spoil = 0
    execution.set(async ({ name, params, forward }) => {
      const answer = await forward()
      if (name === 'eth_getProof' && params[0] === token.toLowerCase() && spoil-- > 0)
        answer.result.accountProof.shift()
      return answer
    })
    for (const prove of [
      () => node.ethereum.provenSupply(),
      () => node.ethereum.provenAccount(token.toLowerCase(), [0n]),
    ]) {
      spoil = 2
      await prove()
      assert.ok(spoil < 0)
    }
    execution.set()
  })

  it("gives the chain's forks with their times, and those that the config adds", async () => {
    const urls = { beacon_urls: [beacon.url], execution_urls: [execution.url] }
    const forks = { gloas: { epoch: 900_000, version: '0x07000000' } }
    const { registry, checkpoint } = table
    const mainnet = await startEthereumNode({ network: 'mainnet', registry, checkpoint, forks, ...urls })
    const schedule = mainnet.ethereum.forks()
    await mainnet.stop()
    const timeOf = (fork) => schedule.find(({ name }) => name === fork)?.time
    assert.equal(timeOf('electra'), Date.parse('2025-05-07T10:05:11Z') / 1000)
    assert.deepEqual(schedule.at(-1), {
      name: 'gloas',
      epoch: 900_000,
      version: '07000000',
      time: 1_606_824_023 + 900_000 * 384,
    })
  })

  it('shows the head only as a hint, and a revert by its name', async () => {
    await devnet.pauseFinality()
    const withdraw = calls.withdrawCall(contracts.registry, [ids[1]])
    await assert.rejects(
      node.ethereum.headCall({ ...calls.withdrawCall(contracts.registry, [ids[0]]), from: alice.address }),
      {
        kind: 'conflict',
        message: /WrongStatus\(0x\w+, Withdrawn\)/,
      },
    )
    const { block } = await contracts.send(alice.privateKey, withdraw)
    assert.equal(await node.ethereum.headStatus(ids[1]), 'Withdrawn')
    assert.equal(await node.ethereum.headStatus('00'.repeat(32)), undefined)
    assert.equal(
      (await node.ethereum.logs({ addresses: [contracts.token], from: block, to: block })).length,
      1,
    )
    assert.equal((await node.registry.record(ids[1])).status, 'Active')
    await devnet.resumeFinality()
    await synced()
    assert.equal((await node.registry.record(ids[1])).status, 'Withdrawn')
  })

  it('asks for no logs while the journal is unchanged', async () => {
    execution.requests.length = 0
    await devnet.fund(bob.address)
    await synced()
    assert.deepEqual([...new Set(execution.requests)], ['eth_getBlockByHash', 'eth_getProof'])
  })

  it('restarts from its database with both endpoints down', async () => {
    const before = await everything(node)
    for (const proxy of [execution, beacon]) proxy.set('down')
    await restart()
    assert.deepEqual(await everything(node), before)
    await assert.rejects(node.ethereum.headStatus(ids[0]), { kind: 'unavailable', message: /is unreachable/ })
    await assert.rejects(node.sender.send('a', {}), /no keys/)
    beacon.requests.length = 0
    for (const proxy of [execution, beacon]) proxy.set()
    await node.recovers()
    assert.ok(!beacon.requests.some((path) => path.includes('bootstrap')))
  })

  it('rebuilds a lost database from its saved checkpoint, in several batches over capped log ranges', async () => {
    for (const account of devnet.accounts.slice(2))
      await activeDeposits(contracts, operator, account, Array(50).fill(9000))
    await synced()
    const before = await everything(node)
    const saved = JSON.parse(readFileSync(join(node.directory, 'checkpoint.json'), 'utf8'))
    assert.deepEqual(Object.keys(saved), ['version', 'genesisValidatorsRoot', 'slot', 'root'])

    execution.set('capped-logs')
    await restart({ checkpoint: '77'.repeat(32) }, loseDatabase)
    const views: boolean[] = []
    node.store.subscribe(() => views.push(node.registry.view().consistent))
    await synced()
    execution.set()
    assert.deepEqual(await everything(node), before)
    assert.deepEqual([before.records.length, views.slice(0, 2)], [404, [false, true]])
  })

  it('falls back to the configured checkpoint when the saved one is damaged', async () => {
    await restart({}, () => {
      loseDatabase()
      writeFileSync(join(node.directory, 'checkpoint.json'), '{"version":')
    })
    await synced()
    assert.match(node.log.join(), /ignoring the saved checkpoint/)
  })

  it('takes a newer configured checkpoint when no update hands over', async () => {
    await node.stop()
    const old = await devnet.checkpointAt(1)
    const served = async (path): Promise<any> =>
      (await fetch(`${devnet.beaconUrl}/eth/v1/beacon/light_client/${path}`)).json()
    const { data } = await served(`bootstrap/0x${old}`)
    const period = Math.floor(data.header.beacon.slot / 8192)
    const [stuck] = await served(`updates?start_period=${period}&count=1`)
    beacon.set(async ({ name, forward }) => (name.endsWith('finality_update') ? stuck : forward()))
    node = await startEthereumNode({ ...table, checkpoint: old })
    await node.complains('finality', /no block has been finalized since/)
    beacon.set(async ({ name, forward }) => (name.endsWith('updates') ? [] : forward()))
    await node.complains('finality', /no finalized update hands over/)
    await restart()
    await synced()
    beacon.set()
  })

  it('says so when no registry is at its address', async () => {
    await restart({ registry: bob.address }, loseDatabase)
    await node.complains('registry', /there is no registry at 0x/)
    assert.equal(node.registry.view().finalized, undefined)
    assert.throws(node.registry.governance, { kind: 'unavailable' })
  })
})
