import assert from 'node:assert/strict'
import { execFile, execFileSync, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'
import { readSigner, signImage } from '../../enclave/image/signature.ts'
import { chrootPrefix } from '../../enclave/image/trial.ts'

/** Whether a program is installed. */
const installed = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0

/** Skips the test or suite, saying why, unless this is x86-64 Linux and has the programs. */
export function needs(context, ...programs) {
  const missing = programs.filter((program) => !installed(program))
  if (process.platform !== 'linux' || process.arch !== 'x64') missing.push('x86-64 Linux')
  if (missing.length === 0) return
  console.error(`    skipped, for want of ${missing.join(' and ')}`)
  context.skip()
}

/** Reads an EIF the way AWS's tools do, by walking its sections, and holds the header's table against that. */
export function sectionsOf(file) {
  const sections: { type: number; data: Buffer }[] = []
  for (let at = 548; at < file.length; ) {
    const size = Number(file.readBigUInt64BE(at + 4))
    assert.equal(Number(file.readBigUInt64BE(28 + sections.length * 8)), at)
    assert.equal(Number(file.readBigUInt64BE(284 + sections.length * 8)), size)
    sections.push({ type: file.readUInt16BE(at), data: file.subarray(at + 12, at + 12 + size) })
    at += 12 + size
  }
  assert.equal(file.readUInt16BE(26), sections.length)
  return sections
}

/** Makes a release certificate and its key, as the manual says to. */
export function makeSigner(folder, { name = 'release', days = 36_500, curve = 'secp384r1' } = {}) {
  const [key, certificate] = [join(folder, `${name}.key`), join(folder, `${name}.crt`)]
  const options = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:${curve} -sha384 -nodes -subj /CN=test -days ${days}`
  execFileSync('openssl', [...options.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' })
  return { key, certificate }
}

/** Builds the stand-in for the NSM driver into `folder`, and serves it there. An empty answer is an I/O error. */
export async function startMockNsm(folder, answer) {
  const [library, socket] = [join(folder, 'mock-nsm.so'), join(folder, 'nsm.sock')]
  const source = fileURLToPath(new URL('../enclave/image/mock-nsm.c', import.meta.url))
  execFileSync('gcc', ['-shared', '-fPIC', '-o', library, source])
  const server = createServer({ allowHalfOpen: true }, (peer) => {
    const chunks: Buffer[] = []
    peer.on('data', (chunk) => chunks.push(chunk))
    peer.on('end', async () => peer.end(await answer(Buffer.concat(chunks))))
    peer.on('error', () => {})
  })
  await once(server.listen(socket), 'listening')
  return { library, socket, stop: () => once(server.close(), 'close') }
}

/** As `needs`, for all that building and starting an image takes. */
export function needsImageTools(context) {
  needs(context, 'ldd', 'openssl', 'gcc', 'cpio', 'gzip', 'socat')
  if (!chrootPrefix()) needs(context, 'the right to chroot')
}

/** A new release certificate's way to sign, for `encodeImage`. */
export function newSigning(folder) {
  const { key, certificate } = makeSigner(folder)
  const pem = { key: readFileSync(key, 'utf8'), certificate: readFileSync(certificate, 'utf8') }
  return (pcr0) => signImage(readSigner(pem, Date.now() / 1000), pcr0)
}

/** Runs `bsad enclave` in a folder. */
export const enclaveCommand = (cwd, args, main = builtFile('cli/main.js')) =>
  promisify(execFile)(process.execPath, [main, 'enclave', ...args], { cwd })

/** Writes stand-ins for AWS's four files into `blobs` under a folder. A build only packs them. */
export function writeBlobs(folder) {
  mkdirSync(join(folder, 'blobs'))
  for (const name of ['bzImage', 'cmdline', 'init', 'nsm.ko'])
    writeFileSync(join(folder, 'blobs', name), `${name}\n`)
}

/** Unpacks an image's ramdisks into a new folder, with GNU's gzip and cpio. */
export function unpackImage(file, folder) {
  mkdirSync(folder)
  const [bootstrap, application] = sectionsOf(file).filter(({ type }) => type === 3)
  execFileSync('cpio', ['-i', '--quiet'], { cwd: folder, input: bootstrap.data })
  execFileSync('bash', ['-c', 'set -o pipefail; gzip -d | cpio -i --quiet'], {
    cwd: folder,
    input: application.data,
  })
}
