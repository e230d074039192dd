/** Runs the manual's commands as they are written, in a shell, on the devnet that its quick start starts. */
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { builtFile } from '../../config/package-root.ts'
import { freePort } from '../../devnet/process.ts'
import { waitFor } from '../../devnet/wait.ts'
import { needsImageTools } from '../support/image.ts'
import { commandsOf, pages } from '../support/manual.ts'
import { outputs } from '../support/manual-outputs.ts'
import { startCommand } from '../support/processes.ts'
import { scratch } from '../support/scratch.ts'
import { openTerminal } from '../support/terminal.ts'

/** Other programs' commands. CI itself runs npm's, and the rest belong on AWS. */
const foreign = /^(aws|sudo|nitro-cli|git|nix-build|npm|npx|\.ci\/run)\b/
const startsDevnet = /^bsad devnet --dir/

const ownCommands = (page) =>
  commandsOf(page).filter((text) => !foreign.test(text) && !startsDevnet.test(text))

/** Types a command, answers its one question, and holds what it printed against its row. */
async function check(terminal, command) {
  const [, expected, patient] =
    outputs.find(([start]) =>
      typeof start === 'string' ? command.startsWith(start) : start.test(command),
    ) ?? assert.fail(`nothing is expected of: ${command}`)
  const typed = command.replace(/^bsad oracle (accept|sign)-checkpoint \S+json/, '$& --yes')
  async function attempt() {
    const { code, stdout, stderr } = await terminal.type(typed)
    const said = `${stdout}${stderr}`
    assert.ok(code === 0 && expected.test(said), `${typed} ended with ${code}: ${JSON.stringify(said)}`)
    return true
  }
  await (patient ? waitFor('the node', attempt, { pollMs: 500 }) : attempt())
}

