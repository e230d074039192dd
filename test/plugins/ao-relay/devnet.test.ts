import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import * as node from '../../../daemon/api/methods.ts'
import { depositorUnbond, operatorMove } from '../../../devnet/demo/cheats.ts'
import { Stage } from '../../../devnet/demo/stage.ts'
import { startDevnet } from '../../../devnet/devnet.ts'
import { measure } from '../../../devnet/enclave.ts'
import { issue, longLived } from '../../../devnet/nitro/certificate.ts'
import { createModule } from '../../../devnet/nitro/module.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { Nsm } from '../../../enclave/nsm.ts'
import * as relay from '../../../plugins/ao-relay/methods.ts'
import * as ao from '../../../protocol/api/oracle.ts'
import { verifyDocument } from '../../../protocol/attestation/verify.ts'
import { fromHex, toHex } from '../../../protocol/bytes.ts'
import { governanceCalls } from '../../../protocol/registry/calls.ts'
import { oracleCommand } from '../../support/oracle-command.ts'
import { scratch } from '../../support/scratch.ts'

const day = 86_400
const now = () => Math.floor(Date.now() / 1000)

describe('an AO on the devnet', () => {
  let devnet, stage, oracle, deposits

  const asOperator = (...args) => oracleCommand(...args, '--config', oracle.node.configFile)
  const asTo = (...args) => oracleCommand(...args, '--config', devnet.to.configFile)
  const kept = (name) => join(oracle.node.dataDir, 'plugins/ao-relay', name)
  const info = () => oracle.node.call(relay.info, {})
  const status = () => oracle.node.call(ao.status, { nonce: toHex(randomBytes(16)) })
  const decision = ({ id }) => oracle.node.call(relay.decision, { depositId: id })
  const alerts = async (party = oracle.node) => (await party.call(node.alerts, {})).items
  const alert = (key, pattern) =>
    waitFor(`the alert ${key}`, async () =>
      (await alerts()).find((it) => it.key === `ao-relay/${key}` && pattern.test(it.message)),
    )
  const untilWell = () =>
    waitFor('the AO to be well', async () => {
      assert.deepEqual(
        (await alerts()).filter(({ key }) => key.startsWith('ao-relay/')),
        [],
      )
      return (await info()).enclave
    })
  const untilUndecided = () => waitFor('the dispute to be filed', async () => (await info()).undecided === 1)

  async function falseRebalance(deposit) {
    await devnet.bitcoind.call('sendrawtransaction', await operatorMove(stage, deposit, 'rebalance'))
    await stage.move(deposit, 'VA', 'rebalance', '')
  }

  async function assertPaid(deposit, from, name) {
    const { outputs } = await stage.move(deposit, from, name, '')
    assert.deepEqual(outputs[0], { script: stage.home, amount: deposit.spend(name).firstOutput.amount })
  }

  /** Lists a release of the image, and gives its PCR0. */
  async function list(release, expiry) {
    const { pcr0 } = measure({ config: devnet.image, release })
    await devnet.contracts.govern(governanceCalls.setVersion(devnet.contracts.registry, { pcr0, expiry }))
    await waitFor('the version', async () =>
      (await oracle.node.call(node.governance, {})).versions.some((it) => it.pcr0 === pcr0),
    )
    return pcr0
  }

  before(async function () {
    this.timeout(300_000)
    devnet = await startDevnet({
      directory: scratch(),
      configure({ plugins }) {
        if (plugins['ao-relay']) plugins['ao-relay'].sync_seconds = 0.5
        if (plugins['depositor-watch']) plugins['depositor-watch'].oracle_check_seconds = 1
      },
    })
    ;[oracle] = devnet.oracles
    stage = new Stage(devnet)
    deposits = await stage.deposit([1e7, 2e7, 3e7, 4e7, 5e7])
  })

  after(() => devnet?.stop())

  it('finds for the TO, asks again after a late burn, and then pays the depositor', async () => {
    const [deposit] = deposits
    await devnet.bitcoind.call('sendrawtransaction', await depositorUnbond(stage, deposit))
    await stage.move(deposit, 'VA', 'unbond', '')
    await stage.move(deposit, 'UTA', 'challenge', '')
    const first = await waitFor('the first decision', () => decision(deposit))
    assert.deepEqual([first.kind, first.status, first.resolution], ['challenge', 'Active', null])

    await devnet.bitcoind.mine(2)
    await stage.withdraw([deposit])
    await assertPaid(deposit, 'UCA', 'resolveChallenge')
    assert.equal((await decision(deposit)).status, 'Withdrawn')
  })

  it('restores an enclave that is killed in mid-dispute, with the same key', async () => {
    const deposit = deposits[1]
    // With no later finalized block, the enclave cannot decide before it is killed.
    await devnet.ethereum.pauseFinality()
    await falseRebalance(deposit)
    await untilUndecided()
    await oracle.enclave.stop('SIGKILL')
    await alert('enclave', /cannot be used/)
    assert.deepEqual(await status(), { key: oracle.key, attestation: null, declined: null })
    await devnet.bitcoind.mine(12)
    await alert(`deadline:${deposit.id}`, /half of t2 has passed: the enclave's connection/)
    assert.equal(await decision(deposit), null)

    await oracle.enclave.restart()
    await devnet.ethereum.resumeFinality()
    await assertPaid(deposit, 'RCA', 'resolveRebalance')
    await untilWell()
    assert.equal(devnet.nitro.kms.keys.size, 1)
  })

  it("resynchronises from its own checkpoint after downtime, with no database and none of the TO's", async () => {
    const deposit = deposits[2]
    await Promise.all([oracle.node.stop('SIGKILL'), oracle.enclave.stop('SIGKILL')])
    await oracle.node.deleteDatabase()
    delete oracle.node.config.plugins['ao-relay'].checkpoint_file
    await falseRebalance(deposit)

    await Promise.all([oracle.node.start(), oracle.enclave.restart()])
    await assertPaid(deposit, 'RCA', 'resolveRebalance')
    await untilWell()
  })

  it('counts the deposits that rest in their vaults after a restart', async () => {
    await oracle.node.stop()
    await oracle.node.start()
    await waitFor('both deposits', async () => (await info()).atStake === 9e7)
    await untilWell()
    const shown = await asOperator('status')
    assert.match(shown, new RegExp(`^state +ready\nkey +${oracle.key}\n`))
    assert.match(shown, /deposits +2, worth 0.90000000 BTC/)
  })

  it('tells depositors of a declined checkpoint, and starts from one only when it is accepted', async () => {
    const file = join(scratch(), 'checkpoint.json')
    const proposal = join(scratch(), 'proposal.json')
    writeFileSync(proposal, await asTo('propose-checkpoint'))
    const parts = await Promise.all(
      [2, 3].map(async (number) => {
        const keyFile = join(devnet.directory, `checkpoint-signers/${number}.key`)
        const part = join(scratch(), 'signed.json')
        writeFileSync(part, await oracleCommand('sign-checkpoint', proposal, '--key-file', keyFile, '--yes'))
        return part
      }),
    )
    const image = join(devnet.directory, 'image.json')
    const text = await oracleCommand('combine-checkpoints', ...parts, '--image-config', image)
    const signed = JSON.parse(text)
    writeFileSync(file, `\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')
    await oracle.enclave.stop()
    await alert('enclave', /cannot be used/)
    rmSync(kept('checkpoint.json'))
    await oracle.enclave.restart()
    await alert('checkpoint', /there is none/)

    await asOperator('decline-checkpoint', file, '--reason', 'another root')
    const { since: _, ...declined } = (await status()).declined
    assert.deepEqual(declined, { slot: signed.slot, root: signed.root, reason: 'another root' })
    await waitFor("the depositor's warning", async () =>
      (await alerts(devnet.depositor)).some(({ message }) => /declines .*another root/.test(message)),
    )

    const accept = (changes) =>
      oracle.node.call(relay.acceptCheckpoint, { checkpoint: { ...signed, ...changes } })
    await assert.rejects(accept({ slot: signed.slot + 1 }), /not signed by one of/)
    await assert.rejects(accept({ signatures: signed.signatures.slice(1) }), /signed by 1 .* needs 2/)
    const checkpoint = JSON.parse(await asTo('sign-checkpoint'))
    await assert.rejects(oracle.node.call(relay.acceptCheckpoint, { checkpoint }), /not signed by one of/)
    await assert.rejects(accept({ chainId: 1 }), /on chain 1, not/)
    assert.equal((await status()).declined.slot, signed.slot)
    assert.match(await asOperator('accept-checkpoint', file, '--yes'), /has started from it/)
    assert.equal((await status()).declined, null)
    await untilWell()
  })

  it('signs nothing under an expired version, and resolves after an upgrade that meets the criteria', async () => {
    const deposit = deposits[3]
    const { t3 } = await oracle.node.call(node.governance, {})
    const { pcr0: running, expiry } = (await info()).enclave
    const expired = await list('expired', now() - 1)
    const earlier = await list('earlier', expiry - day)
    const next = await list('next', expiry + day)
    await assert.rejects(asOperator('check-version', expired), /not more than T3/)
    await assert.rejects(asOperator('check-version', earlier), /no later than the running one/)
    assert.deepEqual(JSON.parse(await asOperator('check-version', `0x${next.toUpperCase()}`, '--json')), {
      pcr0: next,
      expiry: expiry + day,
      t3,
      replaces: { pcr0: running, expiry },
    })

    await oracle.node.call(relay.approveVersion, { pcr0: expired, pcr1: oracle.enclave.pcr1 })
    await oracle.enclave.restart({ release: 'expired' })
    assert.equal((await alert('version', /expired at/)).severity, 'critical')
    await falseRebalance(deposit)
    await untilUndecided()
    await waitFor('the health to say why', async () =>
      (await oracle.node.call(node.health, {})).checks.some(({ problem }) =>
        /disputes wait.*expired/.test(problem),
      ),
    )
    assert.equal(await decision(deposit), null)

    await oracle.enclave.restart({ release: 'next' })
    await alert('approval', /is not approved/)
    await asOperator('approve', next, '--pcr1', oracle.enclave.pcr1)
    await assertPaid(deposit, 'RCA', 'resolveRebalance')
    assert.equal((await untilWell()).pcr0, next)
    assert.equal((await info()).key, oracle.key)
  })

  describe('bsad oracle accept', () => {
    const governorKey = join(scratch(), 'governor')
    const accept = (url, pcr8 = oracle.enclave.pcr8) =>
      asTo('accept', url, '--pcr8', pcr8, '--pcr1', oracle.enclave.pcr1, '--key-file', governorKey)
    const listed = async () => (await devnet.to.call(node.governance, {})).oracles.map(({ key }) => key)

    /** Tries to accept a node that gives these answers. */
    async function acceptMock(answers) {
      const server = createServer(async (request, response) => {
        const { id, method }: any = await json(request)
        response.end(JSON.stringify({ jsonrpc: '2.0', id, result: answers[method] }))
      })
      await once(server.listen(0, '127.0.0.1'), 'listening')
      return accept(`http://127.0.0.1:${(server.address() as any).port}`).finally(() => server.close())
    }

    before(async () => {
      writeFileSync(governorKey, devnet.ethereum.accounts[0].privateKey)
      await devnet.contracts.govern(governanceCalls.removeOracle(devnet.contracts.registry, oracle.key))
      await alert('unaccepted', /does not list/)
    })

    it('refuses a debug enclave, a foreign root or certificate, a damaged document and a copied identity', async () => {
      const identity = await oracle.node.call(ao.identity, {})
      const { userData, pcrs } = verifyDocument(fromHex(identity.attestation), devnet.nitro.root)
      const saidBy = (module) => toHex(new Nsm(createModule(module)).attest(fromHex(userData!)))
      const refuses = (attestation, cause) =>
        assert.rejects(acceptMock({ 'ao.identity': { ...identity, attestation }, 'ao.status': old }), cause)
      const old = await status()
      const foreign = issue({ name: 'foreign', pathLength: 3, ...longLived() })
      await Promise.all([
        refuses(saidBy({ root: devnet.nitro.authority, pcrs: {} }), /in debug mode/),
        refuses(saidBy({ root: foreign, pcrs }), /is under the root/),
        refuses(`${identity.attestation.slice(0, -8)}00000000`, /signature that does not verify/),
        refuses(identity.attestation, /another nonce/),
        assert.rejects(
          asTo(
            'accept',
            oracle.node.url,
            '--pcr8',
            oracle.enclave.pcr8,
            '--pcr1',
            'ab'.repeat(48),
            '--unsigned',
          ),
          /another PCR1/,
        ),
        assert.rejects(accept(oracle.node.url, 'ab'.repeat(48)), /signed by another certificate/),
      ])
      assert.deepEqual(await listed(), [])
    })

    it('lists a genuine AO', async () => {
      await accept(oracle.node.url)
      await waitFor('the key to be listed', async () => (await listed()).includes(oracle.key))
      await untilWell()
    })
  })

  it('makes no new key when its identity file is lost, and recovers when the backup is put back', async () => {
    const backup = join(scratch(), 'identity.json')
    copyFileSync(kept('identity.json'), backup)
    await oracle.node.stop()
    rmSync(kept('identity.json'))
    oracle.node.config.plugins['ao-relay'].key = oracle.key
    await oracle.enclave.restart()
    await oracle.node.start()
    await alert('identity', /is missing: restore the backup/)

    copyFileSync(backup, kept('identity.json'))
    await untilWell()
    assert.equal(devnet.nitro.kms.keys.size, 1)
  })
})
