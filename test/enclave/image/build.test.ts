import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { cpSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { builtFile } from '../../../config/package-root.ts'
import { buildImage, rootfsOf } from '../../../enclave/image/build.ts'
import { bundleProgram } from '../../../enclave/image/bundle.ts'
import { inputsSchema, pinInputs } from '../../../enclave/image/inputs.ts'
import { tryRootfs } from '../../../enclave/image/trial.ts'
import {
  enclaveCommand,
  makeSigner,
  needsImageTools,
  sectionsOf,
  unpackImage,
  writeBlobs,
} from '../../support/image.ts'
import { scratch } from '../../support/scratch.ts'

const registry = `0x${'ab'.repeat(20)}`
const signers = [`0x${'11'.repeat(20)}`, `0x${'22'.repeat(20)}`]
const root = dirname(builtFile('.'))

describe('bsad enclave build', function () {
  this.timeout(300_000)
  const folder = scratch()
  const at = (...path) => join(folder, ...path)
  let bundle, inputs, signer, pcrs, image, said

  const bsad = (args, { cwd = folder, main = undefined as any } = {}) =>
    enclaveCommand(cwd, args, main).then(({ stdout }) => stdout)
  const signed = () => ['--certificate', signer.certificate, '--key-file', signer.key]
  const files = (list = 'inputs.json') => ['build', '--inputs', list, '--image-config', 'image.json']

  before(async function () {
    needsImageTools(this)
    writeBlobs(folder)
    signer = makeSigner(folder)
    bundle = await bundleProgram(builtFile('enclave/main.js'))
    inputs = JSON.parse(await bsad(['pin', '--blobs', 'blobs']))
    writeFileSync(at('inputs.json'), JSON.stringify(inputs))
    writeFileSync(
      at('image.json'),
      JSON.stringify({ version: 1, chain: 'hoodi', registry, checkpointSigners: signers }),
    )
    said = await enclaveCommand(folder, [...files(), '--out', 'a.eif', '--json', ...signed()])
    pcrs = JSON.parse(said.stdout)
    image = readFileSync(at('a.eif'))
  })

  it('gives the same bytes from a package installed in another folder', async () => {
    const other = scratch()
    const installed = join(other, 'node_modules/bsad')
    cpSync(join(root, 'package.json'), join(installed, 'package.json'))
    cpSync(builtFile('.'), join(installed, 'dist'), { recursive: true })
    // Real copies, beside the package as npm hoists them, of all that the image and the command load.
    const modules = realpathSync(join(root, 'node_modules'))
    const used = [...bundle.sources, ...bundle.files.map(({ origin }) => origin ?? '')]
      .filter((path) => path.startsWith(modules))
      .map((path) => /^(@[^/]+\/)?[^/]+/.exec(relative(modules, path))![0])
    for (const name of new Set([...used, 'commander', 'fflate', 'esbuild', '@esbuild'])) {
      cpSync(join(modules, name), join(other, 'node_modules', name), {
        recursive: true,
        filter: (path) => !/\.(map|[cm]?ts)$/.test(path),
      })
    }
    cpSync(at('blobs'), join(other, 'aws'), { recursive: true })
    const moved = { ...inputs, kernel: { ...inputs.kernel, path: 'aws/bzImage' } }
    writeFileSync(join(other, 'inputs.json'), JSON.stringify(moved))
    const config = {
      checkpointSigners: signers.toReversed(),
      registry: registry.toUpperCase(),
      chain: 'Hoodi',
      version: 1,
    }
    writeFileSync(join(other, 'image.json'), `\uFEFF${JSON.stringify(config, null, 4)}\r\n`, 'utf16le')

    const main = join(installed, 'dist/cli/main.js')
    const printed = await bsad([...files(), '--out', 'b.eif', ...signed()], { cwd: other, main })
    assert.equal(printed, `PCR0 ${pcrs.pcr0}\nPCR1 ${pcrs.pcr1}\nPCR2 ${pcrs.pcr2}\nPCR8 ${pcrs.pcr8}\n`)
    assert.ok(readFileSync(join(other, 'b.eif')).equals(image))
  })

  it('refuses an input or a program that is not the pinned one, and writes nothing', async () => {
    const swapped = { ...inputs, nsm: { ...inputs.nsm, path: 'blobs/init' } }
    writeFileSync(at('changed.json'), JSON.stringify(swapped))
    await assert.rejects(
      bsad([...files('changed.json'), '--out', 'c.eif']),
      /blobs\/init has the SHA-256 .* is pinned/,
    )
    assert.throws(
      () => buildImage({ inputs: { ...inputs, program: '00'.repeat(32) }, folder, bundle, config: '{}' }),
      /program has the SHA-256/,
    )
    assert.throws(
      () => inputsSchema.parse({ ...inputs, libraries: { 'lib/../app/x': inputs.nsm } }),
      /libraries/,
    )
    assert.deepEqual(
      readdirSync(folder).filter((name) => name.startsWith('c.eif')),
      [],
    )
  })

  it('warns of an image that believes any one signer', () => {
    assert.match(said.stderr, /^warning: this image believes any one checkpoint signer.*\nwrote a.eif\n$/)
  })

  it('pins no socat that lacks vsock', () => {
    const from = { blobs: at('blobs'), node: process.execPath, socat: at('blobs/init'), bundle }
    assert.throws(() => pinInputs(from), /has no vsock/)
  })

  it('pins no Node that works here and cannot start inside the image', async () => {
    // As Debian's does, this one loads a part of itself from a file that no loader knows of.
    writeFileSync(at('builtin.js'), '')
    const sources = {
      external: `if (access("${at('builtin.js')}", R_OK)) { fputs("Cannot load externalized builtin", stderr); abort(); }`,
      silent: '',
    }
    for (const [name, body] of Object.entries(sources)) {
      const input = `#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>\nint main() { ${body} }`
      execFileSync('gcc', ['-x', 'c', '-o', at(name), '-'], { input })
      execFileSync(at(name))
    }
    const refuses = (node, stderr) =>
      assert.rejects(bsad(['pin', '--blobs', 'blobs', '--node', node]), { stdout: '', stderr })
    await refuses(
      'external',
      /external cannot run the enclave .*Cannot load externalized builtin.*nodejs.org/,
    )
    await refuses('silent', /silent cannot run the enclave .*code 0, and said nothing/)
  })

  it('builds with no Node that was put into the list by hand, hash and all', async () => {
    const edited = JSON.stringify({ ...inputs, node: { ...inputs.node, path: inputs.init.path } })
    writeFileSync(at('edited.json'), edited.replaceAll(inputs.node.sha256, inputs.init.sha256))
    await assert.rejects(
      bsad([...files('edited.json'), '--out', 'c.eif']),
      /another Node than the one that was tried/,
    )
  })

  it('finds a missing library in its trial', () => {
    const rootfs = rootfsOf({ inputs, folder, bundle }).filter(({ path }) => !path.includes('libstdc++'))
    assert.throws(() => tryRootfs(rootfs, 'node'), /libstdc\+\+/)
  })

  it("has what AWS's init expects, with a folder that it needs after every file", () => {
    unpackImage(image, at('ramdisk'))
    assert.deepEqual(readdirSync(at('ramdisk')), ['cmd', 'dev', 'env', 'init', 'nsm.ko', 'rootfs'])
    for (const name of ['dev', 'proc', 'run', 'sys', 'tmp'])
      assert.deepEqual(readdirSync(at('ramdisk/rootfs', name)), [])
    const { data } = sectionsOf(image)[4]
    const names = execFileSync('sh', ['-c', 'gzip -d | cpio -t --quiet'], { input: data, encoding: 'utf8' })
    assert.ok(names.endsWith('\nrootfs/tmp\nrootfs/var\n'))
    for (const plain of ['070701000', 'TRAILER!!!', registry]) assert.ok(!data.includes(plain), plain)
  })

  it('bundles nothing of bsad but the enclave and the protocol', () => {
    const own = bundle.sources
      .filter((path) => !path.includes('/node_modules/'))
      .map((path) => relative(builtFile('.'), path))
    assert.ok(own.includes('enclave/arbitration.js'))
    assert.deepEqual(
      own.filter((path) => !/^(enclave\/(?!image\/)|protocol\/)/.test(path)),
      [],
    )
  })
})
