import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import * as methods from '../../daemon/api/methods.ts'
import { depositorUnbond, operatorMove } from '../../devnet/demo/cheats.ts'
import { untilUpheld } from '../../devnet/demo/disputes.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import * as relay from '../../plugins/ao-relay/methods.ts'
import { importReleased, releasedFile } from '../support/release.ts'
import { startReleasedDevnet } from '../support/released-devnet.ts'
import { scratch } from '../support/scratch.ts'

/** Each test goes on from the one before. The enclave and the registry stay the release's throughout. */
describe("the first release's nodes, each upgraded in the middle of a dispute", function () {
  this.timeout(240_000)
  let devnet
  let stage
  let deposits

  /** The devnet's key files are cheap to open. This one is as the release's `bsad init` leaves it for a user. */
  async function initKeys(node) {
    const [home, folder] = [dirname(node.configFile), scratch()]
    writeFileSync(join(folder, 'words'), node.keys.mnemonic)
    await promisify(execFile)(process.execPath, [
      ...[await releasedFile('cli/main.js'), 'init', '--network', 'regtest', '--dir', folder],
      ...['--mnemonic-file', join(folder, 'words'), '--passphrase-file', join(home, 'passphrase')],
    ])
    copyFileSync(join(folder, 'keys.json'), join(home, 'keys.json'))
  }

  /** Upgrades a node after `meanwhile` has happened in its absence, and checks that it lost nothing. */
  async function upgrade(old, meanwhile) {
    // As a wallet that was written against the release asks.
    const { createClient } = await importReleased('cli/client.js')
    const stored = async ({ url, token }, limit) => {
      const client = createClient({ url, token })
      const { items: events } = await client.call('events.list', { limit })
      const records = await Promise.all(
        deposits.map(async ({ id: depositId }) => {
          const { tweakData, signatures, heldSignatures } = await client.call('deposits.get', { depositId })
          return { tweakData, signatures, heldSignatures }
        }),
      )
      return { events, records }
    }
    const before = await stored(old, 100)
    assert.ok(before.events.length > 0)
    await old.stop()
    await meanwhile()
    const node = await devnet.upgrade(old)
    // A rebuilt database would have other events, under other cursors.
    assert.deepEqual(await stored(node, before.events.length), before)
    return node
  }

  const cheat = async (hex) => devnet.bitcoind.call('sendrawtransaction', await hex)

  before(async () => {
    devnet = await startReleasedDevnet()
    stage = new Stage(devnet)
    deposits = await stage.deposit([1_000_000, 2_000_000, 3_000_000])
    await stage.caughtUp(devnet.oracles[0].node)
  })
  after(() => devnet?.stop())

  it("the AO unseals its key, and returns a coin that the release's TO rebalanced falsely", async () => {
    const [deposit] = deposits
    const [oracle] = devnet.oracles
    const identityFile = join(oracle.node.dataDir, 'plugins/ao-relay/identity.json')
    const identity = readFileSync(identityFile, 'utf8')
    oracle.node = await upgrade(oracle.node, async () => {
      await oracle.enclave.restart()
      await cheat(operatorMove(stage, deposit, 'rebalance'))
      await stage.move(deposit, 'VA', 'rebalance', '')
    })
    const { outputs } = await stage.move(deposit, 'RCA', 'resolveRebalance', '')
    assert.equal(outputs[0].script, stage.home)
    assert.equal((await oracle.node.call(relay.info, {})).key, oracle.key)
    assert.equal(readFileSync(identityFile, 'utf8'), identity)
  })

  it('the TO claims a coin that it had challenged, since its depositor had burned nothing', async () => {
    const [, deposit] = deposits
    await cheat(depositorUnbond(stage, deposit))
    await stage.move(deposit, 'VA', 'unbond', '')
    await stage.move(deposit, 'UTA', 'challenge', '')
    devnet.to = await upgrade(devnet.to, () => initKeys(devnet.to))
    await untilUpheld(stage, deposit)
    await stage.runOut(deposit, 't2')
    const { outputs } = await stage.move(deposit, 'UCA', 'claim', '')
    assert.equal(outputs[0].script, (await stage.reserves()).script)
  })

  it('the depositor finishes an exit that it had burned for, through an unfair challenge', async () => {
    const [, , deposit] = deposits
    await devnet.ethereum.pauseFinality()
    await stage.withdraw([deposit])
    devnet.depositor = await upgrade(devnet.depositor, () => devnet.ethereum.resumeFinality())
    stage = new Stage(devnet)
    await stage.move(deposit, 'VA', 'unbond', '')
    await cheat(operatorMove(stage, deposit, 'challenge'))
    await stage.move(deposit, 'UTA', 'challenge', '')
    const { outputs } = await stage.move(deposit, 'UCA', 'resolveChallenge', '')
    assert.equal(outputs[0].script, stage.home)
    await stage.caughtUp(devnet.depositor)
    const { status, place } = await devnet.depositor.call(methods.getDeposit, { depositId: deposit.id })
    assert.deepEqual([status, place], ['Withdrawn', 'depositor'])
  })
})
