/** The first release, built from this repository's history, for tests of what must keep working beside it. */
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm, symlink } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'

const commit = '547b013'
const root = builtFile('..')
const home = join(root, 'node_modules/.cache/bsad', `release-${commit}`)
const run = promisify(execFile)

async function build() {
  await mkdir(dirname(home), { recursive: true })
  const draft = await mkdtemp(`${home}-`)
  try {
    await run('git', ['archive', '--output', join(draft, 'source.tar'), commit], { cwd: root }).catch(
      (cause) => {
        throw new Error(`the release ${commit} is not in this clone: run git fetch --unshallow`, { cause })
      },
    )
    await run('tar', ['-xf', 'source.tar'], { cwd: draft })
    await symlink('../../..', join(draft, 'node_modules'))
    await run('npm', ['run', '-s', 'build'], { cwd: draft })
    // Renamed into place, so that a test beside this one never starts half a build.
    await rename(draft, home).catch((error) => existsSync(home) || Promise.reject(error))
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
}

let built

/** The path of a file in the release's `dist/`. The first call on a machine builds it. */
export async function releasedFile(path) {
  built ??= existsSync(home) || build()
  await built
  return join(home, 'dist', path)
}

/** One of the release's modules. */
export const importReleased = async (path) => import(pathToFileURL(await releasedFile(path)).href)
