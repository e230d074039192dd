import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { credentialsOf } from '../../../devnet/kms/server.ts'
import { KmsException, KmsService } from '../../../devnet/kms/service.ts'
import { refuses, startWorld } from '../../support/enclave.ts'
import { relayOf, stopRelays } from '../../support/relay.ts'

describe('at most one KMS key for an identity', () => {
  let world
  let known
  const { handle } = KmsService.prototype
  const made = () => world.nitro.kms.keys.size - known
  const open = (relay) => relay.supervisor.identity.open(null)
  const restarted = (relay, enclave, table = {}) => {
    relay.stop()
    return relayOf(world, enclave, { directory: relay.directory, table })
  }

  async function start({ image = {}, table = {}, platform = {} } = {}) {
    const enclave = await world.synced(image, platform)
    const relay = relayOf(world, enclave, { table })
    await relay.approve(enclave)
    return { enclave, relay }
  }

  /** Puts `play` in place of the next such operation. It is given the real one. */
  function once(operation, play) {
    KmsService.prototype.handle = function (...request) {
      if (request[0] !== operation) return handle.apply(this, request)
      KmsService.prototype.handle = handle
      return play(() => handle.apply(this, request))
    }
  }
  const failsAfterwards = (real) => {
    real()
    throw new KmsException('KMSInternalException', 'An internal error occurred')
  }

  beforeEach(async () => {
    world ??= await startWorld()
    world.nitro.kms.settings.delayMs = 50
    known = world.nitro.kms.keys.size
  })
  afterEach(() => {
    KmsService.prototype.handle = handle
    stopRelays()
  })
  after(() => world?.stop())

  it("waits out the simulated KMS's own delay", async () => {
    const { relay } = await start()
    world.nitro.kms.settings.delayMs = new KmsService('', '').settings.delayMs
    assert.ok(world.nitro.kms.settings.delayMs >= 1000)
    assert.match(await open(relay), /^[0-9a-f]{64}$/)
    assert.equal(made(), 1)
  })

  it('repeats each later request after an error that passes', async () => {
    for (const [operation, type] of [
      ['GetKeyPolicy', 'KMSInvalidStateException'],
      ['GenerateDataKey', 'DependencyTimeoutException'],
    ]) {
      const enclave = await world.synced()
      once(operation, () => {
        throw new KmsException(type!, 'not yet')
      })
      await enclave.call('init', world.nitro.aws)
    }
    assert.equal(made(), 2)
  })

  it('goes on with the same key after both relay and enclave have crashed', async () => {
    const { enclave, relay } = await start()
    once('GetKeyPolicy', (real) => {
      enclave.end()
      return real()
    })
    await assert.rejects(open(relay), /connection/)
    const next = restarted(relay, await world.synced())
    await open(next)
    assert.equal(next.supervisor.identity.sealed!.keyArn, [...world.nitro.kms.keys.keys()].at(-1))
    assert.equal(made(), 1)
  })

  it('learns from the enclave what came of a request whose reply a crash of the relay lost', async () => {
    const { enclave, relay } = await start()
    once('CreateKey', (real) => {
      relay.stop()
      return real()
    })
    await assert.rejects(open(relay), /stopping/)
    await open(restarted(relay, enclave))
    assert.equal(made(), 1)
  })

  it('stops when the enclave ends during CreateKey, until the operator allows another', async () => {
    const { enclave, relay } = await start()
    once('CreateKey', (real) => {
      enclave.end()
      return real()
    })
    await assert.rejects(open(relay), /connection/)
    const next = restarted(relay, await world.synced())
    await assert.rejects(open(next), /what came of that is unknown.*retry-key/)
    assert.equal(made(), 1)
    await next.supervisor.identity.retryKey()
    await open(next)
    assert.equal(made(), 2)
    await assert.rejects(next.supervisor.identity.retryKey(), /needs no other KMS key/)
  })

  it("lets neither the SDK nor a restart repeat a CreateKey that KMS's own fault left open", async () => {
    const { enclave, relay } = await start()
    once('CreateKey', failsAfterwards)
    await assert.rejects(open(relay), /may have left one .*KMSInternalException/)
    const next = restarted(relay, enclave)
    await assert.rejects(open(next), /may have left one/)
    assert.equal(made(), 1)
    await next.supervisor.identity.retryKey()
    await open(next)
  })

  it('holds for a host that only repeats init, as the first release does', async () => {
    const enclave = await world.synced()
    once('CreateKey', failsAfterwards)
    for (let tries = 0; tries < 2; tries++)
      await refuses(enclave.call('init', world.nitro.aws), /tries no other key/)
    const other = await world.synced()
    once('GenerateDataKey', () => {
      throw new KmsException('ExpiredTokenException', 'The security token included in the request is expired')
    })
    await refuses(other.call('init', world.nitro.aws), /ExpiredToken/)
    await other.call('init', world.nitro.aws)
    assert.equal(made(), 2)
  })

  it('tries again by itself after a rejection, or while the proxy to KMS is down', async () => {
    let isUp = false
    const connectKms = () =>
      isUp ? connect(world.nitro.kms.port, '127.0.0.1') : connect(`${enclave.socket}.none`)
    const { enclave, relay } = await start({ platform: { connectKms } })
    await assert.rejects(open(relay), /^Refusal: KMS CreateKey failed.*ENOENT/)
    isUp = true
    once('CreateKey', () => {
      throw new KmsException('LimitExceededException', 'the quota of keys is reached')
    })
    await assert.rejects(open(relay), /^Refusal: KMS CreateKey failed.*LimitExceeded/)
    await open(relay)
    assert.equal(made(), 1)
  })

  it('makes none in a wrong account, and asks KMS no more until that is mended', async () => {
    const { enclave, relay } = await start({ table: { aws_account: '111122223334' } })
    const cause = /would make a key in 111122223333, not in the account 111122223334/
    await assert.rejects(open(relay), cause)
    KmsService.prototype.handle = () => assert.fail('KMS was asked')
    await assert.rejects(open(relay), cause)
    assert.equal(made(), 0)
    KmsService.prototype.handle = handle
    await open(restarted(relay, enclave))
  })

  it('stops for good on a wrong account that only the new key shows', async () => {
    const table = { aws_account: '111122223334' }
    const { relay } = await start({ table })
    once('DescribeKey', () => {
      throw new KmsException('NotFoundException', 'no such key')
    })
    await assert.rejects(open(relay), /KMS made arn:.*not in the account 111122223334/)
    await assert.rejects(open(restarted(relay, await world.synced(), table)), /no other KMS key is made/)
    assert.equal(made(), 1)
  })

  it('gives an enclave of the first release one try, and keeps no credentials of it', async () => {
    const { relay } = await start({ image: { released: true } })
    once('DescribeKey', () => {
      throw new KmsException('NotFoundException', 'not found for dummy-secret')
    })
    for (let tries = 0; tries < 2; tries++) await assert.rejects(open(relay), /may have left one/)
    assert.equal(made(), 1)
    assert.match(readFileSync(join(relay.directory, 'kms-key.json'), 'utf8'), /not found for \[hidden\]/)
  })

  it('is taken from the host only with the attestation of its creation', async () => {
    const { aws } = world.nitro
    const create = async (image) =>
      (await (await world.synced(image)).call('createKey', { ...aws, attempt: '00'.repeat(16) })).kmsKey
    const [own, foreign] = [await create({}), await create({ certificate: 'operator' })]
    const enclave = await world.synced()
    const init = (kmsKey, changes = {}) => enclave.call('init', { ...aws, kmsKey, ...changes })
    await refuses(init(foreign), /another certificate/)
    await refuses(init({ ...own, keyArn: foreign.keyArn }), /not the one that its attestation vouches for/)
    const account = '999999999999'
    await refuses(init(own, { account, credentials: credentialsOf(account) }), /not in the account 9/)
    assert.equal((await init(own)).keyArn, own.keyArn)
  })
})
