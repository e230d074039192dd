/** Each answer here is worded as in that client's source, or in that provider's documentation or bug reports. */
import assert from 'node:assert/strict'
import { z } from 'zod'
import { RateLimitError, UnusableError } from '../../../daemon/ethereum/errors.ts'
import { connectExecution } from '../../../daemon/ethereum/execution.ts'
import { logPages } from '../../../daemon/ethereum/logs.ts'
import { connectAccount } from '../../../daemon/ethereum/sender/account.ts'
import { simulate } from '../../../daemon/ethereum/simulate.ts'
import { chains } from '../../../protocol/light-client/chain.ts'
import { rpcError, startEthereumProxy, withStatus } from '../../support/ethereum-proxy.ts'

const address = `0x${'11'.repeat(20)}` as const
/** Error("no") */
const reason = `0x08c379a0${'20'.padStart(64, '0')}${'02'.padStart(64, '0')}${'6e6f'.padEnd(64, '0')}`
const withData = (message, code, data) => ({ error: { code, message, data } })

const clients = {
  geth: {
    revert: withData('execution reverted: no', 3, reason),
    halt: rpcError('gas required exceeds allowance (50000000)'),
    known: rpcError('already known'),
    underpriced: rpcError('replacement transaction underpriced'),
    feeCap: rpcError('tx fee (1.20 ether) exceeds the configured cap (1.00 ether)'),
    range: rpcError('exceed maximum block range 4', -32602),
    oldState: rpcError(`historical state ${'ab'.repeat(32)} is not available`),
  },
  reth: {
    revert: withData('execution reverted: no', 3, reason),
    halt: rpcError('EVM error: InvalidFEOpcode', -32003),
    known: rpcError('already known'),
    underpriced: rpcError('replacement transaction underpriced'),
    feeCap: rpcError('tx fee (1200000000000000000 wei) exceeds the configured cap (1000000000000000000 wei)'),
    range: rpcError('query exceeds max results 20000, retry with the range 1-4', -32602),
    oldState: rpcError('distance to target block exceeds maximum proof window', -32602),
  },
  Nethermind: {
    revert: withData('execution reverted: no', 3, reason),
    halt: rpcError('invalid instruction', -32003),
    known: rpcError('already known'),
    underpriced: rpcError('replacement transaction underpriced'),
    range: rpcError('Too many logs requested. Max logs per response is 20000.', -32005),
    oldState: rpcError('No state available for block 100', -32002),
  },
  Besu: {
    revert: withData('Execution reverted (no)', 3, reason),
    halt: rpcError('Transaction processing could not be completed due to an exception'),
    known: rpcError('Known transaction'),
    underpriced: rpcError('Gas price below configured minimum gas price', -32009),
    feeCap: rpcError('Transaction fee cap exceeded'),
    range: rpcError('Requested range exceeds maximum RPC range limit', -32005),
    oldState: rpcError('World state unavailable'),
  },
  Erigon: {
    revert: withData('execution reverted: no', 3, reason),
    halt: rpcError('gas required exceeds allowance (50000000)'),
    known: rpcError('ALREADY_EXISTS: already known'),
    underpriced: rpcError('FEE_TOO_LOW: underpriced'),
    feeCap: rpcError('tx fee (1.20 ether) exceeds the configured cap (1.00 ether)'),
    range: rpcError('query block range exceeds server limit, narrow your filter: 4', -32602),
    oldState: rpcError('old data not available due to pruning: commitment start: 9, last tx: 1'),
  },
}
/** Other words for the same, from another path through the client or from an older version. */
const variants = {
  'Nethermind, on a full stack': { halt: rpcError('max call depth exceeded', -32003) },
  'Nethermind, older': {
    halt: withData('VM execution error.', -32015, 'OutOfGas'),
    known: rpcError('AlreadyKnown', -32010),
  },
  'Erigon, from its pool': {
    known: rpcError('INTERNAL_ERROR: existing txn with same hash'),
    underpriced: rpcError('INTERNAL_ERROR: could not replace existing tx'),
  },
}
const rateLimits = {
  Infura: withStatus(429, rpcError('Too Many Requests', 429)),
  Alchemy: rpcError('Your app has exceeded its compute units per second capacity.', 429),
  QuickNode: rpcError('15/second request limit reached - reduce calls per second', -32007),
  'QuickNode, by credits': rpcError('credits limited to 6000/sec', -32012),
}
const rangeCaps = {
  Infura: rpcError('range 1000000 exceeds limit of 10000', -32602),
  'Infura, by results': rpcError('query returned more than 10000 results', -32005),
  Alchemy: withStatus(400, rpcError('you can make eth_getLogs requests with up to a 10 block range', -32600)),
  QuickNode: withStatus(413, rpcError('eth_getLogs is limited to a 10,000 range', -32614)),
  Chainstack: rpcError('Block range limit exceeded.', -32602),
  'a reverse proxy': withStatus(413, 'Request Entity Too Large'),
}

