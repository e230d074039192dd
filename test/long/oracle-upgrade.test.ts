import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import * as node from '../../daemon/api/methods.ts'
import { operatorMove } from '../../devnet/demo/cheats.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { measure } from '../../devnet/enclave.ts'
import { waitFor } from '../../devnet/wait.ts'
import { compress } from '../../enclave/image/compress.ts'
import { packRamdisk } from '../../enclave/image/cpio.ts'
import { encodeImage } from '../../enclave/image/eif.ts'
import * as relay from '../../plugins/ao-relay/methods.ts'
import { scheduleOf } from '../../protocol/light-client/chain.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { oracleCommand } from '../support/oracle-command.ts'
import { releasedFile } from '../support/release.ts'
import { scratch } from '../support/scratch.ts'

const day = 86_400

describe('an AO of the first release, upgraded before a fork', function () {
  this.timeout(300_000)
  let devnet, oracle, key, releasedCli, fork
  /** Its image, which lacks the fork, and the next one. Both have the TO's node as their signer. */
  let first, next
  /** Image files with those two configurations, and with another registry's. */
  let files

  const saved = (text) => {
    const file = join(scratch(), 'file.json')
    writeFileSync(file, text)
    return file
  }
  const imageFile = (config) => {
    const data = Buffer.from(JSON.stringify(config))
    const application = compress(packRamdisk([{ path: 'rootfs/app/config.json', data }]))
    const blob = Buffer.from('stand-in')
    const { file, pcrs } = encodeImage({ kernel: blob, commandLine: blob, bootstrap: blob, application })
    return { pcr0: pcrs.pcr0, path: saved(file) }
  }
  const checkFile = ({ pcr0, path }, ...more) => asOperator('check-version', pcr0, '--image', path, ...more)
  const asOperator = (...args) => oracleCommand(...args, '--config', oracle.node.configFile)
  const asTo = (...args) => oracleCommand(...args, '--config', devnet.to.configFile)
  const asReleasedTo = (...args) =>
    promisify(execFile)(process.execPath, [releasedCli, 'oracle', ...args, '--config', devnet.to.configFile])
  const acceptArgs = () => ['accept', oracle.node.url, '--pcr8', oracle.enclave.pcr8, '--unsigned']
  const info = () => oracle.node.call(relay.info, {})
  const untilReady = () =>
    waitFor('the AO to be ready', async () => {
      const { enclave, problem, key } = await info()
      assert.equal(problem, null)
      return enclave?.pcr0 === oracle.enclave.pcr0 && key
    })
  const alert = (name, pattern) =>
    waitFor(`the alert ${name}`, async () =>
      (await oracle.node.call(node.alerts, {})).items.find(
        (it) => it.key === `ao-relay/${name}` && pattern.test(it.message),
      ),
    )

  before(async () => {
    releasedCli = await releasedFile('cli/main.js')
    devnet = await startDevnet({ directory: scratch(), ethereum: { gloasInSeconds: 10 * day } })
    ;[oracle] = devnet.oracles
    const { chain } = devnet.ethereum
    const { registry } = devnet.contracts
    fork = scheduleOf(chain).at(-1)
    const { gloas: _, ...forks } = chain.forks
    const config = { version: 1, chain, registry, checkpointSigners: [devnet.to.keys.address] }
    first = { ...config, chain: { ...chain, forks } }
    next = config
    files = {
      first: imageFile(first),
      next: imageFile(next),
      foreign: imageFile({ ...next, registry: devnet.contracts.token }),
    }
    for (const { pcr0 } of [
      measure({ config: first }),
      measure({ config: first, release: '2' }),
      measure({ config: next, release: '2' }),
      ...Object.values<any>(files),
    ]) {
      const expiry = Math.floor(Date.now() / 1000) + 90 * day
      await devnet.contracts.govern(governanceCalls.setVersion(registry, { pcr0, expiry }))
    }
    await devnet.contracts.govern(governanceCalls.removeOracle(registry, oracle.key))
    await devnet.ethereum.finalize()

    await oracle.node.stop()
    await oracle.node.deleteDatabase()
    rmSync(join(oracle.node.dataDir, 'plugins/ao-relay'), { recursive: true })
    oracle.node.config.plugins['ao-relay'].checkpoint_file = saved(
      (await asReleasedTo('sign-checkpoint')).stdout,
    )
    // The first release's enclave cannot wait for a key.
    devnet.nitro.kms.settings.delayMs = 0
    await oracle.enclave.restart({ config: first, program: await releasedFile('devnet/nitro/main.js') })
    await oracle.node.start(releasedCli)
    key = await untilReady()
  })
  after(() => devnet?.stop())

  it('keeps its version and its key under a new relay, which counts the fork as its expiry', async () => {
    await oracle.node.stop()
    await oracle.enclave.restart()
    await oracle.node.start()
    assert.equal(await untilReady(), key)
    assert.equal((await info()).enclave.expiry, fork.time)
    await alert('version', /attests no fork schedule/)
    await assert.rejects(asTo(...acceptArgs()), /attests no fork schedule.*not more than T3/)
  })

  it('is told that a new image which lacks the fork is no better', async () => {
    const { pcr0, pcr1 } = measure({ config: first, release: '2' })
    const lacks = /lacks Ethereum's fork gloas.*not more than T3/
    await assert.rejects(checkFile(files.first), lacks)
    await assert.rejects(checkFile({ ...files.first, path: files.next.path }), /has the PCR0 \w{96}, not/)
    await assert.rejects(checkFile(files.foreign), /is for 0x\w{40} on chain \d+, not/)
    await oracle.enclave.restart({ release: '2', program: undefined })
    await alert('approval', /is not approved/)
    await asOperator('approve', pcr0, '--pcr1', pcr1)
    assert.equal(await untilReady(), key)
    await alert('version', /lacks Ethereum's fork gloas/)
    await assert.rejects(asTo(...acceptArgs()), lacks)
    await assert.rejects(asOperator('check-version', pcr0), lacks)
  })

  it("moves to an image that has it, which both releases' commands accept", async () => {
    const { pcr0, pcr1 } = measure({ config: next, release: '2' })
    await assert.rejects(asOperator('check-version', pcr0), /give its file with --image/)
    const said = await checkFile(files.next, '--json')
    assert.equal(JSON.parse(said).replaces.expiry, fork.time)
    await asOperator('approve', pcr0, '--pcr1', pcr1)
    await oracle.enclave.restart({ config: next })
    assert.equal(await untilReady(), key)
    assert.match((await asReleasedTo(...acceptArgs())).stderr, /verified the AO key/)
    await asTo(...acceptArgs().slice(0, -1), '--key-file', saved(devnet.ethereum.accounts[0].privateKey))
  })

  it('serves a released depositor, even after going back to the released relay', async () => {
    await devnet.depositor.stop()
    await devnet.depositor.deleteDatabase()
    await devnet.depositor.start(releasedCli)
    await devnet.depositor.ready()
    for (const party of [devnet.to, devnet.depositor])
      await waitFor('the key', async () => (await party.call(node.governance, {})).oracles[0]?.key === key)
    const stage = new Stage(devnet)
    const [deposit]: any[] = await stage.deposit([1e7])

    await oracle.node.stop()
    await oracle.node.deleteDatabase()
    await oracle.enclave.restart()
    await oracle.node.start(releasedCli)
    await devnet.bitcoind.call('sendrawtransaction', await operatorMove(stage, deposit, 'rebalance'))
    await stage.move(deposit, 'VA', 'rebalance', '')
    const { outputs } = await stage.move(deposit, 'RCA', 'resolveRebalance', '')
    assert.equal(outputs[0]!.script, stage.home)
    assert.equal(devnet.nitro.kms.keys.size, 2)
  })
})
