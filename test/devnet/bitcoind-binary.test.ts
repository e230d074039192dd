import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { startBitcoind } from '../../devnet/bitcoind.ts'
import { archiveFor, findBitcoind, fromArchive } from '../../devnet/bitcoind-binary.ts'
import { sha256, toHex } from '../../protocol/bytes.ts'
import { scratch } from '../support/scratch.ts'

function writeProgram(folder, text) {
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, 'bitcoind'), `#!/bin/sh\n${text}\n`, { mode: 0o755 })
  return join(folder, 'bitcoind')
}

describe("the devnet's bitcoind", () => {
  let server
  let archive
  let own
  let downloads = 0
  before(async () => {
    // An archive with the official layout, whose program runs the real bitcoind of this machine.
    own = await findBitcoind()
    const folder = scratch()
    writeProgram(
      join(folder, 'bitcoin-29.0/bin'),
      `exec ${[own.command, ...own.args].map((word) => `'${word}'`).join(' ')} "$@"`,
    )
    const bytes = execFileSync('tar', ['-czf', '-', '-C', folder, 'bitcoin-29.0'])
    server = createServer((request, response) => {
      downloads++
      response.writeHead(request.url === '/core.tar.gz' ? 200 : 404, { connection: 'close' }).end(bytes)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    archive = { url: `http://127.0.0.1:${server.address().port}/core.tar.gz`, sha256: toHex(sha256(bytes)) }
  })
  after(() => once(server.close(), 'close'))

  it('comes from an archive once, even when several ask together', async () => {
    const cache = scratch()
    const binaries = await Promise.all([1, 2, 3].map(() => fromArchive(cache, archive)))
    assert.equal(readdirSync(cache).length, 1)
    const before = downloads
    assert.deepEqual(binaries, Array(3).fill(await fromArchive(cache, archive)))
    assert.equal(downloads, before)
    assert.ok(binaries[0].command.startsWith(cache))
  })

  it('does not come from an archive with another hash, or a missing one', async () => {
    const cache = scratch()
    await assert.rejects(
      fromArchive(cache, { ...archive, sha256: '00'.repeat(32) }),
      /does not have the pinned SHA-256/,
    )
    await assert.rejects(fromArchive(cache, { ...archive, url: `${archive.url}.gone` }), /gave HTTP 404/)
    assert.deepEqual(readdirSync(cache), [])
  })

  it('has an archive only where a hash is pinned', () => {
    assert.match(archiveFor('darwin', 'arm64').url, /bitcoin-29\.0-arm64-apple-darwin\.tar\.gz$/)
    assert.throws(() => archiveFor('win32', 'x64'), /no archive of Bitcoin Core is pinned for win32/)
  })

  it('is the one that BSAD_BITCOIND names, if that is recent enough', async () => {
    const saying = (banner) => ({ BSAD_BITCOIND: writeProgram(scratch(), `echo "${banner}"`) })
    const env = saying('Bitcoin Core version v28.1.0')
    assert.deepEqual(await findBitcoind(env), { command: env.BSAD_BITCOIND, args: [], knots: false })
    await assert.rejects(findBitcoind(saying('Bitcoin Core version v27.2.0')), /is not bitcoind 28 or later/)
    await assert.rejects(findBitcoind({ BSAD_BITCOIND: join(scratch(), 'none') }), /failed.*ENOENT/)
  })

  it('is the one on PATH, before any that is cached', async () => {
    const PATH = scratch()
    writeProgram(PATH, 'echo "Bitcoin Core daemon version v30.0.0 bitcoind"')
    assert.deepEqual(await findBitcoind({ PATH }), { command: 'bitcoind', args: [], knots: false })
  })

  it("is Debian's package, started through its own loader, where the one on PATH is too old", async function () {
    // Only where this machine has it cached, so that nothing is downloaded.
    if (!own.command.includes('bitcoin-knots')) this.skip()
    const PATH = scratch()
    writeProgram(PATH, 'echo "Bitcoin Core version v27.2.0"')
    const { command, args, knots } = await findBitcoind({ ...process.env, PATH })
    assert.match(command, /bsad\/bitcoin-knots-.*\/ld-linux/)
    assert.deepEqual([args[0], knots], ['--library-path', true])
  })

  it('says why it did not start', async () => {
    await assert.rejects(
      startBitcoind({ directory: scratch(), args: ['-nonsense'] }),
      /did not start.*-nonsense/,
    )
  })
})
