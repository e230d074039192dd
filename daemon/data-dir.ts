import { join } from 'node:path'

/** What a data folder holds. Only the database can be rebuilt, so everything else lies beside it. */
export function pathsIn(dataDir: string): Record<'database' | 'checkpoint' | 'plugins', string> {
  return {
    database: join(dataDir, 'db'),
    checkpoint: join(dataDir, 'checkpoint.json'),
    plugins: join(dataDir, 'plugins'),
  }
}
