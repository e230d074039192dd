/** Everything that goes into an image, each with the hash that it must have. */
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { z } from 'zod'
import { sha256, toHex } from '../../protocol/bytes.ts'
import { InvalidInputError, messageOf } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Bundle } from './bundle.ts'
import { packRamdisk } from './cpio.ts'

const pinned = z.strictObject({ path: z.string().min(1), sha256: schema.hash })
/** An input's path and hash. */
export type Pinned = z.output<typeof pinned>

/** The file that `bsad enclave pin` writes. Paths may be edited freely: only the hashes decide what is built. */
export const inputsSchema = z.strictObject({
  version: z.literal(1),
  kernel: pinned,
  commandLine: pinned,
  init: pinned,
  nsm: pinned,
  node: pinned,
  socat: pinned,
  /** By their place in the image. */
  libraries: z.record(z.string().regex(/^lib(64)?\/\w[\w.+-]*$/, 'must be a file in lib/ or lib64/'), pinned),
  /** The hash of bsad's own bundled program, and so of every package in it. */
  program: schema.hash,
  /** The {@link trialMark} of the Node that `pin` tried. The first release tried none. */
  tried: schema.hash.optional(),
})
/** See {@link inputsSchema}. */
export type Inputs = z.output<typeof inputsSchema>

function read(path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (cause) {
    throw new InvalidInputError(`cannot read ${path}: ${messageOf(cause)}`, { cause })
  }
}

/** Reads an input, whose path is relative to `folder`, and refuses it unless it has its hash. */
export function readPinned(input: Pinned, folder: string): Buffer {
  const path = resolve(folder, input.path)
  const data = read(path)
  const found = toHex(sha256(data))
  if (found !== input.sha256) {
    throw new InvalidInputError(`${path} has the SHA-256 ${found}, and ${input.sha256} is pinned`)
  }
  return data
}

/** One hash over all of a program's files and their names. */
export function programHash(bundle: Bundle): Hex {
  return toHex(sha256(packRamdisk(bundle.files)))
}

/** Stands for a Node that has passed the trial. It is not that Node's own hash, which an edit would replace too. */
export const trialMark = ({ node }: Inputs): Hex => toHex(sha256(Buffer.from(`tried ${node.sha256}`)))

const pin = (path: string): Pinned => ({ path: resolve(path), sha256: toHex(sha256(read(path))) })

/** What the dynamic loader would load for a binary, by place in the image. A static one needs nothing. */
function librariesOf(binary: string): [place: string, path: string][] {
  let listing: string
  try {
    listing = execFileSync('ldd', [resolve(binary)], {
      encoding: 'utf8',
      stdio: 'pipe',
      env: { PATH: process.env.PATH },
    })
  } catch (cause) {
    const { stdout, stderr } = cause as { stdout?: string; stderr?: string }
    if (/not a dynamic executable/.test(`${stdout}${stderr}`)) return []
    throw new InvalidInputError(`cannot list the libraries of ${binary}: ${messageOf(cause)}`, { cause })
  }
  return listing.split('\n').flatMap((line): [string, string][] => {
    const missing = /^\s*(\S+) => not found/.exec(line)?.[1]
    if (missing) throw new InvalidInputError(`${binary} needs ${missing}, which is not installed`)
    const [, name, path] = /^\s*(?:(\S+) => )?(\/.*) \(0x/.exec(line) ?? []
    if (path === undefined) return []
    // The loader itself is listed by the path at which the binary asks for it.
    return [[name && !name.startsWith('/') ? `lib/${name}` : (name ?? path).slice(1), path]]
  })
}

/** Hashes the inputs as they are on this machine. `blobs` is the folder of AWS's `nitro-cli` that holds its kernel. */
export function pinInputs(from: { blobs: string; node: string; socat: string; bundle: Bundle }): Inputs {
  const files = {
    kernel: pin(join(from.blobs, 'bzImage')),
    commandLine: pin(join(from.blobs, 'cmdline')),
    init: pin(join(from.blobs, 'init')),
    nsm: pin(join(from.blobs, 'nsm.ko')),
    node: pin(from.node),
    socat: pin(from.socat),
  }
  // Without it the image would build, and end at each boot with nothing on any console.
  if (!/vsock-listen/i.test(read(from.socat).toString('latin1')))
    throw new InvalidInputError(`${from.socat} has no vsock: use socat 1.7.4 or later`)
  const addons = from.bundle.files.flatMap(({ origin }) => (origin?.endsWith('.node') ? [origin] : []))
  const libraries = [...new Map([from.node, from.socat, ...addons].flatMap(librariesOf))]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([place, path]) => [place, pin(path)])
  return schema.parse(
    inputsSchema,
    { version: 1, ...files, libraries: Object.fromEntries(libraries), program: programHash(from.bundle) },
    'cannot pin the inputs',
  )
}
