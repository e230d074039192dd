import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const above = fileURLToPath(new URL('..', import.meta.url))
const root = existsSync(join(above, 'package.json')) ? above : join(above, '..')

/** The path of a built file, whether this code runs from `dist/` or from source. */
export function builtFile(path: string): string {
  return join(root, 'dist', path)
}