describe("execution clients' errors", () => {
  let server, execution, failover
  const answer = (reply) => server.set(async () => reply)

  before(async () => {
    server = await startEthereumProxy('never asked')
  })
  beforeEach(() => {
    server.requests.length = 0
    execution = connectExecution(server.url, { timeoutMs: 60_000 })
    failover = { first: (work) => work(execution), every: async (work) => [await work(execution)] }
  })
  after(() => server.stop())

  async function offered(reply) {
    answer(reply)
    const outgoing: any = { raw: '0x', price: { maxFee: 2n, tip: 1n } }
    await connectAccount(failover, chains.mainnet, address).broadcast(outgoing)
    return outgoing
  }
  async function readsEveryBlockUnder(refusal) {
    const read: number[] = []
    server.set(async ({ params: [{ fromBlock, toBlock }] }) => {
      if (toBlock - fromBlock >= 4) return refusal
      for (let block = Number(fromBlock); block <= toBlock; block++) read.push(block)
      return { result: [] }
    })
    for await (const _ of logPages(execution, { addresses: [address], from: 0, to: 19 }));
    assert.deepEqual(read, [...Array(20).keys()])
  }

  for (const [name, client] of Object.entries<any>(clients)) {
    it(`${name}: a revert and a halt are the call's fault, and old state the endpoint's`, async () => {
      const call = () => simulate(failover, 'eth_call', { to: address, data: '0x' }, z.unknown())
      answer(client.revert)
      await assert.rejects(execution.call('eth_call', [], z.unknown()), { revert: reason })
      await assert.rejects(call(), { kind: 'conflict' })
      answer(client.halt)
      await assert.rejects(call(), { kind: 'conflict' })
      answer(client.oldState)
      await assert.rejects(call(), { kind: 'unavailable' })
      await assert.rejects(
        execution.ask({ kind: 'proof', block: 1, address, slots: [] }),
        /its proof window must reach/,
      )
    })

    it(`${name}: only a price that it holds or finds too low must be beaten`, async () => {
      const known = await offered(client.known)
      assert.deepEqual([known.floor, known.problem], [known.price, undefined])
      const low = await offered(client.underpriced)
      assert.equal(low.floor, low.price)
      assert.ok(low.problem.includes(client.underpriced.error.message))
      if (!client.feeCap) return
      const high = await offered(client.feeCap)
      assert.equal(high.floor, undefined)
      assert.ok(high.problem.includes(client.feeCap.error.message))
    })

    it(`${name}: its cap on logs narrows the page`, () => readsEveryBlockUnder(client.range))
  }

  for (const [name, { halt, known, underpriced }] of Object.entries<any>(variants))
    it(`${name}: its other words mean the same`, async () => {
      if (known) assert.equal((await offered(known)).problem, undefined)
      if (underpriced) assert.ok((await offered(underpriced)).floor)
      if (!halt) return
      answer(halt)
      await assert.rejects(simulate(failover, 'eth_call', { to: address, data: '0x' }, z.unknown()), {
        kind: 'conflict',
      })
    })

  for (const [name, refusal] of Object.entries(rangeCaps))
    it(`${name}: its cap on logs narrows the page`, () => readsEveryBlockUnder(refusal))

  for (const [name, refusal] of Object.entries(rateLimits)) {
    it(`${name}: a rate-limited page is asked for again, as wide as before`, async () => {
      const spans: number[] = []
      server.set(async ({ params: [{ fromBlock, toBlock }] }) =>
        spans.push(toBlock - fromBlock) === 1 ? refusal : { result: [] },
      )
      for await (const _ of logPages(execution, { addresses: [address], from: 0, to: 99 }));
      assert.deepEqual(spans, [99, 99])
    })
  }

  it('does not repeat a request once the daily quota is gone, and quotes the provider', async () => {
    answer(withStatus(402, rpcError('Payment Required', 402)))
    await assert.rejects(execution.checkChain(1), (error: any) => {
      assert.match(error.message, /quota is used up \(HTTP 402: "Payment Required"\)/)
      return error instanceof UnusableError
    })
    assert.equal(server.requests.length, 1)
  })

  it('asks nothing more, for anybody, during a long Retry-After', async () => {
    answer(withStatus(429, {}, { 'retry-after': '100' }))
    await assert.rejects(execution.checkChain(1), RateLimitError)
    await assert.rejects(execution.ask({ kind: 'proof', block: 1, address, slots: [] }), RateLimitError)
    assert.equal(server.requests.length, 1)
  })

  it('serves the other requests while one method is rate-limited for good', async () => {
    execution = connectExecution(server.url, { timeoutMs: 2000 })
    server.set(async ({ name }) => (name === 'eth_getLogs' ? rateLimits.Infura : { result: '0x1' }))
    const refused = assert.rejects(execution.call('eth_getLogs', [], z.unknown()), { servesOthers: true })
    while (server.requests.length < 2) await execution.checkChain(1)
    await execution.checkChain(1)
    await refused
  })

  it('seldom tries a wider page than one that was refused, and widens again after an outage', async () => {
    const pages = async (to) => {
      server.requests.length = 0
      for await (const _ of logPages(execution, { addresses: [address], from: 1, to }));
      return server.requests.length
    }
    answer(rpcError('internal error', -32603))
    await assert.rejects(pages(5000), /internal error/)
    await assert.rejects(pages(5000))
    assert.equal(server.requests.length, 1)
    answer({ result: [] })
    assert.equal(await pages(5000), 2)
    server.set(async ({ params: [filter] }) =>
      filter.toBlock - filter.fromBlock < 10 ? { result: [] } : rangeCaps.Alchemy,
    )
    await pages(2000)
    assert.ok((await pages(2000)) < 260)
  })
})
