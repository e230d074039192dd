import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { chmodSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { z } from 'zod'
import { createClient } from '../../cli/client.ts'
import { cookieFileOf, rpcConfig } from '../../config/rpc.ts'
import { scopes } from '../../protocol/api/method.ts'
import { sessionOf } from '../../rpc/tokens.ts'
import { callOf, nodesForEachTest, openSocket, send, tokens } from '../support/api.ts'
import { scratch } from '../support/scratch.ts'

describe('access to the API', () => {
  const start = nodesForEachTest()
  const methods = scopes.map((scope) => ({
    spec: { name: `test.${scope}`, summary: scope, scope, params: z.strictObject({}), result: z.boolean() },
    handle: () => true,
  }))
  const outcomes = async (node, token) =>
    (
      await node.post(
        scopes.map((scope) => callOf(`test.${scope}`)),
        { token },
      )
    ).json.map(({ result, error }) => result ?? error.code)
  const statusOf = async (node, options) => (await node.post(callOf('node.info'), options)).status

  it('lets each scope call its own methods and those below', async () => {
    const node = await start({ methods, rpc: { allow_public: true } })
    assert.deepEqual(await outcomes(node, ''), [true, -32001, -32001, -32001])
    assert.deepEqual(await outcomes(node, tokens.public), [true, -32002, -32002, -32002])
    assert.deepEqual(await outcomes(node, tokens.read), [true, true, -32002, -32002])
    assert.deepEqual(await outcomes(node, tokens.wallet), [true, true, true, -32002])
    assert.deepEqual(await outcomes(node, tokens.admin), [true, true, true, true])
    assert.deepEqual(await outcomes(node, node.cookie), [true, true, true, true])
    await node.post({ jsonrpc: '2.0', method: 'node.stop' }, { token: tokens.wallet })
    await node.call('node.info')
    assert.equal(node.state.stops, 0)
    assert.equal(await statusOf(node, { token: 'wrong' }), 401)
  })

  it('by default listens on loopback and serves no stranger', async () => {
    const node = await start({ methods })
    assert.match(node.url, /^http:\/\/127\.0\.0\.1:/)
    const { status, headers, json } = await node.post(callOf('test.public'), { token: '' })
    assert.deepEqual(
      [status, headers['www-authenticate'], json.error.code],
      [401, 'Bearer realm="bsad"', -32001],
    )
    assert.equal((await node.get('/metrics')).status, 401)
    assert.throws(() => rpcConfig.parse({ host: '0.0.0.0' }), /in the clear/)
  })

  it('opens a WebSocket only with the read scope, in a header or a subprotocol', async () => {
    const { url } = await start({ rpc: { allow_public: true } })
    await assert.rejects(openSocket(url, { token: '' }), /401/)
    await assert.rejects(openSocket(url, { token: tokens.public }), /403/)
    const protocols = ['bsad', `bearer.${Buffer.from(tokens.read).toString('base64url')}`]
    const { socket, call } = await openSocket(url, { token: '', protocols })
    assert.equal(socket.protocol, 'bsad')
    assert.equal((await call('node.stop')).error.code, -32002)
  })

  it('keeps a private cookie across restarts, and replaces one that others could read', async () => {
    const first = await start()
    const { directory, cookie } = first
    assert.equal(statSync(cookieFileOf(directory)).mode & 0o777, 0o600)
    await first.stop()
    const second = await start({ directory })
    assert.equal(second.cookie, cookie)
    await second.stop()
    chmodSync(cookieFileOf(directory), 0o644)
    const third = await start({ directory })
    assert.equal(statSync(cookieFileOf(directory)).mode & 0o777, 0o600)
    assert.equal(await statusOf(third, { token: cookie }), 401)
    assert.equal(await statusOf(third, { token: third.cookie }), 200)
  })

  it('reads a token file however it was saved, and refuses a short or shared token', async () => {
    const token_file = join(scratch(), 'token')
    writeFileSync(token_file, `\uFEFF${tokens.read}\r\n`, 'utf16le')
    const saved = { scope: 'read', token_file }
    assert.equal(await statusOf(await start({ rpc: { tokens: { saved } } }), { token: tokens.read }), 200)
    const twin = { scope: 'admin', token: tokens.read }
    await assert.rejects(
      start({ rpc: { tokens: { saved, twin } } }),
      /twin is the same token as rpc.tokens.saved/,
    )
    writeFileSync(token_file, 'short')
    await assert.rejects(start({ rpc: { tokens: { saved } } }), /rpc.tokens.saved: must be 32 to 256/)
  })

  it('gives sessions that only read, expire, and cannot be stretched', async () => {
    const node = await start({ methods })
    const { token, expiry } = await node.call('auth.session', { hours: 1 })
    assert.deepEqual(await outcomes(node, token), [true, true, -32002, -32002])
    assert.equal((await node.post(callOf('auth.session', [720]), { token })).json.result.expiry, expiry)
    assert.equal(await statusOf(node, { token: token.replace(expiry, expiry + 1) }), 401)
    const of = (scope, until) => sessionOf({ secret: tokens[scope] } as any, until)
    assert.equal(await statusOf(node, { token: of('read', expiry) }), 200)
    assert.equal(await statusOf(node, { token: of('read', expiry - 3601) }), 401)
    assert.equal(await statusOf(node, { token: of('public', expiry) }), 401)
  })

  it('refuses a Host that is not its own', async () => {
    const node = await start({ rpc: { allowed_hosts: ['Node.Example'] } })
    for (const host of ['localhost:1', '[::1]:8723', 'node.example', 'NODE.example.:443'])
      assert.equal(await statusOf(node, { headers: { host } }), 200, host)
    for (const host of ['other.example', 'localhost.example', '127.0.0.1.example', 'a.node.example']) {
      assert.equal(await statusOf(node, { headers: { host } }), 403, host)
      assert.equal((await node.get('/', { headers: { host } })).status, 403, host)
    }
    const headers = { host: 'other.example', authorization: `Bearer ${tokens.read}` }
    await assert.rejects(openSocket(node.url, { headers }), /403/)
  })

  it('refuses an Origin that is not listed, and answers CORS for one that is', async () => {
    const origin = 'https://wallet.example'
    const node = await start({ rpc: { allowed_origins: ['https://Wallet.example:443/'] } })
    for (const other of ['null', 'http://wallet.example', 'http://127.0.0.1:1', `${origin}.example`]) {
      const { status, headers } = await node.post(callOf('node.info'), { headers: { origin: other } })
      assert.deepEqual([status, headers['access-control-allow-origin']], [403, undefined])
      await assert.rejects(openSocket(node.url, { origin: other }), /403/)
    }
    assert.equal(await statusOf(node, { headers: { origin: node.url } }), 200)
    const { status, headers } = await send(node.url, { method: 'OPTIONS', headers: { origin } })
    assert.deepEqual([status, headers['access-control-allow-origin']], [204, origin])
    assert.match(headers['access-control-allow-headers'], /authorization/)
  })

  it('serves calls and subscriptions over TLS to a client that trusts its certificate', async () => {
    const [own, other] = [scratch(), scratch()].map((folder) => {
      const files = { tls_cert_file: join(folder, 'cert.pem'), tls_key_file: join(folder, 'key.pem') }
      const flags = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node.example'
      const output = ['-out', files.tls_cert_file, '-keyout', files.tls_key_file]
      execFileSync('openssl', [...flags.split(' '), ...output], { stdio: 'ignore' })
      return files
    })
    const node = await start({ rpc: own })
    const trusting = (files) =>
      createClient({
        url: node.url,
        token: tokens.read,
        certificate: files && readFileSync(files.tls_cert_file, 'utf8'),
      })
    assert.equal((await trusting(own).call('node.info')).network, 'regtest')
    ;(await trusting(own).subscribe()).close()
    for (const files of [other, undefined]) {
      await assert.rejects(trusting(files).call('node.info'), /SELF_SIGNED/)
      await assert.rejects(trusting(files).subscribe(), /SELF_SIGNED/)
    }
    await assert.rejects(send(node.url.replace('https', 'http'), {}))
    await assert.rejects(
      start({ rpc: { ...own, tls_key_file: other.tls_key_file } }),
      /TLS certificate and key cannot/,
    )
  })

  it('says so when its port is taken', async () => {
    await assert.rejects(
      start({ port: (await start()).port }),
      /cannot listen on 127.0.0.1:\d+: the port is in use/,
    )
  })

  it('puts no token in any reply or log', async () => {
    const node = await start()
    await node.register(1)
    const guess = 'a-wrong-token-that-is-some-other-secret'
    const names = (await node.call('rpc.discover')).methods.map(({ name }) => name)
    const replies = [
      await node.post(
        names.map((name) => callOf(name)),
        { token: node.cookie },
      ),
      await node.post(callOf('node.info'), { token: guess }),
      await node.post(`{"token": "${guess}`),
      await node.post(callOf('node.stop'), { token: tokens.read }),
    ]
    for (const path of ['/metrics', '/healthz', '/readyz', '/', `/${guess}`])
      replies.push(await node.get(path, { token: tokens.read }))
    const seen = JSON.stringify([replies, node.log])
    assert.match(seen, /bsad_rpc_calls_total/)
    for (const secret of [node.cookie, guess, ...Object.values(tokens)]) assert.ok(!seen.includes(secret))
  })
})
