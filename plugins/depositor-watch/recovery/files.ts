import { randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Covenant } from '../../../protocol/covenant/covenant.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { StoredRecord } from '../../../protocol/registry/records.ts'
import type { Context } from '../context.ts'
import { recoveryOf } from './contents.ts'

/** The recovery files in the plugin's folder. */
export class RecoveryFiles {
  readonly #context: Context
  /** Settles when the writing in progress is over. */
  #saving: Promise<unknown> = Promise.resolve()

  constructor(context: Context) {
    this.#context = context
  }

  /**
   * Writes a deposit's recovery file, whole or not at all, unless it is there.
   * One at a time: each costs milliseconds of curve arithmetic, and a ceremony and its duties all ask at once.
   */
  save(covenant: Covenant, record: StoredRecord): Promise<void> {
    const saved = this.#saving.then(() => this.#write(covenant, record))
    this.#saving = saved.catch(() => {})
    return saved
  }

  async #write(covenant: Covenant, record: StoredRecord): Promise<void> {
    const folder = join(this.#context.settings.directory, 'recovery')
    const path = join(folder, `${covenant.id}.json`)
    if (existsSync(path)) return
    const text = `${JSON.stringify(recoveryOf(covenant, record, this.#context.settings.network), null, 2)}\n`
    const draft = `${path}.${randomUUID()}`
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 })
      await writeFile(draft, text, { mode: 0o600, flush: true })
      await rename(draft, path)
    } catch (cause) {
      await rm(draft, { force: true }).catch(() => {})
      throw new Refusal('unavailable', `cannot write the recovery file ${path}: ${messageOf(cause)}`, {
        cause,
      })
    }
  }
}
