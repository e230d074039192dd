import { gunzipSync } from 'node:zlib'
import { InvalidInputError } from '../../protocol/errors.ts'
import { command, environment, paths } from '../platform/layout.ts'
import type { Bundle } from './bundle.ts'
import { compress } from './compress.ts'
import { fileIn, packRamdisk, type RamdiskEntry } from './cpio.ts'
import { encodeImage, type Image } from './eif.ts'
import { type Inputs, type Pinned, programHash, readPinned } from './inputs.ts'
import { type ImageSigner, signImage } from './signature.ts'

/** What an image is made from, but for its configuration. */
export interface Sources {
  inputs: Inputs
  /** What the inputs' relative paths start from. */
  folder: string
  bundle: Bundle
}

/** AWS's init stops without the first five. `tmp` sorts after every file, so a ramdisk that was cut short does not boot. */
const folders = ['dev', 'proc', 'run', 'sys', 'tmp', 'var']

/** AWS's init reads `cmd` and `env` as one item a line. */
const lines = (items: readonly string[]): Buffer => Buffer.from(items.map((item) => `${item}\n`).join(''))

const binary = (path: string, input: Pinned, folder: string): RamdiskEntry => ({
  path,
  data: readPinned(input, folder),
  executable: true,
})

/** The files that the program sees, by their absolute paths, but for its configuration. */
export function rootfsOf({ inputs, folder, bundle }: Sources): RamdiskEntry[] {
  const program = programHash(bundle)
  if (program !== inputs.program) {
    throw new InvalidInputError(
      `the enclave's program has the SHA-256 ${program}, and ${inputs.program} is pinned: this is another release of bsad, or its packages are not those of its lock file`,
    )
  }
  return [
    ...folders.map((name) => ({ path: `/${name}` })),
    binary(paths.node, inputs.node, folder),
    binary(paths.socat, inputs.socat, folder),
    ...Object.entries(inputs.libraries).map(([place, input]) => binary(`/${place}`, input, folder)),
    ...bundle.files.map(({ path, data }) => ({ path: `${paths.program}/${path}`, data })),
  ]
}

/** Builds an image. The same hashes, configuration (JSON text) and signer give the same bytes anywhere. */
export function buildImage(from: Sources & { config: string; signer?: ImageSigner }): Image {
  const { inputs, folder, signer } = from
  const rootfs = [...rootfsOf(from), { path: paths.config, data: Buffer.from(from.config) }]
  const parts = {
    kernel: readPinned(inputs.kernel, folder),
    commandLine: Buffer.from(readPinned(inputs.commandLine, folder).toString().trim()),
    // Not compressed, so that PCR1 depends on AWS's four files alone.
    bootstrap: packRamdisk([
      { path: 'dev' },
      binary('init', inputs.init, folder),
      { path: 'nsm.ko', data: readPinned(inputs.nsm, folder) },
    ]),
    // PCR0 lets a host move the borders between sections. Inside one gzip stream it finds no command line or archive to move them to.
    application: compress(
      packRamdisk([
        { path: 'cmd', data: lines(command) },
        { path: 'env', data: lines(environment) },
        ...rootfs.map((entry) => ({ ...entry, path: `rootfs${entry.path}` })),
      ]),
    ),
  }
  return encodeImage(parts, signer && ((pcr0) => signImage(signer, pcr0)))
}

/** The configuration that an image was built with. */
export function configIn({ parts }: Image): unknown {
  try {
    const archive = gunzipSync(parts.application, { maxOutputLength: 2 ** 30 })
    return JSON.parse(String(fileIn(archive, `rootfs${paths.config}`)))
  } catch (cause) {
    throw new InvalidInputError('the image holds no configuration: build it with this release', { cause })
  }
}
