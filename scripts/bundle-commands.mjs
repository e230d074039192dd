// Replaces the commands that scripts poll with a bundle each. Node takes longer to find and read their
// two hundred modules than they take to do their work.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const root = fileURLToPath(new URL('..', import.meta.url))
const commands = ['cli/depositor/status', 'cli/node/rpc']

/** @type {import('esbuild').Plugin} */
const onlyWhatIsUsed = {
  name: 'only-what-is-used',
  setup(bundler) {
    // No module of ours is imported for its effects, so taking a constant from one need not load its cryptography.
    bundler.onResolve({ filter: /^\..*\.ts$/ }, ({ path, resolveDir }) => ({
      path: resolve(resolveDir, path),
      sideEffects: false,
    }))
    // esbuild keeps all of a namespace that is imported by name, and zod's holds some fifty languages.
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace("import { z } from 'zod'", "import * as z from 'zod'"),
      loader: 'ts',
    }))
  },
}

/** The licences of the packages that these files are from. @param {string[]} files @returns {string} */
function licencesOf(files) {
  const folders = new Set(files.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []))
  const notices = [...folders].sort().map((folder) => {
    const name = readdirSync(resolve(root, folder)).find((file) => /^licen[cs]e/i.test(file))
    if (!name) throw new Error(`${folder} has no licence file, so it cannot be bundled`)
    return `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(resolve(root, folder, name), 'utf8')}`
  })
  return notices.join('\n\n')
}

for (const command of commands) {
  const outfile = join(root, 'dist', `${command}.js`)
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: [`${command}.ts`],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    // One is the program's own copy; the other reads its WebAssembly from beside itself.
    external: ['commander', 'tiny-secp256k1'],
    plugins: [onlyWhatIsUsed],
    metafile: true,
  })
  const kept = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs))
  writeFileSync(outfile.replace(/js$/, 'LICENSES.txt'), licencesOf(kept))
}
