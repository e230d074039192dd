import assert from 'node:assert/strict'
import { rmSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { z } from '../../../daemon/plugin.ts'
import { KmsService } from '../../../devnet/kms/service.ts'
import { verifySchedule } from '../../../protocol/enclave/attested.ts'
import { combineCheckpoints } from '../../../protocol/enclave/checkpoint.ts'
import { scheduleOf, slotAt } from '../../../protocol/light-client/chain.ts'
import { challengeOf, depositsIn } from '../../support/disputes.ts'
import { day, nowSeconds, refuses, startWorld } from '../../support/enclave.ts'
import { relayOf, stopRelays } from '../../support/relay.ts'
import { importReleased } from '../../support/release.ts'
import { scratch } from '../../support/scratch.ts'

describe('a relay and the versions of its enclave', () => {
  let world
  /** What the first release made. */
  let released
  const old = { released: true }
  const next = { release: 'next' }

  /** The folder of a released relay whose enclave last ran `enclave`. */
  async function folderOf(enclave) {
    const directory = scratch()
    const { checkpoint } = await enclave.call('sync', { save: true })
    const { keptFile: releasedFile } = await importReleased('plugins/ao-relay/files.js')
    await releasedFile(join(directory, 'identity.json'), z.any()).write(released.identity)
    await releasedFile(join(directory, 'checkpoint.json'), z.any()).write(checkpoint)
    return directory
  }
  const upgraded = async (enclave, options = {}) => {
    const relay = relayOf(world, enclave, { directory: await folderOf(released), ...options })
    await relay.supervisor.identity.load()
    return relay
  }

  before(async function () {
    this.timeout(300_000)
    world = await startWorld()
    // The first release's enclave cannot wait for a key.
    world.nitro.kms.settings.delayMs = 0
    released = await world.keyed(old)
    await world.list(next)
  })
  afterEach(stopRelays)
  after(() => world?.stop())

  describe('approval', () => {
    it('passes to an upgraded relay for the version that it ran, and for no other', async () => {
      const running = await world.keyed({ ...next, ...old }, released.identity)
      const directory = await folderOf(running)
      const born = relayOf(world, await world.boot(old), { directory })
      assert.equal(await born.supervisor.check(), undefined)
      assert.match(born.alerts.get('approval').message, /is not approved/)
      const same = relayOf(world, await world.boot({ ...next, ...old }), { directory })
      assert.equal((await same.supervisor.check())?.key, released.key)
    })

    it("passes to the identity's own version if the checkpoint is lost", async () => {
      const relay = await upgraded(released)
      rmSync(join(relay.directory, 'checkpoint.json'))
      assert.deepEqual(await relay.supervisor.approvals.list(), [
        { pcr0: released.pcr0, pcr1: released.pcr1 },
      ])
    })

    it('is needed for PCR0 and PCR1 before a listed, signed image is sent anything secret', async () => {
      const { handle } = KmsService.prototype
      for (const [image, cause] of [
        [next, /is not approved/],
        [{ kernel: 'cut elsewhere' }, /PCR1 is .*, not the approved/],
      ] as const) {
        const enclave = await world.synced(image)
        const relay = await upgraded(enclave)
        const fresh = relayOf(world, enclave)
        await fresh.approve(released)
        let calls = 0
        KmsService.prototype.handle = () => ({ calls: calls++ })
        try {
          for (const { supervisor } of [relay, fresh])
            await assert.rejects(supervisor.identity.open(null), cause)
        } finally {
          KmsService.prototype.handle = handle
        }
        assert.equal(calls, 0)
        await relay.approve(enclave)
        assert.equal(await relay.supervisor.identity.open(null), released.key)
      }
    })

    it('is judged anew when another image takes the socket', async () => {
      const first = await world.boot()
      const relay = await upgraded(first)
      assert.equal((await relay.supervisor.check())?.key, released.key)
      first.end()
      const second = await world.synced({ ...next, socket: first.socket })
      await assert.rejects(relay.supervisor.identity.open(null), /is not approved/)
      assert.equal((await second.status()).key, null)
    })

    it('once revoked, stays so, while an enclave that holds the key goes on serving', async () => {
      const relay = await upgraded(released)
      await relay.supervisor.approvals.revoke(released.pcr0)
      const again = relayOf(world, released, { directory: relay.directory })
      await again.supervisor.identity.load()
      assert.equal((await again.supervisor.check())?.key, released.key)
      assert.equal(again.alerts.get('approval').severity, 'critical')
    })
  })

  describe('beside the first release', () => {
    it("opens its identity and checkpoint in a new enclave, and a new one's in its enclave", async () => {
      const made = await world.keyed(next)
      const covenants = [
        ...(await depositsIn(world, 'Rejected', [released.key])),
        ...(await depositsIn(world, 'Rejected', [made.key])),
      ]
      for (const [from, image, covenant] of [
        [released, next, covenants[0]],
        [made, old, covenants[1]],
      ]) {
        const enclave = await world.boot(image)
        await enclave.call('checkpoint', { attested: (await from.call('sync', { save: true })).checkpoint })
        await enclave.call('restore', { identity: from.identity, credentials: world.nitro.aws.credentials })
        const { decisions } = await enclave.call('arbitrate', { disputes: [challengeOf(covenant)] })
        assert.ok(covenant.spend('resolveChallenge').isSignedBy(from.key, decisions[0].signature))
      }
    })

    it("has a new enclave's replies and documents accepted by its code", async () => {
      const { callEnclave } = await importReleased('protocol/enclave/call.js')
      const { verifyIdentity, verifyStatus } = await importReleased('protocol/enclave/attested.js')
      const enclave = await world.boot(next)
      const call = (method, params) => callEnclave(connect(enclave.socket), method, params, world.source)
      await call('checkpoint', { signed: await world.signed() })
      const { key, attestation } = await call('init', world.nitro.aws)
      const versions = [{ pcr0: enclave.pcr0, expiry: nowSeconds() + day }]
      assert.equal(verifyIdentity(attestation, { ...world.trust, versions }).key, key)
      const status = await call('status', { nonce: '01' })
      assert.equal(verifyStatus(status.attestation, { ...world.trust, key, nonce: '01' }).pcr0, enclave.pcr0)
    })

    it('starts its enclave from a combined checkpoint', async () => {
      const others = [4, 5, 6].map((index) => world.signed({ signer: world.ethereum.accounts[index] }))
      const combined = await combineCheckpoints([await world.signed(), ...(await Promise.all(others))])
      assert.equal(await relayOf(world, await world.boot(old)).supervisor.accept(combined), true)
    })

    it("keeps a key under offline signers from the TO's hot key, in old images and new", async () => {
      const signers = world.ethereum.accounts.slice(4, 7)
      const checkpointSigners = signers.map(({ address }) => address)
      const image = { config: { ...world.config, version: 2, checkpointSigners, checkpointThreshold: 2 } }
      await world.list(image)
      const enclave = await world.boot(image)
      const [one, two] = await Promise.all(signers.map((signer) => world.signed({ signer })))
      await refuses(enclave.call('checkpoint', { signed: await world.signed() }), /not signed by one of/)
      await refuses(enclave.call('checkpoint', { signed: one }), /needs 2/)
      await enclave.call('checkpoint', { signed: await combineCheckpoints([one, two]) })
      const { credentials } = world.nitro.aws
      await refuses(
        enclave.call('restore', { identity: released.identity, credentials }),
        /other checkpoint signers/,
      )
      const identity = await enclave.call('init', world.nitro.aws)
      for (const hot of [old, next]) await refuses(world.keyed(hot, identity), /other checkpoint signers/)
    })
  })

  describe('a fork in ten days', () => {
    const withFork = () => {
      const { chain } = world.ethereum
      const epoch = Math.ceil(slotAt(chain, nowSeconds() + 10 * day) / 32)
      return { ...chain, forks: { ...chain.forks, gloas: { epoch, version: '0700b5ad' } } }
    }

    it('is the expiry of an image that lacks it, or attests no schedule, which serves on until then', async () => {
      const chain = withFork()
      for (const [image, cause] of [
        [{}, /lacks Ethereum's fork gloas.*within T3/],
        [old, /attests no fork schedule.*gloas.*within T3/],
      ] as const) {
        const enclave = await world.boot(image)
        const relay = await upgraded(enclave, { chain })
        assert.equal((await relay.supervisor.check())?.expiry, scheduleOf(chain).at(-1)!.time)
        assert.match(relay.alerts.get('version').message, cause)
      }
    })

    it('keeps a new key from being made under such an image', async () => {
      const enclave = await world.synced()
      const relay = relayOf(world, enclave, { chain: withFork() })
      await relay.approve(enclave)
      await relay.supervisor.check()
      assert.match(relay.alerts.get('identity').message, /no key is made while .* lacks/)
    })

    it("is no concern of an image that has it, whose schedule passes for no other's", async () => {
      const chain = withFork()
      const image = { config: { ...world.config, chain } }
      const expiry = await world.list(image)
      const enclave = await world.boot(image)
      const relay = await upgraded(enclave, { chain })
      await relay.approve(enclave)
      assert.equal((await relay.supervisor.check())?.expiry, expiry)
      assert.equal(relay.alerts.get('version'), undefined)
      const { schedule } = await relay.link.statusFor('a', '01')
      assert.deepEqual(verifySchedule(schedule, enclave, world.trust), scheduleOf(chain))
      assert.throws(() => verifySchedule(schedule, released, world.trust), /of another version/)
    })
  })

  describe('connections', () => {
    it('are reused by strangers and the relay alike, which asks Ethereum nothing while finality rests', async () => {
      const enclave = await world.boot()
      const relay = await upgraded(enclave)
      await relay.supervisor.check()
      relay.asked.length = 0
      for (let round = 0; round < 10; round++) {
        const [status, standing] = await Promise.all([
          relay.link.statusFor('a', '01'),
          relay.supervisor.check(),
        ])
        assert.deepEqual([status.key, standing?.key], [released.key, released.key])
      }
      assert.deepEqual([enclave.connections.length, relay.asked], [2, []])
    })

    it("to the first release's enclave are rationed, with room left for other callers and the relay", async () => {
      const enclave = await world.boot(old)
      const { link } = relayOf(world, enclave, { table: { connections_per_minute: 2 } })
      await link.status()
      const before = enclave.connections.length
      const served: string[] = []
      for (const caller of 'aaaabbbcdefgghh')
        await link.statusFor(caller, '01').then(
          () => served.push(caller),
          ({ kind }) => assert.equal(kind, 'limit'),
        )
      assert.deepEqual([served.join(''), enclave.connections.length - before], ['aabbcdefgg', 10])
      assert.equal((await link.status()).pcr0, enclave.pcr0)
    })

    it('are kept open again once a new enclave has taken its place', async () => {
      const first = await world.boot(old)
      const { link } = relayOf(world, first)
      assert.equal((await link.status()).forks, undefined)
      first.end()
      const second = await world.boot({ ...next, socket: first.socket })
      assert.deepEqual((await link.status()).forks, scheduleOf(world.ethereum.chain))
      for (let round = 0; round < 3; round++) await link.status()
      assert.ok(second.connections.length <= 2)
    })
  })
})
