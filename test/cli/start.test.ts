import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { Command } from 'commander'
import { groups } from '../../cli/commands.ts'
import { builtFile } from '../../config/package-root.ts'
import { bsad } from '../support/command.ts'
import { scratch } from '../support/scratch.ts'

/** The files that `bsad` imports for these arguments: its own by their path in `dist/`, and packages by name. */
async function loadedBy(...args) {
  const folder = scratch()
  const [preload, hooks, log] = ['preload.mjs', 'hooks.mjs', 'log'].map((name) => join(folder, name))
  writeFileSync(preload, `(await import('node:module')).register('./hooks.mjs', import.meta.url)`)
  writeFileSync(
    hooks,
    `import { appendFileSync } from 'node:fs'
    export const load = (url, context, next) => (appendFileSync(${JSON.stringify(log)}, url + '\\n'), next(url, context))`,
  )
  await bsad(args, { env: { NODE_OPTIONS: `--import=${pathToFileURL(preload)}` } })
  const names = readFileSync(log, 'utf8')
    .match(/^file:.*/gm)!
    .map((url) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(url)?.[1] ?? url.replace(/.*\/dist\//, ''))
  return [...new Set(names)].sort()
}

describe('the start of a command', () => {
  const always = [
    'cli/commands.js',
    'cli/main.js',
    'cli/output.js',
    'commander',
    'protocol/errors.js',
    'protocol/version.js',
  ]

  it("lists each command by that command's own usage and description", async () => {
    const whole = new Command('bsad').description('Node daemon for Bitcoin Smart Accounts').version('0')
    for (const { load } of groups) (await load()).register(whole)
    whole.configureHelp({ helpWidth: 80 })
    for (const args of [['--help'], ['help'], ['--help', 'status']])
      assert.equal((await bsad(args)).stdout, whole.helpInformation())
    assert.equal((await bsad([])).stderr, whole.helpInformation())
  })

  it("gives a command's own help, however it is asked for", async () => {
    for (const args of [
      ['help', 'redeem'],
      ['redeem', '--help'],
    ])
      assert.match((await bsad(args)).stdout, /^Usage: bsad redeem .*--token-file/s)
  })

  it('suggests the command that a typo is near', async () => {
    const { code, stderr } = await bsad(['stauts'])
    assert.deepEqual([code, stderr], [1, "error: unknown command 'stauts'\n(Did you mean status?)\n"])
  })

  it('loads no command for the help or a typo', async () => {
    for (const word of ['--help', 'stauts']) assert.deepEqual(await loadedBy(word), always)
  })

  it('loads one more file for a command that scripts poll', async () => {
    assert.deepEqual(await loadedBy('status', '--help'), [...always, 'cli/depositor/status.js'].sort())
    assert.deepEqual(await loadedBy('rpc', '--help'), [...always, 'cli/node/rpc.js'].sort())
    assert.match(readFileSync(builtFile('cli/node/rpc.LICENSES.txt'), 'utf8'), /^zod\n\nMIT License/m)
  })

  it('refuses a bad config in the same words, bundled or not', async () => {
    const file = join(scratch(), 'bsad.toml')
    writeFileSync(file, 'network = "regtest"\npoll_seconds = 1000\n')
    const { stderr } = await bsad(['config', 'check', file])
    assert.match(stderr, /poll_seconds.*600/)
    assert.equal((await bsad(['status', '--config', file])).stderr, stderr)
  })

  it('loads nothing of the devnet for the daemon', async () => {
    const loaded = await loadedBy('run', '--help')
    assert.ok(loaded.includes('daemon/daemon.js'))
    assert.deepEqual(
      loaded.filter((name) => name.startsWith('devnet/')),
      [],
    )
  })
})
