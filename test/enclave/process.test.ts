import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { connect } from 'node:net'
import { join } from 'node:path'
import { builtFile } from '../../config/package-root.ts'
import { startEnclave } from '../../devnet/enclave.ts'
import { callEnclave } from '../../protocol/enclave/call.ts'
import { challengeOf, depositsIn } from '../support/disputes.ts'
import { startWorld } from '../support/enclave.ts'
import { scratch } from '../support/scratch.ts'

describe('the enclave as a process', () => {
  let world
  let enclave
  const directory = scratch()
  const call = (method, params): Promise<any> =>
    callEnclave(connect(enclave.socket), method, params, world.source)

  before(async () => {
    world = await startWorld()
    enclave = await startEnclave({ nitro: world.nitro, directory, config: world.config })
  })
  after(() => Promise.all([enclave?.stop(), world?.stop()]))

  it('comes back from SIGKILL as a new release, by its own checkpoint, and signs with the same key', async () => {
    await call('checkpoint', { signed: await world.signed() })
    const identity = await call('init', world.nitro.aws)
    const { checkpoint } = await call('sync', { save: true })
    const [covenant] = await depositsIn(world, 'Withdrawn', [identity.key])
    const before = { pid: enclave.pid, pcr0: enclave.pcr0 }

    await enclave.stop('SIGKILL')
    await world.list({ release: '2' })
    await enclave.restart({ release: '2' })
    const status = await call('status', { nonce: '01' })
    assert.deepEqual([status.key, status.finalized, status.pcr0], [null, null, enclave.pcr0])
    assert.ok(enclave.pid !== before.pid && enclave.pcr0 !== before.pcr0)

    await call('checkpoint', { attested: checkpoint })
    await call('restore', { identity, credentials: world.nitro.aws.credentials })
    const { decisions } = await call('arbitrate', { disputes: [challengeOf(covenant)] })
    assert.ok(covenant!.spend('resolveChallenge').isSignedBy(identity.key, decisions[0].signature))
  })

  it("does not start under any preset of Lodestar's but mainnet's", () => {
    const args = [builtFile('devnet/nitro/main.js'), join(directory, 'enclave.json')]
    const env = { LODESTAR_PRESET: 'minimal', AWS_EC2_METADATA_DISABLED: 'true' }
    const { status, stderr } = spawnSync(process.execPath, args, { env, encoding: 'utf8', timeout: 60_000 })
    assert.equal(status, 1)
    assert.match(stderr, /LODESTAR_PRESET is minimal/)
  })
})
