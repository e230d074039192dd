import { rename, rm, writeFile } from 'node:fs/promises'
import { readBytes } from '../../config/files.ts'
import type { Image, Measurements } from '../../enclave/image/eif.ts'
import { decodeImage } from '../../enclave/image/read-eif.ts'
import { InvalidInputError, messageOf } from '../../protocol/errors.ts'
import { print, printJson } from '../output.ts'

const maxImageBytes = 512 * 2 ** 20

/** Reads an image, and refuses one that is ambiguous, damaged or wrongly signed. */
export async function readImage(path: string): Promise<Image> {
  return decodeImage(await readBytes(path, maxImageBytes), path)
}

/** Writes an image whole, or not at all. */
export async function writeImage(path: string, file: Buffer): Promise<void> {
  const draft = `${path}.${process.pid}`
  try {
    await writeFile(draft, file)
    await rename(draft, path)
  } catch (cause) {
    await rm(draft, { force: true })
    throw new InvalidInputError(`cannot write ${path}: ${messageOf(cause)}`, { cause })
  }
}

/** Prints an image's registers, one a line or as JSON. */
export function printPcrs(pcrs: Measurements, { json }: { json?: boolean } = {}): void {
  if (json) printJson(pcrs)
  else for (const [name, value] of Object.entries(pcrs)) print(`${name.toUpperCase()} ${value}`)
}
