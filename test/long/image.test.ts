/**
 * An AO's whole life, from an image that the commands built, under chroot with the image's own environment.
 * The machine is all that is mocked: the NSM driver, and vsock under the real socat.
 */
import assert from 'node:assert/strict'
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import * as secp from 'tiny-secp256k1'
import { builtFile } from '../../config/package-root.ts'
import { createModule } from '../../devnet/nitro/module.ts'
import { waitFor } from '../../devnet/wait.ts'
import { decodeImage } from '../../enclave/image/read-eif.ts'
import { confined } from '../../enclave/image/trial.ts'
import { fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { verifyStatement } from '../../protocol/enclave/attested.ts'
import { callEnclave } from '../../protocol/enclave/call.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { challengeOf, depositsIn, rebalanceOf, settle } from '../support/disputes.ts'
import { day, nowSeconds, refuses, startWorld } from '../support/enclave.ts'
import {
  enclaveCommand,
  makeSigner,
  needsImageTools,
  startMockNsm,
  unpackImage,
  writeBlobs,
} from '../support/image.ts'
import { importReleased } from '../support/release.ts'
import { scratch } from '../support/scratch.ts'

describe('the built image', function () {
  this.timeout(400_000)
  const folder = scratch()
  const at = (...path) => join(folder, ...path)
  const stops: (() => unknown)[] = []
  let world, signer, shipped, swapped, identity

  /** Pins, builds and unpacks with the bsad at `main`. */
  async function build(name, main) {
    const bsad = async (...args) => JSON.parse((await enclaveCommand(folder, args, main)).stdout)
    const inputs = await bsad('pin', '--blobs', 'blobs')
    inputs.libraries['lib/socat'] = inputs.socat
    inputs.socat = { path: 'mock-vsock', sha256: toHex(sha256(readFileSync(at('mock-vsock')))) }
    writeFileSync(at('inputs.json'), JSON.stringify(inputs))
    const pcrs = await bsad(
      ...[
        'build',
        '--inputs',
        'inputs.json',
        '--image-config',
        'image.json',
        '--out',
        `${name}.eif`,
        '--json',
      ],
      ...['--certificate', signer.certificate, '--key-file', signer.key],
    )
    unpackImage(readFileSync(at(`${name}.eif`)), at(name))
    await world.contracts.govern(
      governanceCalls.setVersion(world.contracts.registry, {
        pcr0: pcrs.pcr0,
        expiry: nowSeconds() + 90 * day,
      }),
    )
    return { pcrs, ramdisk: at(name), rootfs: at(name, 'rootfs') }
  }

  /** A copy of bsad that differs in its roots alone. */
  function withSimulatedRoots() {
    for (const name of ['package.json', 'dist'])
      cpSync(builtFile(`../${name}`), at('copy', name), { recursive: true })
    symlinkSync(builtFile('../node_modules'), at('copy/node_modules'))
    const roots = { nitro: world.nitro.root, kms: [world.nitro.kms.ca] }
    writeFileSync(
      at('copy/dist/enclave/aws-roots.js'),
      `export const awsRoots = () => (${JSON.stringify(roots)})`,
    )
    return at('copy/dist/cli/main.js')
  }

  /** Starts `cmd` with `env`, as AWS's init does. */
  function start({ ramdisk, rootfs }) {
    const lines = (name) => readFileSync(join(ramdisk, name), 'utf8').trim().split('\n')
    const [program, ...args] = confined(rootfs, lines('env'), lines('cmd'))
    const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'] })
    let log = ''
    child.stderr.on('data', (text) => (log += text))
    const closed = once(child, 'close').then(([code]) => ({ code, log }))
    const stop = () => {
      child.kill('SIGKILL')
      return closed
    }
    stops.push(stop)
    return { child, closed, stop }
  }

  function plugIn({ rootfs }, entropy) {
    const source = join(rootfs, 'sys/class/misc/hw_random/rng_current')
    mkdirSync(dirname(source), { recursive: true })
    writeFileSync(source, `${entropy}\n`)
    for (const name of ['nsm', 'null']) writeFileSync(join(rootfs, 'dev', name), '')
  }

  /** Gives an image its Nitro module, and its parent's way to KMS. */
  async function equip(image) {
    const { rootfs, pcrs } = image
    plugIn(image, 'nsm-hwrng')
    const module = createModule({
      root: world.nitro.authority,
      pcrs: { 0: pcrs.pcr0, 1: pcrs.pcr1, 2: pcrs.pcr2, 8: pcrs.pcr8 },
    })
    stops.push((await startMockNsm(join(rootfs, 'dev'), module)).stop)
    // By the loader's file, so that the environment stays the image's own.
    mkdirSync(join(rootfs, 'etc'))
    writeFileSync(join(rootfs, 'etc/ld.so.preload'), '/dev/mock-nsm.so\n')
    const parent = createServer((near) => {
      const far = connect(world.nitro.kms.port, '127.0.0.1')
      near
        .on('error', () => far.destroy())
        .pipe(far)
        .on('error', () => near.destroy())
        .pipe(near)
    })
    await once(parent.listen(join(rootfs, 'dev/vsock-8000')), 'listening')
    stops.push(() => parent.close())
  }

  /** A new enclave, with nothing left of the last, whose light client runs. */
  async function boot(image) {
    const sockets = ['dev/vsock-5000', 'run/kms.sock', 'run/host.sock'].map((path) =>
      join(image.rootfs, path),
    )
    for (const socket of sockets) rmSync(socket, { force: true })
    const { child, closed, stop } = start(image)
    const ended = () => child.exitCode !== null || child.signalCode !== null
    await waitFor('the boot', () => ended() || sockets.every((socket) => existsSync(socket)))
    if (ended()) assert.fail((await closed).log)
    const call = (method, params): Promise<any> =>
      callEnclave(connect(sockets[0]), method, params, world.source)
    const status = async () => {
      const { attestation } = await call('status', { nonce: '01' })
      return verifyStatement('status', attestation, { ...world.trust, pcr8: image.pcrs.pcr8 })
    }
    await call('checkpoint', { signed: await world.signed() })
    return { call, status, stop }
  }

  before(async function () {
    needsImageTools(this)
    world = await startWorld()
    stops.push(world.stop)
    writeBlobs(folder)
    signer = makeSigner(folder)
    execFileSync('gcc', [
      '-o',
      at('mock-vsock'),
      fileURLToPath(new URL('../enclave/image/mock-vsock.c', import.meta.url)),
    ])
    writeFileSync(at('image.json'), JSON.stringify(world.config))
    shipped = await build('shipped', builtFile('cli/main.js'))
    swapped = await build('swapped', withSimulatedRoots())
    await world.ethereum.finalize()
  })
  after(async () => {
    for (const stop of stops.toReversed()) await stop()
  })

  it('has another PCR0 with the simulated roots, and differs in its program alone', () => {
    assert.notEqual(swapped.pcrs.pcr0, shipped.pcrs.pcr0)
    assert.equal(swapped.pcrs.pcr1, shipped.pcrs.pcr1)
    assert.equal(
      spawnSync('diff', ['-rq', 'shipped', 'swapped'], {
        cwd: folder,
        encoding: 'utf8',
        env: { PATH: process.env.PATH },
      }).stdout,
      'Files shipped/rootfs/app/main.mjs and swapped/rootfs/app/main.mjs differ\n',
    )
  })

  it('is laid out, signed and measured as the first release does it, so that its images are read too', async () => {
    const [{ encodeImage }, { readSigner }] = [
      await importReleased('enclave/image/eif.js'),
      await importReleased('enclave/image/signature.js'),
    ]
    const pem = {
      key: readFileSync(signer.key, 'utf8'),
      certificate: readFileSync(signer.certificate, 'utf8'),
    }
    const { parts, pcrs, file } = decodeImage(readFileSync(at('shipped.eif')), 'shipped.eif')
    const released = encodeImage(
      { ...parts, commandLine: String(parts.commandLine) },
      readSigner(pem, nowSeconds()),
    )
    assert.deepEqual([released.pcrs, pcrs], [shipped.pcrs, shipped.pcrs])
    assert.ok(released.file.equals(file))
  })

  it('fails closed with no Nitro module, or with entropy from elsewhere', async () => {
    const bare = await start(shipped).closed
    assert.match(bare.log, /^bsad enclave: cannot open \/dev\/nsm, so this is no Nitro enclave/)
    plugIn(shipped, 'virtio_rng.0')
    const unseeded = await start(shipped).closed
    assert.match(unseeded.log, /entropy comes from virtio_rng.0, not from nsm-hwrng/)
    assert.deepEqual([bare.code, unseeded.code], [1, 1])
  })

  it("as shipped, gets as far as TLS, and takes no KMS but Amazon's", async () => {
    await equip(shipped)
    const enclave = await boot(shipped)
    await refuses(enclave.call('init', world.nitro.aws), /certificate/)
    assert.equal(world.nitro.kms.keys.size, 0)
    await enclave.stop()
  })

  it('makes a key', async () => {
    await equip(swapped)
    const enclave = await boot(swapped)
    identity = await enclave.call('init', world.nitro.aws)
    const { key, pcr0 } = await enclave.status()
    assert.deepEqual([key, pcr0, world.nitro.kms.keys.size], [identity.key, swapped.pcrs.pcr0, 1])
    await enclave.stop()
  })

  it('restores it after a restart, and decides both disputes both ways', async () => {
    const enclave = await boot(swapped)
    assert.equal((await enclave.status()).key, null)
    await enclave.call('restore', { identity, credentials: world.nitro.aws.credentials })
    const deposit = async (status) => (await depositsIn(world, status, [identity.key]))[0]
    const [burned, active, seized] = [
      await deposit('Withdrawn'),
      await deposit('Active'),
      await deposit('SpentOnRebalance'),
    ]
    await world.syncTo(enclave)
    const decisions = await settle(world, enclave, [
      challengeOf(burned),
      rebalanceOf(active),
      challengeOf(active),
      rebalanceOf(seized),
    ])
    assert.deepEqual(
      decisions.map(({ outcome }) => outcome),
      ['signed', 'signed', 'upheld', 'upheld'],
    )
    for (const [index, spend] of [
      burned.spend('resolveChallenge'),
      active.spend('resolveRebalance'),
    ].entries())
      assert.ok(
        secp.verifySchnorr(
          fromHex(spend.sighash),
          fromHex(identity.key),
          fromHex(decisions[index].signature),
        ),
      )
  })
})
