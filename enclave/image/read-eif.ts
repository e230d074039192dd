/**
 * Reads an image that somebody else made. The hypervisor finds sections by the header's table, while `nitro-cli`
 * walks them in order, so one file can show each other code. Only a file that every reader must read alike passes.
 */
import { InvalidInputError } from '../../protocol/errors.ts'
import { encodeImage, type Image, type ImageParts, layout, sectionOrder } from './eif.ts'
import { verifySignature } from './signature.ts'

type SectionName = (typeof sectionOrder)[number]['name']

const { headerSize, sectionHeaderSize, countAt, offsetsAt, sizesAt, crcAt } = layout

const words: Record<SectionName, string> = {
  kernel: 'kernel',
  commandLine: 'command line',
  metadata: 'metadata',
  bootstrap: 'bootstrap ramdisk',
  application: 'application ramdisk',
  signature: 'signature',
}

function refuse(problem: string): never {
  throw new InvalidInputError(problem)
}

/** Walks the sections, and holds each against the table. */
function sectionsOf(file: Buffer): ImageParts & { metadata: Buffer; signature?: Buffer } {
  if (file.length < headerSize || file.toString('latin1', 0, 4) !== '.eif')
    refuse('it is no enclave image file')
  const count = file.readUInt16BE(countAt)
  if (count !== sectionOrder.length && count !== sectionOrder.length - 1)
    refuse(`it has ${count} sections, where bsad's images have 5, and a signature`)
  let at = headerSize
  const sections = sectionOrder.slice(0, count).map(({ name, type }, index) => {
    const start = at + sectionHeaderSize
    if (file.readBigUInt64BE(offsetsAt + index * 8) !== BigInt(at))
      refuse(`its table and the order of its sections disagree on where section ${index + 1} starts`)
    if (start > file.length) refuse('it is cut short')
    const size = file.readBigUInt64BE(at + 4)
    if (file.readBigUInt64BE(sizesAt + index * 8) !== size)
      refuse(`its table and section ${index + 1} disagree on that section's size`)
    if (size > file.length - start) refuse('it is cut short')
    if (file.readUInt16BE(at) !== type) refuse(`its section ${index + 1} is not the ${words[name]}`)
    at = start + Number(size)
    return [name, file.subarray(start, at)]
  })
  if (at !== file.length) refuse(`it has ${file.length - at} bytes after its last section`)
  return Object.fromEntries(sections)
}

/** Reads and measures an image, and verifies its signature if it has one. `name` is what a refusal calls it. */
export function decodeImage(file: Buffer, name: string): Image {
  try {
    const { metadata: _metadata, signature, ...parts } = sectionsOf(file)
    const image = encodeImage(parts, signature && ((pcr0) => verifySignature(signature, pcr0)))
    // No byte is left free: not the metadata, a flag, a reserved field or a spare row of the table.
    const same = (from: number, to?: number): boolean =>
      image.file.subarray(from, to).equals(file.subarray(from, to))
    if (!same(headerSize)) refuse("its metadata or a section's flags are not those that bsad writes")
    if (!same(0, crcAt)) refuse('its header is not the one that bsad writes, for version 4 on x86-64')
    if (!same(crcAt, headerSize)) refuse('its checksum is wrong')
    return image
  } catch (cause) {
    if (!(cause instanceof InvalidInputError)) throw cause
    throw new InvalidInputError(`${name} is refused: ${cause.message}`, { cause })
  }
}

/** The parts in which two images differ, in words. Equal PCRs do not rule that out: they fix no border but one. */
export function differences(one: Image, other: Image): string[] {
  return (Object.keys(one.parts) as (keyof ImageParts)[])
    .filter((name) => Buffer.compare(one.parts[name], other.parts[name]) !== 0)
    .map((name) => words[name])
}
