import assert from 'node:assert/strict'
import { join } from 'node:path'
import { pino } from 'pino'
import { Registry } from 'prom-client'
import { encodeDeployData, keccak256, toHex } from 'viem'
import { artifactOf, view } from '../../daemon/ethereum/deployment.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { startEthereum } from '../../devnet/ethereum.ts'
import { waitFor } from '../../devnet/wait.ts'
import * as calls from '../../protocol/registry/calls.ts'
import { remainderConsent } from '../../protocol/registry/consent.ts'
import { bsad } from '../support/command.ts'
import { startEthereumNode } from '../support/ethereum-node.ts'
import { startEthereumProxy } from '../support/ethereum-proxy.ts'
import { oracles } from '../support/parties.ts'
import { activeDeposits, callOf, consented, fillerDeposit, signConsent } from '../support/registry.ts'
import { importReleased, releasedFile } from '../support/release.ts'
import { scratch } from '../support/scratch.ts'

const { governanceCalls } = calls
const t3 = 30 * 86_400
const script = `0014${'ab'.repeat(20)}`
const pcr0 = 'c0'.repeat(48)
const reserves = { script: `5120${oracles[5]!.key}`, first: 1, opening: { txid: 'ee'.repeat(32), vout: 3 } }

/** The Ethereum side of a node, all of it the release's own code. */
async function startReleasedNode(table, directory) {
  const modules = [
    'config/ethereum',
    'daemon/alerts',
    'daemon/ethereum/follower',
    'daemon/health',
    'daemon/store/store',
  ]
  const old = Object.assign({}, ...(await Promise.all(modules.map((name) => importReleased(`${name}.js`)))))
  const logger = pino({ enabled: false })
  const store = await old.openStore(join(directory, 'db'), 'test')
  const health = old.createHealth(logger)
  const { registry, stop } = await old.followEthereum({
    ...{ store, logger, health, alerts: await old.openAlerts(store, logger), metrics: new Registry() },
    ...{
      config: old.ethereumConfig.parse(table),
      checkpointFile: join(directory, 'checkpoint.json'),
      pollMs: 20,
    },
  })
  return {
    registry,
    health,
    reach: ({ number }) => waitFor(`block ${number}`, () => registry.view().finalized?.number >= number),
    stop: () => stop().then(() => store.close()),
  }
}