describe('the manual', function () {
  this.timeout(600_000)
  const folder = scratch()
  const env: any = {
    PATH: `${folder}/bin:${process.env.PATH}`,
    HOME: process.env.HOME,
    BSAD_BITCOIND: process.env.BSAD_BITCOIND,
  }
  const shell = async (line, more = {}) =>
    (await promisify(execFile)('bash', ['-c', line], { cwd: folder, env: { ...env, ...more } })).stdout
  let running
  let devnet
  let placeholders

  before(async () => {
    mkdirSync(join(folder, 'bin'))
    symlinkSync(builtFile('cli/main.js'), join(folder, 'bin/bsad'))
    const line = commandsOf('docs/quick-start.md').find((text) => startsDevnet.test(text))!
    assert.ok(commandsOf('docs/enclave.md').includes(line), 'the rehearsal starts the same devnet')
    running = startCommand(line.split(' ').slice(1), {}, folder)
    const file = join(folder, 'my-devnet/devnet.json')
    await waitFor('devnet.json', () => existsSync(file))
    devnet = JSON.parse(readFileSync(file, 'utf8'))
    const { contracts, ethereum, oracles, nodes } = devnet
    for (const name of ['checkpoint.json', 'image.json'])
      cpSync(join(folder, 'my-devnet', name), join(folder, name))
    writeFileSync(join(folder, 'deployer.key'), ethereum.accounts[3].privateKey)
    const { pcr0: PCR0, pcr1: PCR1, pcr8: PCR8 } = oracles[0].enclave
    placeholders = {
      PCR0,
      PCR1,
      PCR8,
      REGISTRY: contracts.registry,
      MULTISIG: contracts.governor,
      TO_NODE: nodes.to.ethereumAddress,
      BSAD_KEYS__PASSPHRASE: 'devnet',
    }
  })
  after(() => running?.interrupt('SIGKILL'))

  /** Puts the devnet in place of the example's hosts and folders. */
  function localized(line) {
    const { nodes, ethereum } = devnet
    return line
      .replace('http://127.0.0.1:8545', ethereum.executionUrl)
      .replace('https://ao.example.com', nodes.ao.url)
      .replace('--config /etc/bsad/bsad.toml', `--config ${nodes.ao.configFile}`)
      .replace('--config bsad.toml', `--config ${nodes.to.configFile}`)
      .replace(/\/(etc|var\/lib)\/bsad/g, `${folder}/$1`)
  }

  /** Whose node a page's commands reach, unless they say. */
  const roles = { 'docs/oracle.md': 'ao', 'docs/operator.md': 'to' }
  const apart = ['docs/plugins.md', 'docs/enclave.md']
  const withCommands = pages.filter((page) => !apart.includes(page) && ownCommands(page).length > 0)
  // The quick start goes first: the AO's page declines a checkpoint, after which a depositor rightly refuses that AO.
  for (const page of new Set(['docs/quick-start.md', ...withCommands])) {
    it(page, async () => {
      const BSAD_CONFIG = devnet.nodes[roles[page] ?? 'depositor'].configFile
      const terminal = openTerminal(folder, { ...env, ...placeholders, BSAD_CONFIG })
      try {
        for (const command of ownCommands(page)) await check(terminal, localized(command))
      } finally {
        await terminal.close()
      }
    })
  }

  describe('docs/enclave.md, with nothing but what the page sets', () => {
    const home = join(folder, 'rehearsal')
    let terminal, commands
    const value = async (name) => (await terminal.type(`printf %s "$${name}"`)).stdout
    const status = async () => JSON.parse((await terminal.type('bsad oracle status --json')).stdout)

    before(async function () {
      needsImageTools(this)
      mkdirSync(home)
      symlinkSync(join(folder, 'my-devnet'), join(home, 'my-devnet'))
      const ports = { 8723: await freePort(), 8724: await freePort() }
      commands = ownCommands('docs/enclave.md').map((text) =>
        text.replace(/\b872[34]\b/g, (port) => ports[port]),
      )
      terminal = openTerminal(home, env)
    })
    after(() => terminal?.close())

    it('leads to an AO that a new registry lists, and that came back from a restart', async () => {
      for (const command of commands) await check(terminal, command)
      const key = await value('KEY')
      assert.notEqual((await value('REGISTRY')).toLowerCase(), devnet.contracts.registry.toLowerCase())
      assert.ok(readFileSync(join(home, 'my-ao/bsad.toml'), 'utf8').includes(`\nkey = "${key}"`))
      await waitFor('the listed key', async () =>
        (await terminal.type('bsad rpc registry.governance')).stdout.includes(key),
      )
      const { enclave, ...now } = await status()
      assert.deepEqual([now.key, enclave.pcr0], [key, await value('PCR0')])
      await check(terminal, 'bsad doctor')
    })

    it('upgrades that AO to another image, with the same key', async () => {
      const [key, old] = [await value('KEY'), await value('PCR0')]
      await terminal.type('echo newer > blobs/bzImage')
      const steps = /^(bsad (enclave|governance|oracle (check-version|approve)) |eval .*describe)/
      for (const command of commands.filter((text) => steps.test(text)))
        await check(terminal, command.replace('+1 year', '+2 years'))
      await terminal.type('kill $ENCLAVE; wait $ENCLAVE')
      await check(
        terminal,
        commands.find((text) => text.startsWith('bsad devnet enclave')),
      )
      const pcr0 = await value('PCR0')
      assert.notEqual(pcr0, old)
      await waitFor('the new version', async () => (await status()).enclave?.pcr0 === pcr0)
      await check(terminal, 'bsad oracle status')
      assert.equal((await status()).key, key)
      assert.equal((await terminal.type(`bsad oracle revoke ${old}`)).code, 0)
    })
  })

  it('bsad doctor names each fault, and how to mend it', async () => {
    const { to, ao } = devnet.nodes
    const closed = new URL(devnet.bitcoin.zmqUrl)
    await shell('bsad init --network regtest --dir penniless', { BSAD_KEYS__PASSPHRASE: 'devnet' })
    const faults = [
      `--set bitcoin.zmq_url=tcp://127.0.0.1:${new URL(to.url).port}`,
      `--set ethereum.execution_urls=http://127.0.0.1:${closed.port} --set ethereum.timeout_seconds=2`,
      '--set plugins.ao-relay.enclave_socket=missing.sock',
      '--set keys.file=penniless/keys.json',
    ]
    const { stdout, stderr, code } = await shell(
      `bsad doctor --json --config ${ao.configFile} ${faults.join(' ')}`,
    ).catch((error) => error)
    const failed = JSON.parse(stdout).filter(({ ok }) => !ok)
    assert.deepEqual(
      failed.map(({ name }) => name.split(' ')[0]),
      ['bitcoin.zmq', 'execution', 'enclave', 'fee-coins'],
    )
    assert.ok(failed.every(({ problem, mend }) => problem && mend))
    assert.deepEqual([code, stderr.split('\n').length], [1, 2])
    assert.match(await shell(`bsad doctor --config ${ao.configFile}`), /^(ok .*\n)+$/)
  })

  it('bsad doctor finds a wrong clock', async () => {
    writeFileSync(join(folder, 'fast.cjs'), 'const { now } = Date\nDate.now = () => now() + 300_000\n')
    const { stdout } = await shell(`bsad doctor --config ${devnet.nodes.to.configFile}`, {
      NODE_OPTIONS: '--require ./fast.cjs',
    }).catch((error) => error)
    assert.match(stdout, /FAIL {2}clock: is 30\d s ahead of bitcoind.*\n.*NTP/)
  })

  // A suite of its own, since Mocha runs suites after plain tests.
  describe('at the end', () => {
    it('bsad devnet lists its processes, refuses a used folder, and stops them all at Ctrl-C', async () => {
      const { bitcoin, ethereum, oracles, nodes } = devnet
      const pids = [
        bitcoin.pid,
        ...Object.values(ethereum.pids),
        oracles[0].enclave.pid,
        ...Object.values(nodes).map(({ pid }: any) => pid),
      ]
      assert.equal(running.group().length, pids.length + 1)
      for (const pid of pids) process.kill(pid, 0)
      await assert.rejects(shell('bsad devnet --dir my-devnet'), /exists: a devnet starts new chains/)
      assert.equal(await running.interrupt(), 0)
      assert.deepEqual(running.group(), [])
      await assert.rejects(shell('bsad devnet env --dir my-devnet'), /has stopped: start one in a new folder/)
      assert.ok(readdirSync(join(folder, 'my-devnet')).includes('devnet.json'))
    })
  })
})
