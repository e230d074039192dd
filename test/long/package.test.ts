import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'
import { scratch } from '../support/scratch.ts'

const root = builtFile('..')
// npm's own variables would point the install back at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
)
const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env, maxBuffer: 1 << 26 })).stdout

const sources = {
  async 'npm pack'() {
    const folder = scratch()
    const [{ filename, files }] = JSON.parse(
      await run(root, 'npm', 'pack', '--json', '--ignore-scripts', '--pack-destination', folder),
    )
    assert.deepEqual([...new Set(files.map(({ path }) => path.split('/')[0]))].sort(), [
      'LICENSE',
      'README.md',
      'dist',
      'docs',
      'ops',
      'package.json',
    ])
    return join(folder, filename)
  },
  'a git URL': async () => `git+${pathToFileURL(root)}`,
}

describe('the package, installed outside the checkout', function () {
  this.timeout(900_000)

  for (const [name, source] of Object.entries(sources)) {
    it(`from ${name}, runs the demo and gives its two modules with their types`, async () => {
      const project = scratch()
      writeFileSync(join(project, 'package.json'), '{"type": "module"}')
      await run(project, 'npm', 'install', '--no-audit', '--no-fund', await source())
      const { statuses, transactions } = JSON.parse(
        await run(project, join(project, 'node_modules/.bin/bsad'), 'demo', '--json'),
      )
      assert.deepEqual([statuses, transactions.at(-1).name], [['Withdrawn'], 'resolveChallenge'])

      writeFileSync(
        join(project, 'use.ts'),
        `import { createClient } from 'bsad/client'
import { definePlugin, z } from 'bsad/plugin'
export const height = async (): Promise<number> => (await createClient({ url: '' }).call('node.health')).bitcoin.height
// @ts-expect-error: there is no such method
export const wrong = () => createClient({ url: '' }).call('node.wealth')
console.log(definePlugin({ apiVersion: 1, name: 'typed', config: z.object({}), start: ({ bitcoin }) => bitcoin.tip() }).name)
`,
      )
      const options = [
        '--strict',
        '--skipLibCheck',
        '--module',
        'nodenext',
        '--typeRoots',
        join(root, 'node_modules/@types'),
        '--types',
        'node',
      ]
      await run(project, join(root, 'node_modules/.bin/tsc'), ...options, 'use.ts')
      assert.equal(await run(project, process.execPath, 'use.js'), 'typed\n')
    })
  }
})
