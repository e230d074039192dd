import assert from 'node:assert/strict'
import { parseTransaction } from 'viem/utils'
import { connectExecution } from '../../../daemon/ethereum/execution.ts'
import { stuckCalls } from '../../../daemon/ethereum/sender/watch.ts'
import { transact } from '../../../daemon/ethereum/transact.ts'
import { deployContracts } from '../../../devnet/contracts.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { startEthereumNode } from '../../support/ethereum-node.ts'
import { overFeeCap } from '../../support/ethereum-provider.ts'
import { rpcError, startEthereumProxy, withStatus } from '../../support/ethereum-proxy.ts'
import { scratch } from '../../support/scratch.ts'

const hex = (number) => `0x${number.toString(16)}`
const isOffer = (name, params) => name === 'eth_sendRawTransaction' && params.length > 0

describe('the Ethereum sender, on an endpoint that refuses', () => {
  let devnet, proxy, node, account
  let calls = 0

  const gift = () => ({ to: devnet.accounts[0].address, data: '0x' })
  async function send() {
    const id = `call ${calls++}`
    return { id, ...(await node.sender.send(id, gift())) }
  }
  const final = ({ id }) => waitFor(`${id} to be final`, async () => !(await node.sender.sending(id)))
  const stuck = () => node.alerts.list().find(({ key }) => key === 'ethereum.stuck')?.message

  /** A node with a fee cap, on which every call needs this much gas, while `market.baseFee` is set. */
  function capping({ capEther, gas, baseFee }) {
    const market = { baseFee, offers: [] as any[] }
    proxy.set(async ({ name, params, forward }) => {
      if (name === 'eth_estimateGas') return { result: hex(gas) }
      if (isOffer(name, params)) {
        market.offers.push(parseTransaction(params[0]))
        return overFeeCap(params[0], capEther) ?? (gas > 2 ** 24 ? rpcError('seen') : forward())
      }
      const answer = await forward()
      if (name === 'eth_getBlockByNumber' && market.baseFee) answer.result.baseFeePerGas = hex(market.baseFee)
      return answer
    })
    return market
  }

  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
    const [operator] = devnet.accounts
    account = devnet.accounts[1]
    const { registry } = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    proxy = await startEthereumProxy(devnet.executionUrl)
    const table = { ...devnet.config, registry, execution_urls: [proxy.url], bump_after_seconds: 0.1 }
    node = await startEthereumNode(table, { account })
    await node.reach(await devnet.finalize())
  })
  afterEach(() => proxy.set())
  after(() => Promise.all([node, proxy, devnet].map((part) => part?.stop())))

  it('offers no more than one ether, first or last, and names the setting', async () => {
    const { offers } = capping({ capEther: 1, gas: 12_000_000, baseFee: 45e9 })
    await devnet.pauseFinality()
    await devnet.rpc('evm_setAutomine', false)
    const call = await send()
    assert.equal(call.problem, undefined)
    assert.match(await waitFor('the alert', stuck), /raise max_fee_ether/)
    for (const { gas, maxFeePerGas } of offers) assert.ok(gas * maxFeePerGas <= 10n ** 18n)
    await devnet.rpc('evm_mine')
    await devnet.rpc('evm_setAutomine', true)
    await devnet.resumeFinality()
    await final(call)
  })

  it('shows a refusal, does not climb while nobody takes its offer, and follows the market down', async () => {
    const market = capping({ capEther: 0.3, gas: 12_000_000, baseFee: 20e9 })
    const call = await send()
    assert.match(call.problem, /exceeds the configured cap \(0.30 ether\)/)
    await waitFor('the alert', () => /is not accepted.*exceeds the configured cap/.test(stuck()))
    await waitFor('several offers', () => market.offers.length > 3)
    assert.equal(new Set(market.offers.map(({ maxFeePerGas }) => maxFeePerGas)).size, 1)
    market.baseFee = undefined
    await final(call)
    await waitFor('the alert to clear', () => !stuck())
  })

  const methods = ['eth_getTransactionCount', 'eth_getBalance', 'eth_estimateGas', 'eth_getBlockByNumber']
  for (const method of [...methods, 'eth_maxPriorityFeePerGas']) {
    it(`gets a dropped call mined while ${method} fails`, async () => {
      proxy.set(async ({ name, params, forward }) => (isOffer(name, params) ? { result: '0x' } : forward()))
      const call = await send()
      proxy.set(async ({ name, forward }) =>
        name === method ? rpcError('internal error', -32603) : forward(),
      )
      await final(call)
    })
  }

  it('gets a dropped call mined while one method is answered as if the whole endpoint were barred', async () => {
    proxy.set(async ({ name, params, forward }) => (isOffer(name, params) ? { result: '0x' } : forward()))
    const call = await send()
    proxy.set(async ({ name, forward }) =>
      name === 'eth_getTransactionCount' ? withStatus(403, {}) : forward(),
    )
    await final(call)
  })

  it("finishes one call while another's receipt fails, and reports that one and one that cannot be signed", async () => {
    await devnet.pauseFinality()
    let unlucky
    proxy.set(async ({ name, params, forward }) => {
      if (name.endsWith('Receipt') && (!unlucky || params[0] === unlucky.hash))
        return rpcError('transaction indexing is in progress')
      return name === 'eth_estimateGas' && params[0].data === '0x01' ? rpcError('busy') : forward()
    })
    unlucky = await send()
    const lucky = await send()
    await devnet.resumeFinality()
    await final(lucky)
    const alerted = async () => {
      await assert.rejects(node.sender.send('unsigned', { ...gift(), data: '0x01' }), /busy/)
      return /is not mined in time.*indexing is in progress.*and 1 more/.test(stuck())
    }
    await waitFor('the alert', alerted, { pollMs: 200 })
    assert.ok(!node.alerts.list().some(({ key }) => key === 'ethereum.abandoned'))
    proxy.set()
    await final(unlucky)
  })

  it('reports calls from their age alone, so a round that hangs cannot hide them', () => {
    const outbox: any = { all: () => [{ id: 'burn', nonce: 4, since: 100, problem: 'gave no answer' }] }
    const none = { all: () => [] }
    const at = (now, box, unsent = {}) =>
      stuckCalls({ outbox: box, unsent: new Map(Object.entries(unsent)) }, 50, now)
    assert.equal(at(149, outbox), undefined)
    assert.match(at(150, outbox), /transaction 4 \("burn"\) is not mined in time; last error: gave no answer/)
    assert.match(at(150, none, { burn: { since: 100 } }), /"burn" cannot be sent/)
    assert.equal(at(150, none, { burn: { since: 100, failedAt: 101, problem: 'refused once' } }), undefined)
  })

  it("signs a command's transaction by the daemon's gas rule, and under the fee cap", async () => {
    const { offers } = capping({ capEther: 1, gas: 44_000_000, baseFee: 12e9 })
    const execution = connectExecution(proxy.url, { timeoutMs: 60_000 })
    await assert.rejects(transact(execution, devnet.accounts[2].privateKey, { data: '0x00' }), /seen/)
    assert.equal(offers.at(-1).gas, 55_050_000n)
    capping({ capEther: 1, gas: 61_000_000, baseFee: 1 })
    await assert.rejects(transact(execution, devnet.accounts[2].privateKey, { data: '0x00' }), {
      kind: 'limit',
    })
  })
})
