import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { InvalidInputError, messageOf } from '../protocol/errors.ts'
import { decodeText } from '../protocol/text.ts'

const defaultLimit = 4 * 1024 * 1024

/** Reads a file that the user named, or standard input for `-`. One past the limit is refused before it is read whole. */
export async function readBytes(path: string, limit = defaultLimit): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length
      if (size > limit) break
      chunks.push(chunk)
    }
  } catch (cause) {
    throw new InvalidInputError(`cannot read ${path}: ${messageOf(cause)}`, { cause })
  }
  if (size > limit) throw new InvalidInputError(`${path} is larger than the limit of ${limit} bytes`)
  return Buffer.concat(chunks)
}

/** Reads a text file, however it was saved. */
export async function readText(path: string, limit?: number): Promise<string> {
  return decodeText(await readBytes(path, limit), path)
}

/** Reads a JSON file, however it was saved. */
export async function readJson(path: string, limit?: number): Promise<unknown> {
  const text = await readText(path, limit)
  if (text.trim() === '') throw new InvalidInputError(`${path} is empty`)
  try {
    return JSON.parse(text)
  } catch (cause) {
    // The parser's own message quotes the file, which may hold a secret.
    const position = /position (\d+)/.exec(messageOf(cause))?.[1]
    const where = position ? ` (line ${text.slice(0, Number(position)).split('\n').length})` : ''
    const token = /^Unexpected token ('.')/u.exec(messageOf(cause))?.[1]
    throw new InvalidInputError(
      `${path} is not valid JSON${where}${token ? `: it has a stray ${token}` : ''}`,
      { cause },
    )
  }
}

/** Writes a file for its owner alone, through to the disk. One that exists is never replaced. */
export async function writeNewSecret(path: string, text: string): Promise<void> {
  await writeFile(path, text, { flag: 'wx', mode: 0o600, flush: true }).catch((cause) => {
    const why = cause.code === 'EEXIST' ? 'it exists, and is never replaced' : messageOf(cause)
    throw new InvalidInputError(`cannot write ${path}: ${why}`, { cause })
  })
}
