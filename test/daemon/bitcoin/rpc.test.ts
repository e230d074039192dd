import assert from 'node:assert/strict'
import { createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { bitcoinConfig } from '../../../config/bitcoin.ts'
import { shapeOf } from '../../../config/shape.ts'
import { parseTable, withoutSecrets } from '../../../config/table.ts'
import { BitcoindError, createBitcoindRpc, satsOf } from '../../../daemon/bitcoin/rpc.ts'
import { startBitcoind } from '../../../devnet/bitcoind.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { parse } from '../../../protocol/schema.ts'
import { gate, startBitcoindProxy } from '../../support/bitcoind-proxy.ts'
import { scratch } from '../../support/scratch.ts'

describe('the bitcoind client', () => {
  let bitcoind
  let proxy
  let rpc
  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch() })
  })
  beforeEach(async () => {
    proxy = await startBitcoindProxy(bitcoind)
    rpc = createBitcoindRpc(proxy.config)
  })
  afterEach(async () => {
    rpc.close()
    await proxy.stop()
  })
  after(() => bitcoind.stop())

  it("gives results, and bitcoind's errors with their codes, alone and in batches", async () => {
    assert.equal(await rpc.call('gettxout', { txid: '00'.repeat(32), n: 0 }), null)
    await assert.rejects(rpc.call('getblockhash', [9999]), { code: -8, reason: 'Block height out of range' })
    await assert.rejects(rpc.block('00'.repeat(32)), { code: -5 })
    const [count, error] = await rpc.batch([['getblockcount'], ['nonsense']])
    assert.equal(count, 120)
    assert.ok(error instanceof BitcoindError && error.code === -32601)
  })

  it('reads the same block over REST and, where that is off, as hex', async () => {
    const hash = await rpc.call('getbestblockhash')
    const expected = Buffer.from(await bitcoind.call('getblock', hash, 0), 'hex')
    assert.deepEqual(await rpc.block(hash), expected)
    assert.ok(!proxy.seen.some((request) => request.includes('"getblock"')))
    await bitcoind.restart(['-rest=0'])
    proxy.seen.length = 0
    for (let time = 0; time < 3; time++) assert.deepEqual(await rpc.block(hash), expected)
    assert.equal(proxy.seen.filter((request) => request.startsWith('/rest/')).length, 1)
  })

  for (const [what, status, body, message] of [
    ['a page of HTML', 502, '<html>', /not JSON \(HTTP 502\)/],
    ['JSON of another kind', 200, '[1]', /no JSON-RPC answer/],
    ['null', 200, 'null', /no JSON-RPC answer/],
  ] as const) {
    it(`takes ${what} for an outage`, async () => {
      proxy.intercept = () => ({ status, body })
      for (const ask of [
        () => rpc.call('uptime'),
        () => rpc.batch([['uptime']]),
        () => rpc.block('00'.repeat(32)),
      ])
        await assert.rejects(ask, { kind: 'unavailable', message })
    })
  }

  it('fails only the calls that are forbidden, and keeps the order of the rest', async () => {
    proxy.intercept = (request, forward) =>
      request.includes('"uptime"') ? { status: 403, body: '' } : forward()
    await assert.rejects(rpc.call('uptime'), {
      kind: 'unavailable',
      message: /uptime.*rpcwhitelist or rpcallowip/,
    })
    const answers = await rpc.batch([
      ['getblockcount'],
      ['uptime'],
      ['uptime'],
      ['getblockhash', [999]],
      ['getblockcount'],
    ])
    assert.deepEqual(
      answers.map((answer) => answer.code ?? answer),
      [120, 403, 403, -8, 120],
    )
  })

  it('keeps the path and query of its URL for REST and for wallets', async () => {
    await bitcoind.restart([])
    const hash = await rpc.call('getbestblockhash')
    proxy.intercept = (_, forward, path) => forward(path.replace(/^\/btc|\?key=1$/g, '') || '/')
    for (const path of ['/btc', '/btc/', '/btc/wallet/other']) {
      proxy.paths.length = 0
      const rpc_url = `${proxy.config.rpc_url}${path}?key=1`
      const client = createBitcoindRpc({ ...proxy.config, rpc_url }, { wallet: 'devnet' })
      assert.equal((await client.call<any>('getwalletinfo')).walletname, 'devnet')
      await client.block(hash)
      client.close()
      assert.deepEqual(proxy.paths, ['/btc/wallet/devnet?key=1', `/btc/rest/block/${hash}.bin?key=1`])
    }
  })

  it('logs in with any password, written as it is', async () => {
    const passwords = [
      'two words',
      'k3J/9x+Q=',
      '12/34',
      '/a',
      'a@b/c',
      'a#b?c',
      'a:b\\c',
      '100%',
      ' päß 🔑 ',
      '[x]"',
    ]
    const digest = (password) => createHmac('sha256', '00').update(password).digest('hex')
    await bitcoind.restart(passwords.map((password, at) => `-rpcauth=u${at}:00$${digest(password)}`))
    for (const [at, password] of passwords.entries()) {
      for (const written of [password, encodeURIComponent(password)]) {
        const rpc_url = bitcoind.rpcUrl.replace('//', `//u${at}:${written}@`)
        const client = createBitcoindRpc(parse(bitcoinConfig, { rpc_url }, 'bitcoin'))
        assert.equal(await client.call('getblockcount').finally(client.close), 120, written)
      }
    }
  })

  it('takes a bitcoind that is warming up for an outage', async () => {
    const error = { code: -28, message: 'Loading block index…' }
    proxy.intercept = () => ({ status: 500, body: JSON.stringify({ result: null, error }) })
    await assert.rejects(rpc.call('uptime'), { kind: 'unavailable', message: /is starting/ })
  })

  it('refuses the bytes of another block', async () => {
    const other = Buffer.from(
      await bitcoind.call('getblock', await bitcoind.call('getblockhash', 1), 0),
      'hex',
    )
    const asHex = JSON.stringify({ result: other.toString('hex') })
    proxy.intercept = (request) => ({ status: 200, body: request.startsWith('/rest/') ? other : asHex })
    await assert.rejects(rpc.block(await bitcoind.call('getblockhash', 2)), /gave other bytes/)
  })

  it('gives up on a call that hangs, and fails open calls when it is closed', async () => {
    proxy.intercept = () => gate().opened
    await assert.rejects(rpc.call('uptime', [], { timeoutMs: 20 }), {
      kind: 'unavailable',
      message: /no reply in/,
    })
    const open = Promise.allSettled(Array.from({ length: 10 }, () => rpc.call('uptime')))
    await waitFor('the calls to arrive', () => proxy.seen.length >= 4)
    rpc.close()
    assert.deepEqual(
      (await open).map(({ reason }: any) => reason.kind),
      Array(10).fill('unavailable'),
    )
  })

  it('caps its downloads, and answers short calls while they hang', async () => {
    const hash = await rpc.call('getbestblockhash')
    const released = gate()
    const downloading = () => proxy.seen.filter((request) => request.startsWith('/rest/')).length
    proxy.intercept = (request, forward) =>
      request.startsWith('/rest/') ? released.opened.then(forward) : forward()
    const blocks = Promise.all(Array.from({ length: 10 }, () => rpc.block(hash)))
    await waitFor('the downloads to begin', () => downloading() >= 2)
    assert.equal(await rpc.call('getblockcount'), 120)
    assert.equal(downloading(), 2)
    released.open()
    assert.equal((await blocks).length, 10)
  })

  it('takes a password in the URL, and keeps it out of its errors', async () => {
    const [user, password] = readFileSync(bitcoind.cookieFile, 'utf8').split(':')
    const clientWith = (secret) =>
      createBitcoindRpc({
        timeout_seconds: 30,
        rpc_url: proxy.config.rpc_url.replace('//', `//${user}:${secret}@`),
      })
    const [right, wrong] = [clientWith(password), clientWith('hunter%402')]
    assert.equal(await right.call('getblockcount'), 120)
    await assert.rejects(wrong.call('uptime'), /refuses our credentials/)
    proxy.intercept = () => Promise.reject()
    await assert.rejects(
      wrong.call('uptime'),
      ({ message }) => /does not answer/.test(message) && !/hunter/.test(message),
    )
    right.close()
    wrong.close()
  })

  it('reads amounts exactly', () => {
    assert.deepEqual([1e-8, 0.29, 1.15, 20999999.99999999].map(satsOf), [1, 29e6, 115e6, 21e14 - 1])
  })
})

