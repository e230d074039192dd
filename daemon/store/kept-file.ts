/** What must outlive the database: small versioned JSON files, each replaced whole or not at all. */
import { link, mkdir, open, readFile, rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { z } from 'zod'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { decodeText } from '../../protocol/text.ts'

/** One file. Writes must not overlap. */
export interface KeptFile<Value> {
  readonly path: string
  /** Undefined only if there is no such file. One that cannot be read or understood is a refusal. */
  read(): Promise<Value | undefined>
  write(value: Value): Promise<void>
  /** Like `write`, but refuses to replace a file. */
  create(value: Value): Promise<void>
}

const version = 1

/** Flushes a folder, or with `text` writes and flushes a file. */
async function flush(path: string, text?: string): Promise<void> {
  const handle = await open(path, text === undefined ? 'r' : 'w', 0o600)
  try {
    if (text !== undefined) await handle.writeFile(text)
    await handle.sync()
  } finally {
    await handle.close()
  }
}

/** The file at `path`, which holds `{version, data}`. */
export function keptFile<Value>(path: string, data: z.ZodType<Value>): KeptFile<Value> {
  const format = z.object({ version: z.literal(version, 'is not one that this release of bsad reads'), data })
  const draft = `${path}.new`

  async function save(value: Value, publish: typeof rename): Promise<void> {
    try {
      await mkdir(dirname(path), { recursive: true, mode: 0o700 })
      // A crash may have left the draft as a second name of the file itself.
      await rm(draft, { force: true })
      await flush(draft, `${JSON.stringify({ version, data: value }, null, 2)}\n`)
      await publish(draft, path)
      await rm(draft, { force: true })
      await flush(dirname(path))
    } catch (cause) {
      throw new Refusal('unavailable', `cannot write ${path}: ${messageOf(cause)}`, { cause })
    }
  }

  return {
    path,
    async read() {
      let content: unknown
      try {
        content = JSON.parse(decodeText(await readFile(path), path))
      } catch (cause) {
        if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return undefined
        const problem = cause instanceof SyntaxError ? 'it is not JSON' : messageOf(cause)
        throw new Refusal('unavailable', `cannot read ${path}: ${problem}`, { cause })
      }
      return schema.parse(format, content, `cannot read ${path}`).data as Value
    },
    write: (value) => save(value, rename),
    create: (value) => save(value, link),
  }
}