describe('a registry of the first release, upgraded', () => {
  let devnet, contracts, registry, table, oldCalls, oldNode, newNode, proxy, implementation, market, adapter
  let governor, operator, successor, alice, bob, ids, terms, remainder
  const directory = scratch()
  const operate = (call) => contracts.send(operator.privateKey, call)
  const read = (name, ...args) => view(contracts.execution, registry, name, ...args)
  const statuses = async ({ registry }) =>
    (await registry.records({ from: 0, limit: 99 })).map(({ status }) => status)
  const run = (line) =>
    bsad(line.split(' '), {
      env: {
        BSAD_EXECUTION_URL: devnet.executionUrl,
        BSAD_ETHEREUM_KEY: governor.privateKey,
        BSAD_REGISTRY: registry,
      },
    })
  async function command(line) {
    const { code, stdout, stderr } = await run(line)
    assert.equal(code, 0, stderr)
    return JSON.parse(stdout)
  }
  async function wait(seconds) {
    await devnet.rpc('evm_increaseTime', seconds)
    await devnet.rpc('evm_mine')
  }
  async function pending(account, changes?) {
    const ceremony = await consented(contracts, account, [fillerDeposit(1e6)], changes)
    await operate(oldCalls.registerCalls(ceremony)[0])
    return ceremony.deposits[0]
  }
  async function registerRemainder(parent, amount) {
    const fields = { ...terms, parent, deposit: fillerDeposit(amount) }
    const consent = await signConsent(alice, remainderConsent(fields))
    await operate(oldCalls.registerRemainderCall({ ...fields, consent }))
    return fields.deposit.id
  }

  /** All that the release's enclave reads of the registry, by its own proofs. */
  async function readAsEnclave() {
    const [{ registryAt }, layout, { proveBlock }] = await Promise.all(
      ['enclave/view.js', 'protocol/registry/layout.js', 'protocol/proof.js'].map(importReleased),
    )
    const { hash } = await devnet.rpc('eth_getBlockByNumber', 'latest', false)
    const slots = registryAt(
      { config: { registry } },
      contracts.execution,
      await proveBlock(contracts.execution, hash.slice(2)),
    )
    const records = {}
    for (const [name, id] of Object.entries(ids)) records[name] = await layout.readRecord(slots, id)
    return { records, t3: await layout.readT3(slots), expiry: await layout.readExpiry(slots, pcr0) } as any
  }

  before(async function () {
    this.timeout(400_000)
    const artifacts = await releasedFile('contracts')
    oldCalls = await importReleased('protocol/registry/calls.js')
    devnet = await startEthereum({ directory: scratch() })
    ;[governor, operator, successor, alice, bob] = devnet.accounts
    const parties = { governorKey: governor.privateKey, operator: operator.address }
    contracts = await deployContracts({ url: devnet.executionUrl, ...parties, artifacts })
    const { govern, send, token } = contracts
    ;({ registry } = contracts)
    const deploy = async (name, ...args) =>
      (await govern({ data: encodeDeployData({ ...artifactOf(name, artifacts), args }) })).created
    market = await deploy('Market', token, 100_000)
    adapter = await deploy('MorphoAdapter', market, keccak256(toHex('devnet')))
    await govern(governanceCalls.addAdapter(registry, adapter))
    await govern(governanceCalls.setVersion(registry, { pcr0, expiry: 2 ** 35 }))
    await govern(governanceCalls.acceptOracle(registry, { key: oracles[4]!.key, attestation: 'aa' }))
    await govern(governanceCalls.removeOracle(registry, oracles[4]!.key))

    terms = await activeDeposits(contracts, operator, alice, [1e6, 2e6, 3e6, 4e6, 5e6])
    const [overSeized, withdrawn, surrendered, active, lent] = terms.deposits.map(({ id }) => id)
    await send(alice.privateKey, oldCalls.redeemCall(registry, 400_000, script))
    await operate(oldCalls.rebalanceCall(registry, alice.address))
    await send(alice.privateKey, oldCalls.withdrawCall(registry, [withdrawn]))
    await send(alice.privateKey, oldCalls.surrenderCall(registry, [surrendered]))
    await send(alice.privateKey, callOf(token, artifactOf('Token').abi, 'approve', market, 5e6))
    await send(alice.privateKey, callOf(market, artifactOf('Market').abi, 'supplyCollateral', 5e6))
    const waiting = await pending(bob)
    const revoked = await pending(bob, { oracleKeys: [oracles[4]!.key] })
    const rejected = await pending(bob, { t1: 1670, t2: 1670 })
    await operate(oldCalls.rejectCall(registry, [rejected.id]))
    terms.pending = { waiting, revoked }
    ids = {
      overSeized,
      withdrawn,
      surrendered,
      active,
      lent,
      waiting: waiting.id,
      revoked: revoked.id,
      rejected: rejected.id,
    }
    await govern(governanceCalls.setOperator(registry, successor.address))
    operator = successor

    proxy = await startEthereumProxy(devnet.executionUrl)
    table = { ...devnet.config, registry }
    oldNode = await startReleasedNode(table, directory)
    newNode = await startEthereumNode(table)
  })
  after(() => Promise.all([oldNode, newNode, proxy].map((part) => part?.stop())).then(() => devnet?.stop()))

  it('is followed by a new node before that, and refuses a new command with the way out', async () => {
    await newNode.reach(await devnet.finalize())
    const { revision, operatorSince, upgrades } = newNode.registry.governance()
    assert.deepEqual([revision, operatorSince, upgrades], [undefined, 1, []])
    assert.equal(new Set(await statuses(newNode)).size, 5)
    const [listed, refused] = await Promise.all([
      command('governance list'),
      run('governance set-mint-cap 1 BTC'),
    ])
    assert.deepEqual([listed.revision, listed.limits, listed.adapters], [undefined, undefined, [adapter]])
    assert.match(refused.stderr, /must be upgraded for this: bsad deploy implementation/)
  })

  it("goes through its own queue and T3, and changes nothing that the release's enclave reads", async () => {
    const before = await readAsEnclave()
    assert.deepEqual([before.t3, before.expiry, before.records.active.amount], [t3, 2 ** 35, 4e6])
    implementation = (await command('deploy implementation')).created
    await contracts.govern(governanceCalls.queue(registry, { kind: 'upgrade', implementation }))
    await contracts.govern(governanceCalls.queue(registry, { kind: 'setT3', t3: t3 + 1 }))
    await assert.rejects(contracts.govern(governanceCalls.execute(registry, 0)), /NotMature/)
    await wait(t3)
    await contracts.govern(governanceCalls.execute(registry, 0))
    assert.deepEqual(await readAsEnclave(), before)
    await newNode.reach(await devnet.finalize())
    assert.equal(newNode.registry.governance().revision, 2)
    // The release's adapter still counts.
    assert.ok((await contracts.balanceOf(alice.address)) < 9e6)
    assert.equal(await read('imbalance', alice.address), 0n)
  })

  it('applies the new rules to the old records', async () => {
    const { govern } = contracts
    await govern(governanceCalls.barOracle(registry, oracles[4]!.key))
    await assert.rejects(operate(oldCalls.activateCall(registry, [terms.pending.revoked])), /OracleBarred/)
    await govern(governanceCalls.setMintCap(registry, 999_999))
    await assert.rejects(operate(oldCalls.activateCall(registry, [terms.pending.waiting])), /MintCapExceeded/)
    await govern(governanceCalls.setMintCap(registry, 1e6))
    await govern(governanceCalls.setReserves(registry, reserves))
    await govern(governanceCalls.setRedemptionTerms(registry, { minRedemption: 5000, redemptionFee: 700 }))
    await wait(60)

    assert.equal(await read('leastT3'), BigInt(3340 * 750 + 61))
    const { t1, t2 } = (await importReleased('protocol/instance.js')).readInstance(terms.tweakData)
    assert.equal((await command('governance recount-exits')).leastT3, (t1 + t2) * 750 + 61)
  })

  it("finishes every deposit, by the release's own calls", async () => {
    const { send, govern } = contracts
    await govern(governanceCalls.execute(registry, 1))
    remainder = await registerRemainder(ids.overSeized, 600_000)
    await operate(oldCalls.activateCall(registry, [terms.pending.waiting]))
    await send(bob.privateKey, oldCalls.rejectCall(registry, [ids.revoked]))
    await send(bob.privateKey, oldCalls.withdrawCall(registry, [ids.waiting]))
    await send(alice.privateKey, oldCalls.withdrawCall(registry, [remainder, ids.active]))
    await send(alice.privateKey, callOf(market, artifactOf('Market').abi, 'withdrawCollateral', 5e6))
    await send(alice.privateKey, oldCalls.redeemCall(registry, 8e6, script))
    await operate(oldCalls.rebalanceCall(registry, alice.address))
    assert.deepEqual(
      [await contracts.balanceOf(alice.address), await contracts.balanceOf(bob.address)],
      [0, 0],
    )

    ids.remainder = remainder
    const { records, t3: later } = await readAsEnclave()
    const [spent, home] = ['SpentOnRebalance', 'Withdrawn']
    const expected = [spent, home, spent, home, spent, home, 'Rejected', 'Rejected', home]
    assert.deepEqual([later, Object.values<any>(records).map(({ status }) => status)], [t3 + 1, expected])
    const final = await devnet.finalize()
    for (const node of [oldNode, newNode]) {
      await node.reach(final)
      assert.deepEqual(await statuses(node), expected)
      assert.deepEqual(node.registry.totals(), { active: 0, amount: 0 })
      const redemptions = await node.registry.redemptions({ from: 0, limit: 9 })
      assert.deepEqual(
        redemptions.map(({ amount }) => amount),
        [400_000, 8e6 - 700],
      )
    }
  })

  it("leaves the release's node well, and right about all that it knows", () => {
    assert.deepEqual(
      oldNode.health.checks().find(({ name }) => name === 'ethereum.registry'),
      { name: 'ethereum.registry', ok: true },
    )
    const {
      revision,
      reserves: record,
      limits,
      feeRise,
      operatorSince,
      upgrades,
      ...shared
    } = newNode.registry.governance()
    assert.deepEqual(oldNode.registry.governance(), shared)
    assert.deepEqual(
      [revision, record, limits, feeRise?.from, operatorSince, upgrades],
      [2, reserves, { mintPerDay: 1e6, minRedemption: 5000, redemptionFee: 700 }, 0, 1, [implementation]],
    )
  })

  /** Opens the released node's database with this build, until its governance is whole. */
  async function takeOver(whileStale = async (_node) => {}) {
    await oldNode.stop()
    oldNode = undefined
    const node = await startEthereumNode({ ...table, execution_urls: [proxy.url] }, { directory })
    try {
      assert.equal(node.registry.redemptionCount(), 2)
      assert.equal(node.registry.governance().operatorSince, undefined)
      await whileStale(node)
      await waitFor('the whole governance', () => node.registry.governance().operatorSince !== undefined)
      return node.registry.governance()
    } finally {
      await node.stop()
    }
  }

  it("is learned whole by a new node on the release's database", async () => {
    assert.deepEqual(await takeOver(), newNode.registry.governance())
  })

  it('is learned again after a spell under the release, and not from altered logs', async () => {
    await contracts.govern(governanceCalls.setOperator(registry, bob.address))
    await contracts.govern(governanceCalls.setMintCap(registry, 0))
    oldNode = await startReleasedNode(table, directory)
    const final = await devnet.finalize()
    await Promise.all([oldNode.reach(final), newNode.reach(final)])
    proxy.set(async ({ name, forward }) => {
      const answer = await forward()
      return name === 'eth_getLogs'
        ? JSON.parse(JSON.stringify(answer).replace('ee'.repeat(32), 'dd'.repeat(32)))
        : answer
    })
    const governance = await takeOver(async (node) => {
      await node.complains('execution.1', /forged a log/)
      const { operatorSince, reserves, limits } = node.registry.governance()
      assert.deepEqual([operatorSince, reserves, limits], [undefined, undefined, undefined])
      proxy.set(undefined)
    })
    assert.deepEqual([governance, governance.operatorSince], [newNode.registry.governance(), 2])
  })
})