describe('the [bitcoin] table', () => {
  const read = (table) => parse(bitcoinConfig, table, 'bitcoin')

  it('takes pasted values', () => {
    assert.deepEqual(read({ rpc_url: ' http://127.0.0.1:8332\n', zmq_url: ' TCP://127.0.0.1:28332 ' }), {
      rpc_url: 'http://127.0.0.1:8332',
      zmq_url: 'tcp://127.0.0.1:28332',
      timeout_seconds: 30,
    })
  })

  it('tells an @ of the path from one that ends the password', () => {
    for (const table of [
      { rpc_url: 'http://u:p@127.0.0.1:8332/wallet/me@home' },
      { rpc_url: 'http://127.0.0.1:8332/node@home', cookie_file: 'c' },
      { rpc_url: 'https://127.0.0.1/node@home' },
    ])
      assert.equal(read(table).rpc_url, table.rpc_url)
  })

  it('refuses a URL that could name two hosts or none, without quoting it', () => {
    for (const rpc_url of ['http://u:hunter@2/x@localhost', 'http://u:hunter 2@', 'u:hunter@127.0.0.1'])
      for (const table of [{ rpc_url }, { rpc_url: 'http://127.0.0.1', fallback: [{ rpc_url }] }])
        assert.throws(
          () => read(table),
          ({ message }) => /percent-encode/.test(message) && !/hunter/.test(message),
        )
  })

  it('reads fallbacks by the same rules, and hides their passwords', () => {
    const table = {
      rpc_url: 'http://127.0.0.1:1',
      fallback: [
        { rpc_url: 'http://u:hunter/2@127.0.0.1:2', zmq_url: 'unix:/run/zmq' },
        { rpc_url: 'http://127.0.0.1:3', cookie_file: 'cookie' },
      ],
    }
    const config = parseTable(bitcoinConfig, table, { file: '/etc/bsad/bsad.toml', path: ['bitcoin'] })
    assert.deepEqual(config.fallback, [
      { rpc_url: 'http://u:hunter%2F2@127.0.0.1:2', zmq_url: 'ipc:///run/zmq' },
      { rpc_url: 'http://127.0.0.1:3', cookie_file: '/etc/bsad/cookie' },
    ])
    assert.doesNotMatch(JSON.stringify(withoutSecrets(config, shapeOf(bitcoinConfig))), /hunter/)
  })

  it('names what is wrong', () => {
    assert.throws(
      () => read({ rpc_url: '127.0.0.1:8332' }),
      /rpc_url: must be an http:\/\/ or https:\/\/ URL/,
    )
    assert.throws(
      () => read({ rpc_url: 'http://127.0.0.1', zmq_url: '127.0.0.1:1' }),
      /zmq_url: must be a ZMQ address/,
    )
    assert.throws(
      () => read({ rpc_url: 'http://127.0.0.1', fallback: { rpc_url: 'http://127.0.0.1:2' } }),
      /fallback: must be a list: .* two brackets/,
    )
    assert.throws(() => read({ rpc_url: 'http://a:b@127.0.0.1', cookie_file: 'c' }), /keep one of the two/)
  })
})
