import assert from 'node:assert/strict'
import { join } from 'node:path'
import { ethereumConfig } from '../../../config/ethereum.ts'
import { nextFinalitySlot } from '../../../daemon/ethereum/finality-hints.ts'
import { probeEthereum } from '../../../daemon/ethereum/probe.ts'
import { createBlock, finalize } from '../../../devnet/beacon/block.ts'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { redeemCall } from '../../../protocol/registry/calls.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { overLogRange } from '../../support/ethereum-provider.ts'
import { rpcError, startEthereumProxy, withStatus } from '../../support/ethereum-proxy.ts'
import { activeDeposits } from '../../support/registry.ts'
import { scratch } from '../../support/scratch.ts'

const instead =
  (pattern, answer) =>
  async ({ name, forward }) =>
    pattern.test(name) ? answer : forward()
const noMethod = rpcError('the method does not exist/is not available', -32601)
async function fewSigners({ name, forward }) {
  const answer = await forward()
  if (name.endsWith('finality_update'))
    answer.data.sync_aggregate.sync_committee_bits = `0x${'0f'.repeat(64)}`
  return answer
}

describe('what a node needs of its Ethereum endpoints', () => {
  let devnet, beacon, execution, table, node

  async function start(options = {}) {
    await node?.stop()
    node = await startEthereumNode(table, options)
  }
  async function problems({ file = join(scratch(), 'none'), ...options }: any = {}) {
    const findings = await probeEthereum(ethereumConfig.parse(table), file, options)
    return findings
      .flatMap(({ name, problem, mend }) => (problem ? `${name}: ${problem}: ${mend}` : []))
      .join('\n')
  }
  const window =
    (states) =>
    async ({ name, params, forward }) =>
      name === 'eth_getProof' && (await devnet.rpc('eth_blockNumber')) - params[2] >= states
        ? rpcError('distance to target block exceeds maximum proof window', -32602)
        : forward()

  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
    const [operator, holder] = devnet.accounts
    const contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    await activeDeposits(contracts, operator, holder, [1_000_000])
    await devnet.rpc('anvil_mine', '0x140', '0x0')
    await contracts.send(holder.privateKey, redeemCall(contracts.registry, 1000, `0014${'ab'.repeat(20)}`))
    await devnet.finalize()
    beacon = await startEthereumProxy(devnet.beaconUrl)
    execution = await startEthereumProxy(devnet.executionUrl)
    table = {
      ...devnet.config,
      registry: contracts.registry,
      beacon_urls: [beacon.url],
      execution_urls: [execution.url],
    }
  })
  afterEach(async () => {
    await node?.stop()
    node = undefined
    for (const proxy of [beacon, execution]) proxy.set()
  })
  after(() => Promise.all([beacon, execution, devnet].map((part) => part?.stop())))

  it('doctor names every missing method at once, and those for sending only to a node that sends', async () => {
    const reading = ['eth_getLogs', 'eth_call']
    const sending = ['eth_estimateGas', 'eth_getBlockByNumber', 'eth_maxPriorityFeePerGas', 'eth_getBalance']
    sending.push('eth_getTransactionCount', 'eth_getTransactionReceipt', 'eth_sendRawTransaction')
    execution.set(instead(new RegExp([...reading, ...sending].join('|')), noMethod))
    const found = await problems()
    for (const method of [...reading, ...sending]) assert.ok(found.includes(`refused ${method}`), method)
    execution.set(instead(/estimateGas|sendRaw/, noMethod))
    assert.equal(await problems({ sends: false }), '')
  })

  it('doctor tries the whole proof window', async () => {
    execution.set(window(128))
    assert.equal(await problems(), '')
    execution.set(window(127))
    assert.match(await problems(), /must keep proofs for 128 blocks.*--rpc.eth-proof-window/)
  })

  it('doctor names a beacon node without updates, and an account without ether', async () => {
    beacon.set(instead(/updates$/, []))
    assert.match(await problems(), /serves no light-client updates/)
    beacon.set()
    assert.equal(await problems({ payer: devnet.accounts[3].address }), '')
    assert.match(await problems({ payer: `0x${'77'.repeat(20)}` }), /^ether: .* holds 0 ether/)
  })

  it('doctor names a stale fork schedule before the fork, and after it does not blame a dropped checkpoint', async () => {
    const fork = (epoch) => ({ data: [{ current_version: '0x0700b5ad', epoch }] })
    beacon.set(instead(/fork_schedule/, fork('18446744073709551615')))
    assert.equal(await problems(), '')
    beacon.set(instead(/fork_schedule/, fork('900000')))
    assert.match(
      await problems(),
      /fork at epoch 900000 with version 0x0700b5ad.*schedule is stale: upgrade bsad/,
    )

    await start()
    await node.reach(await devnet.finalize())
    await node.stop()
    const file = join(node.directory, 'checkpoint.json')
    node = undefined
    beacon.set(async ({ name, forward }) => {
      if (name.includes(table.checkpoint)) return withStatus(404, {})
      return name.endsWith('finality_update') ? { ...(await forward()), version: 'next' } : forward()
    })
    assert.match(
      await problems({ file }),
      /^beacon endpoint 1 .*schedule is stale.*add the fork to ethereum.forks/,
    )
  })

  it('an update with few signers is waited out by doctor, by the node and for an enclave', async () => {
    const asked = () => beacon.requests.filter((name) => name.endsWith('finality_update')).length
    async function moreUpdates() {
      const before = asked()
      await waitFor('more updates', () => asked() > before + 2)
    }
    beacon.set(fewSigners)
    assert.equal(await problems(), '')
    await start()
    await moreUpdates()
    assert.equal(node.registry.view().finalized, undefined)
    beacon.set()
    await node.reach(await devnet.finalize())
    assert.ok(!node.hasComplained('beacon.1', /./))
    await node.recovers()
    beacon.set(fewSigners)
    await moreUpdates()
    assert.ok(!node.hasComplained('beacon.1', /./) && !node.hasComplained('finality', /./))
    const { data } = await node.ethereum.sources()[0].ask({ kind: 'finality' })
    assert.equal(data.sync_aggregate.sync_committee_bits, `0x${'ff'.repeat(64)}`)
  })

  it('a node starts on an endpoint that lacks something, and its health says what until that is mended', async () => {
    const short = window(100)
    execution.set((exchange) =>
      exchange.name === 'eth_sendRawTransaction' ? (noMethod as any) : short(exchange),
    )
    await start({ account: devnet.accounts[2] })
    await node.reach(await devnet.finalize())
    await node.complains('execution.1.requirements', /proofs for 128 blocks.*refused eth_sendRawTransaction/)
    execution.set()
    await node.recovers()
  })

  it('a rebuild shows in the health, and goes on after a restart where it was', async () => {
    const starts: number[] = []
    let cut = true
    execution.set(async ({ name, params: [filter], forward }) => {
      // The check at the start asks for single blocks.
      if (name !== 'eth_getLogs' || filter.fromBlock === filter.toBlock) return forward()
      if (overLogRange(filter)) return overLogRange(filter)
      if (cut && starts.length >= 20) return withStatus(403, {})
      starts.push(Number(filter.fromBlock))
      return forward()
    })
    await start()
    await node.complains('catch-up', /is reading the registry's logs: about \d+ blocks are left/)
    await waitFor('twenty pages', () => starts.length === 20)
    await node.stop()
    cut = false
    node = await startEthereumNode(table, { directory: node.directory })
    await node.reach(await devnet.finalize())
    assert.equal(starts[20], starts[16])
    assert.deepEqual([node.registry.totals().active, node.registry.redemptionCount()], [1, 1])
    await node.recovers()
  })

  it('finality is asked for again as soon as it can have moved, and no sooner', async () => {
    const block = await devnet.rpc('eth_getBlockByNumber', 'latest', false)
    const next = (slot, attestedSlot) =>
      nextFinalitySlot(
        finalize(devnet.chain, createBlock(devnet.chain, slot, block), { attestedSlot }).update(
          'LightClientFinalityUpdate',
        ),
      )
    // On time, with the checkpoint's own slot missed, a late finality, and a devnet's.
    assert.deepEqual([next(320, 384), next(318, 400), next(320, 500), next(320, 321)], [417, 417, 417, 0])
  })
})
