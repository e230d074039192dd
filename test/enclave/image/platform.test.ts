import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { builtFile } from '../../../config/package-root.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { parentRoutes, startBridge } from '../../../enclave/platform/bridge.ts'
import { needs, startMockNsm } from '../../support/image.ts'
import { scratch } from '../../support/scratch.ts'

const run = promisify(execFile)

describe('the NSM ioctl', () => {
  it('carries requests and responses up to their limits, and names each failure', async function () {
    needs(this, 'gcc')
    const folder = scratch()
    const device = join(folder, 'nsm')
    writeFileSync(device, '')
    // Three times the request, backwards; 0xee asks for an I/O error.
    const mock = await startMockNsm(folder, (request) =>
      request[0] === 0xee ? '' : Buffer.concat([request, request, request]).reverse(),
    )
    const script = `
      const { openDevice } = await import(process.argv[1])
      const attempt = (task) => { try { return task().toString('hex') } catch (error) { return error.message } }
      const ask = openDevice(process.argv[2])
      const requests = [Buffer.of(1, 2), Buffer.alloc(4096, 7), Buffer.alloc(4097), Buffer.of(0xee), Buffer.of(9)]
      const results = requests.map((request) => { gc(); return attempt(() => ask(request)) })
      console.log(JSON.stringify([...results, attempt(() => openDevice(process.argv[2] + '-absent'))]))`
    const args = [
      '--expose-gc',
      '--input-type=module',
      '-e',
      script,
      builtFile('enclave/platform/device.js'),
      device,
    ]
    const { stdout } = await run(process.execPath, args, {
      env: { LD_PRELOAD: mock.library, MOCK_NSM: mock.socket },
    }).finally(mock.stop)
    const [small, largest, oversized, failed, after, absent] = JSON.parse(stdout)
    assert.equal(small, '020102010201')
    assert.equal(largest, '07'.repeat(12_288))
    assert.match(oversized, /limited to 4096 bytes/)
    assert.match(failed, /failed with EIO/)
    assert.equal(after, '090909')
    assert.match(absent, /cannot open .*nsm-absent, so this is no Nitro enclave/)
  })
})

// No test opens a vsock: socat is either given a Unix socket for that end, or is a script that only notes its arguments.
describe('bridges', () => {
  it('carry concurrent connections from a private socket, and end them on stop', async function () {
    needs(this, 'socat')
    const [near, far] = ['near', 'far'].map((name) => join(scratch(), name))
    const echo = createServer((peer) => peer.on('error', () => {}).pipe(peer)).listen(far)
    const { listen } = parentRoutes({ cid: 16, socket: near, kmsHost: '' }).host
    const bridge = startBridge('socat', { listen, connect: `UNIX-CONNECT:${far}` })
    try {
      const open = () => {
        const socket = connect(near)
        return once(socket, 'connect').then(() => socket)
      }
      const sockets = [await waitFor('the bridge', open), await open()]
      assert.equal(statSync(near).mode & 0o077, 0)
      const replies = sockets.map((socket) => once(socket, 'data'))
      for (const [index, socket] of sockets.entries()) socket.write(`n${index}`)
      assert.deepEqual((await Promise.all(replies)).map(String), ['n0', 'n1'])
      await Promise.all([bridge.stop(), ...sockets.map((socket) => once(socket, 'close'))])
    } finally {
      await bridge.stop()
      echo.close()
    }
  })

  describe('bsad enclave proxy', () => {
    function setUp(body = 'exec sleep 600') {
      const folder = scratch()
      const [socat, log, socket] = ['socat', 'log', 'enclave.sock'].map((name) => join(folder, name))
      writeFileSync(socat, `#!/bin/sh\necho "$$ $*" >> '${log}'\n${body}\n`, { mode: 0o755 })
      const args = (changes = {}) => [
        ...[builtFile('cli/main.js'), 'enclave', 'proxy', '--socat', socat],
        ...Object.entries({ '--cid': '16', '--region': ' EU-West-1', '--socket': socket, ...changes }).flat(),
      ]
      const started = () => (existsSync(log) ? readFileSync(log, 'utf8').trim().split('\n') : [])
      return { folder, socket, args, started }
    }

    it("leads to the enclave and to its region's KMS alone, and leaves nothing running", async () => {
      const { socket, args, started } = setUp()
      const proxy = spawn(process.execPath, args(), { stdio: 'ignore' })
      const exit = once(proxy, 'exit')
      await waitFor('both bridges', () => started().length === 2).finally(() => proxy.kill())
      assert.deepEqual(await exit, [0, null])
      assert.deepEqual(
        started()
          .map((line) => line.replace(/^\d+ /, ''))
          .sort(),
        [
          `UNIX-LISTEN:${socket},fork,max-children=32,umask=077 VSOCK-CONNECT:16:5000`,
          'VSOCK-LISTEN:8000,fork,max-children=32,reuseaddr TCP:kms.eu-west-1.amazonaws.com:443',
        ],
      )
      for (const line of started()) assert.throws(() => process.kill(Number.parseInt(line, 10), 0), /ESRCH/)
    })

    it('ends with the cause when a bridge does', async () => {
      await assert.rejects(run(process.execPath, setUp('exit 3').args()), /socat on .* ended with code 3/)
    })

    it('starts nothing on bad options, and removes no file', async () => {
      const { folder, socket, args, started } = setUp()
      const refuses = (changes, cause) => assert.rejects(run(process.execPath, args(changes)), cause)
      await refuses({ '--region': 'nowhere-1' }, /--region: /)
      await refuses({ '--cid': 'x' }, /--cid: /)
      await refuses({ '--socket': join(folder, 'a,b') }, /must be an absolute path of/)
      await refuses({ '--socket': join(folder, 'socat') }, /exists, and is not a socket/)
      const other = createServer((peer) => peer.destroy()).listen(socket)
      await refuses({}, /is in use/).finally(() => other.close())
      assert.deepEqual(started(), [])
    })
  })
})
