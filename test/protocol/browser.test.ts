import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join, resolve } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { issue } from '../../devnet/nitro/certificate.ts'
import { freePort } from '../../devnet/process.ts'
import { waitFor } from '../../devnet/wait.ts'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { encodeStatement } from '../../protocol/enclave/statement.ts'
import * as inNode from '../../protocol/index.ts'
import { nodesForEachTest, tokens } from '../support/api.ts'
import { chromiumPath, launchChromium } from '../support/browser.ts'
import { describeWithData, readData } from '../support/data.ts'
import { chainOf, documentOf, fingerprint, genuine, life, madeAtMs, root } from '../support/documents.ts'
import { projectWithBsad } from '../support/library.ts'
import { depositor, operator, oracles, testVault } from '../support/parties.ts'

describe('bsad/protocol and bsad/client, as built, in Chromium', () => {
  const start = nodesForEachTest()
  let browser
  let page
  let site
  let origin
  let sources

  before(async function () {
    if (!chromiumPath) this.skip()
    const cwd = projectWithBsad()
    const entry = `import * as protocol from 'bsad/protocol'; import * as client from 'bsad/client'
      window.bsad = { ...protocol, ...client }`
    writeFileSync(join(cwd, 'wallet.js'), entry)
    const flags = ['--bundle', '--platform=browser', '--outfile=out.js', '--metafile=meta.json']
    execFileSync(builtFile('../node_modules/.bin/esbuild'), ['wallet.js', ...flags], { cwd, stdio: 'pipe' })
    const { inputs } = JSON.parse(readFileSync(join(cwd, 'meta.json'), 'utf8'))
    sources = Object.keys(inputs).map((path) => resolve(cwd, path))
    // A plain site with no API of its own, which also plays a node that misbehaves.
    site = createServer(({ url }, response) => {
      if (url === '/out.js') response.end(readFileSync(join(cwd, 'out.js')))
      else if (url === '/moved') response.writeHead(307, { location: '/' }).end()
      else if (url === '/drip') response.write('{')
      else
        response.setHeader('content-type', 'text/html; charset=utf-8').end('<script src="/out.js"></script>')
    }).listen(0, '127.0.0.1')
    await once(site, 'listening')
    origin = `http://127.0.0.1:${site.address().port}`
    browser = await launchChromium()
    page = await browser.newPage()
    const errors: string[] = []
    page.on('pageerror', (error) => errors.push(error.stack))
    await page.goto(origin)
    assert.deepEqual(errors, [])
  })
  after(async () => {
    await browser?.close()
    site?.close().closeAllConnections()
  })

  /** Calls an export in the page and in Node, asserts that they agree, and gives the outcome. */
  async function both(name, ...args) {
    const outcome = (library, name, args) => {
      try {
        return { result: library[name](...args) }
      } catch (error: any) {
        return { refused: error instanceof library.Refusal ? error.message : error.stack }
      }
    }
    const inPage = await page.evaluate(
      ([source, name, args]) => new Function(`return ${source}`)()((window as any).bsad, name, args),
      [String(outcome), name, args.map((arg) => (Buffer.isBuffer(arg) ? new Uint8Array(arg) : arg))],
    )
    assert.deepEqual(inPage, outcome(inNode, name, args))
    return inPage
  }

  it("hold no use of Node's globals, on any path", () => {
    const ours = sources.filter((path) => path.startsWith(builtFile('')))
    assert.ok(ours.length > 40)
    const code = (path) => readFileSync(path, 'utf8').replace(/\/\*[\s\S]*?\*\//g, '')
    assert.deepEqual(
      ours.filter((path) => /\b(Buffer|process)\.\w|\bsetImmediate\(/.test(code(path))),
      [],
    )
  })

  it('derive the vectors', async () => {
    const vectors = JSON.parse(
      readFileSync(new URL('../fixtures/covenant-vectors.json', import.meta.url), 'utf8'),
    )
    for (const { input, expected } of vectors)
      assert.deepEqual(await both('derive', input), { result: expected })
    const offCurve = { ...vectors[0].input, depositorKey: '05'.padStart(64, '0') }
    assert.match((await both('derive', offCurve)).refused, /not on the curve/)
  })

  it('check a PSBT, a consent and a call', async () => {
    const covenant = new inNode.Covenant(testVault(), { txid: 'ab'.repeat(32), vout: 0, amount: 50_000 })
    const { instance, coin, vault } = covenant
    const expected = { instance, deposits: [coin] }
    const unbond = covenant.spend('unbond')
    const signedBy = ({ sign }) => inNode.psbtOf(unbond, { [operator.key]: sign(unbond.sighash) })
    assert.equal((await both('checkPsbt', expected, signedBy(operator))).result.name, 'unbond')
    assert.match((await both('checkPsbt', expected, signedBy(depositor))).refused, /not valid/)
    const [{ psbt }] = inNode.finalizePsbtsOf(covenant, [3])
    assert.equal((await both('checkPsbt', expected, psbt, { maxFeeRate: 3 })).result.name, 'finalize')

    const sign = (name) => depositor.sign(covenant.spend(name).sighash)
    const deposits = [
      { ...coin, resolveChallenge: sign('resolveChallenge'), resolveRebalance: sign('resolveRebalance') },
    ]
    const terms = { tweakData: vault.tweakData, birthHeight: 1, deadline: 2, deposits }
    const { result: consent } = await both('registrationConsent', terms)
    assert.equal((await both('checkConsent', expected, consent)).result.name, 'registration')
    assert.match((await both('consentHash', consent)).result, /^0x/)
    const { result: call } = await both('withdrawCall', instance.registry, [covenant.id])
    assert.equal(
      (await both('checkCall', expected, { ...call, from: instance.account })).result.name,
      'withdraw',
    )
  })

  it("verify an AO's attestation", async () => {
    const { chainId, registry } = testVault().instance
    const [{ key }] = oracles
    const said = { chainId, registry, binding: '00'.repeat(32), key, finalized: null, expiry: 7 }
    const status = toHex(documentOf({ user_data: encodeStatement('status', said), nonce: fromHex('0102') }))
    const trust = { root, chainId, registry, pcr8: null, key, nonce: '0102' }
    assert.equal((await both('verifyStatus', status, trust)).result.expiry, 7)
    assert.match((await both('verifyStatus', status, { ...trust, nonce: '03' })).refused, /replay/)
    assert.match(
      (await both('verifyIdentity', status, { ...trust, versions: [] })).refused,
      /an AO's identity/,
    )
  })

  it('refuse the documents that Node refuses, for the same cause', async () => {
    const [rootCa, ca, leaf] = genuine
    const chains = [
      [[rootCa, ...chainOf().slice(1)], /position 1 that is not signed/],
      [[rootCa, ca, chainOf()[2]], /position 2 that is not signed/],
      [[rootCa, leaf], /names another issuer/],
      [[...genuine, issue({ name: 'below', ...life }, leaf)], /path length/],
      [[rootCa, ca, { ...leaf, der: `${leaf.der}00` }], /malformed certificate/],
      [[rootCa, ca, { ...leaf, der: '3000' }], /malformed certificate/],
      [[rootCa, ca, { ...leaf, privateKey: ca.privateKey }], /signature that does not verify/],
      [chainOf({ ca: { curve: 'prime256v1' } }), /not on P-384/],
      [chainOf({ ca: { usage: 0x80 } }), /may not sign certificates/],
      [chainOf({ leaf: { critical: '1.2.3.4' } }), /critical extension/],
      [chainOf({ ca: { untilMs: madeAtMs - 1000 } }), /not valid at/],
    ] as any
    for (const [chain, cause] of chains)
      assert.match(
        (await both('verifyDocument', documentOf({}, chain), fingerprint(chain[0]))).refused,
        cause,
      )
    const zeroSigned = Buffer.concat([documentOf().subarray(0, -96), Buffer.alloc(96)])
    assert.match((await both('verifyDocument', zeroSigned, root)).refused, /does not verify/)
  })

  describeWithData("with AWS's own documents", () => {
    for (const name of [
      '2021-debug.cbor',
      '2022-signed-image.cbor',
      '2025-unsigned-image.b64',
      '2026-indefinite.b64',
    ]) {
      it(`verify ${name}`, async () => {
        const file = readData(`nitro/attestation-${name}`)
        const document = name.endsWith('b64') ? Buffer.from(String(file), 'base64') : file
        const { result } = await both('verifyDocument', document, inNode.awsNitroRoot)
        assert.equal(String(new Date(result.timestamp).getUTCFullYear()), name.slice(0, 4))
      })
    }
  })

  const client = (options) => `bsad.createClient(${JSON.stringify({ token: tokens.read, ...options })})`
  const failureOf = (code) =>
    page.evaluate(`(async () => ${code})().then(() => 'none', (e) => e.kind + ': ' + e.message)`)
  const allowing = (more = {}) => start({ rpc: { allowed_origins: [origin] }, ...more })

  it("call a node's method, and say why they cannot", async () => {
    const { url } = await allowing()
    assert.equal((await page.evaluate(`${client({ url })}.call('node.info')`)).network, 'regtest')
    const cases = [
      [{ url, token: 'x'.repeat(40) }, /token/],
      [{ url, maxReplyBytes: 50 }, /^unavailable: .* larger than 50 bytes/],
      [{ url, certificate: 'any' }, /^invalid: a browser takes no certificate/],
      [{ url: url.replace('//', '//me:secret@') }, /^invalid: a browser takes no user name or password/],
      [{ url: (await start()).url }, /^unavailable: .* rpc.allowed_origins/],
      [{ url: `${origin}/moved` }, /^unavailable: .* did not answer in JSON-RPC \(HTTP 0\)/],
      [{ url: `${origin}/drip`, timeoutMs: 200 }, /^unavailable: .* no answer within 0.2 s/],
    ] as const
    for (const [options, cause] of cases)
      assert.match(await failureOf(`${client(options)}.call('node.info')`), cause)
  })

  const subscribe = (options) =>
    page.evaluate(`${client(options)}.subscribe({ onInterrupt: (cause) => breaks.push(cause.message) })
      .then((subscription) => { window.events = subscription; window.breaks = [] })`)
  const take = (count) =>
    page.evaluate(`(async () => {
      const heights = []
      while (heights.length < ${count}) heights.push((await events[Symbol.asyncIterator]().next()).value.data.height)
      return heights
    })()`)

  it('subscribe, across a restart of the node, and stop at a token that is refused', async () => {
    const node = await allowing({ port: await freePort() })
    const { url, directory, port } = node
    await subscribe({ url })
    await node.blocks(1, 2)
    assert.deepEqual(await take(2), [1, 2])
    await node.stop()
    const again = await allowing({ directory, port })
    await again.blocks(3)
    assert.deepEqual(await take(1), [3])
    await again.stop()
    await start({ directory, port, rpc: { allowed_origins: [origin], tokens: {} } })
    assert.equal(await page.evaluate('events[Symbol.asyncIterator]().next().catch((e) => e.code)'), -32001)
  })

  it('lose no event that they are too slow to read', async () => {
    const node = await allowing()
    const opened = page.waitForEvent('websocket')
    await subscribe({ url: node.url })
    const socket = await opened
    const heights = Array.from({ length: 1200 }, (_, index) => index + 1)
    await node.blocks(...heights)
    await waitFor('the socket to close', () => socket.isClosed())
    assert.deepEqual(await take(1200), heights)
    assert.match(await page.evaluate('events.close(), breaks.join()'), /faster than they were read/)
  })

  it('keep a quiet subscription alive with calls, which its reader never sees', async () => {
    const node = await allowing()
    const opened = page.waitForEvent('websocket')
    await subscribe({ url: node.url, timeoutMs: 2000 })
    await (await opened).waitForEvent('framereceived', ({ payload }) => payload.includes('"id":0'))
    await node.blocks(9)
    assert.deepEqual(await take(1), [9])
    await page.evaluate('events.close()')
  })
})
