/** Version 4 of AWS's Enclave Image File, for x86-64, laid out as AWS's own builder lays it out. */
import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { toHex } from '../../protocol/bytes.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Signature } from './signature.ts'

/** What the hypervisor will measure of an image. PCR8 is zero for an unsigned one. */
export interface Measurements {
  pcr0: Hex
  pcr1: Hex
  pcr2: Hex
  pcr8: Hex
}

/** The parts of an image. */
export interface ImageParts {
  kernel: Uint8Array
  commandLine: Uint8Array
  /** AWS's `init` and `nsm.ko`. */
  bootstrap: Uint8Array
  /** Everything else. */
  application: Uint8Array
}

/** An image, whole. */
export interface Image {
  file: Buffer
  parts: ImageParts
  signature?: Signature
  pcrs: Measurements
}

/** The sections of an image, in their order, each with its type. An unsigned image ends before the last. */
export const sectionOrder = [
  { name: 'kernel', type: 1 },
  { name: 'commandLine', type: 2 },
  { name: 'metadata', type: 5 },
  { name: 'bootstrap', type: 3 },
  { name: 'application', type: 3 },
  { name: 'signature', type: 4 },
] as const

/** Sizes, and the places of the header's fields. */
export const layout = {
  headerSize: 548,
  sectionHeaderSize: 12,
  countAt: 26,
  offsetsAt: 28,
  sizesAt: 28 + 32 * 8,
  crcAt: 544,
} as const
const { headerSize, sectionHeaderSize, countAt, offsetsAt, sizesAt, crcAt } = layout

/** Required and unmeasured. It is constant, so that the whole file is reproducible. */
const metadata = Buffer.from(
  JSON.stringify({
    ImageName: 'bsad-enclave',
    ImageVersion: '1',
    BuildMetadata: {
      BuildTime: '1970-01-01T00:00:00+00:00',
      BuildTool: 'bsad',
      BuildToolVersion: '1',
      OperatingSystem: 'Linux',
      KernelVersion: 'Unknown',
    },
    DockerInfo: {},
    CustomMetadata: {},
  }),
)

/** A register that starts at zero and is extended once, with the hash of the parts. */
function measure(...parts: Uint8Array[]): Buffer {
  const content = parts.reduce((hash, part) => hash.update(part), createHash('sha384')).digest()
  return createHash('sha384').update(Buffer.alloc(48)).update(content).digest()
}

function assemble(sections: { type: number; data: Uint8Array }[]): Buffer {
  const header = Buffer.alloc(headerSize)
  header.write('.eif')
  header.writeUInt16BE(4, 4)
  // Default memory and CPUs; `nitro-cli run-enclave` sets the real ones.
  header.writeBigUInt64BE(1n << 30n, 8)
  header.writeBigUInt64BE(2n, 16)
  header.writeUInt16BE(sections.length, countAt)
  let offset = headerSize
  const body = sections.flatMap(({ type, data }, index) => {
    header.writeBigUInt64BE(BigInt(offset), offsetsAt + index * 8)
    header.writeBigUInt64BE(BigInt(data.length), sizesAt + index * 8)
    offset += sectionHeaderSize + data.length
    const sectionHeader = Buffer.alloc(sectionHeaderSize)
    sectionHeader.writeUInt16BE(type)
    sectionHeader.writeBigUInt64BE(BigInt(data.length), 4)
    return [sectionHeader, data]
  })
  const file = Buffer.concat([header, ...body])
  file.writeUInt32BE(crc32(file.subarray(headerSize), crc32(file.subarray(0, crcAt))), crcAt)
  return file
}

/** Makes the file and measures it. `sign` is given PCR0, and its signature changes PCR8 alone. */
export function encodeImage(parts: ImageParts, sign?: (pcr0: Buffer) => Signature): Image {
  const { kernel, commandLine, bootstrap, application } = parts
  const pcr0 = measure(kernel, commandLine, bootstrap, application)
  const signature = sign?.(pcr0)
  const contents = { ...parts, metadata, signature: signature?.section }
  const sections = sectionOrder.flatMap(({ name, type }) => {
    const data = contents[name]
    return data ? [{ type, data }] : []
  })
  return {
    file: assemble(sections),
    parts,
    signature,
    pcrs: {
      pcr0: toHex(pcr0),
      pcr1: toHex(measure(kernel, commandLine, bootstrap)),
      pcr2: toHex(measure(application)),
      pcr8: toHex(signature ? measure(signature.certificate.raw) : Buffer.alloc(48)),
    },
  }
}
