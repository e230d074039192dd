import assert from 'node:assert/strict'
import { platformOf } from '../../devnet/enclave.ts'
import { createModule } from '../../devnet/nitro/module.ts'
import { Nsm } from '../../enclave/nsm.ts'
import { toHex } from '../../protocol/bytes.ts'
import { verifyStatement } from '../../protocol/enclave/attested.ts'
import { encodeStatement } from '../../protocol/enclave/statement.ts'
import { periodOf, timeOfSlot } from '../../protocol/light-client/chain.ts'
import { challengeOf, depositsIn } from '../support/disputes.ts'
import { day, refuses, startWorld } from '../support/enclave.ts'

describe('a checkpoint (fix 9)', () => {
  let world
  let chain
  /** Sets an enclave's clock to so long after a slot. */
  const age = (enclave, slot, seconds) => {
    enclave.clock.aheadSeconds = timeOfSlot(chain, slot) + seconds - Date.now() / 1000
  }

  before(async () => {
    world = await startWorld()
    chain = world.config.chain
  })
  after(() => world?.stop())

  describe('that the TO signs', () => {
    it('starts the light client, which crosses committees to the newest finalized block', async () => {
      const enclave = await world.boot()
      await refuses(enclave.call('sync', {}), /has not started: it needs a checkpoint/)
      await refuses(enclave.call('init', world.nitro.aws), /has not started/)
      const signed = await world.signed({ root: await world.ethereum.checkpointAt(2) })
      const { number } = await world.ethereum.finalize()
      const { finalized, expiry } = await enclave.call('checkpoint', { signed })
      assert.ok(periodOf(finalized.slot) >= periodOf(signed.slot) + 2)
      assert.ok(finalized.blockNumber >= number && expiry > finalized.blockTime)
      await refuses(enclave.call('checkpoint', { signed }), /is running, and takes no checkpoint/)
      assert.deepEqual((await enclave.status()).finalized, finalized)
    })

    it('is refused from another signer, for another chain or registry, or with anything changed', async () => {
      const enclave = await world.boot()
      const [good, stranger] = [await world.signed(), /not signed by one of this image's checkpoint signers/]
      const [otherChain, registry] = [await world.signed({ chainId: 1 }), world.contracts.token]
      const cases = [
        [await world.signed({ signer: world.ethereum.accounts[3] }), stranger],
        [otherChain, /is for another chain/],
        [{ ...otherChain, chainId: good.chainId }, stranger],
        [await world.signed({ genesisValidatorsRoot: '11'.repeat(32) }), /is for another chain/],
        [await world.signed({ registry }), /is for another registry/],
        [{ ...(await world.signed({ registry })), registry: good.registry }, stranger],
        [{ ...good, root: '11'.repeat(32) }, stranger],
        [{ ...good, slot: good.slot + 1 }, stranger],
        [await world.signed({ slot: good.slot + 1 }), /but its block is at slot/],
        [{ ...good, signature: '00'.repeat(65) }, /signature is malformed/],
        [{ ...good, version: 3 }, /invalid checkpoint request: signed.version/],
      ]
      for (const [signed, cause] of cases) await refuses(enclave.call('checkpoint', { signed }), cause)
      await refuses(enclave.call('checkpoint', {}), /must have either signed or attested/)
      assert.equal((await enclave.status()).finalized, null)
    })

    it('cannot be replayed past the weak-subjectivity period, counted from its slot', async () => {
      const [enclave, signed] = [await world.boot(), await world.signed()]
      age(enclave, signed.slot, chain.weakSubjectivitySeconds + 1)
      await refuses(enclave.call('checkpoint', { signed }), /older than the weak-subjectivity period/)
      age(enclave, signed.slot, chain.weakSubjectivitySeconds - 600)
      assert.ok((await enclave.call('checkpoint', { signed })).finalized.slot >= signed.slot)
    })
  })

  describe('that an enclave attests', () => {
    let saved
    let said
    /** The saved checkpoint as another image would attest it. */
    const reattested = (image, changes = {}) => {
      const nsm = new Nsm(createModule(platformOf(world.nitro, { config: world.config, ...image }, '')))
      return {
        ...saved,
        attestation: toHex(nsm.attest(encodeStatement('checkpoint', { ...said, ...changes }))),
      }
    }

    before(async () => {
      const { checkpoint, finalized } = await (await world.synced()).call('sync', { save: true })
      saved = checkpoint
      said = verifyStatement('checkpoint', saved.attestation, world.trust)
      assert.deepEqual([said.finalized, said.periodSeconds], [finalized, chain.weakSubjectivitySeconds])
    })

    it('resynchronises it after downtime, with no TO and no bootstrap', async () => {
      const [enclave, asked] = [await world.boot(), new Set()]
      const source = { ask: (request) => asked.add(request.kind) && world.source.ask(request) }
      await world.list({ release: 'listed in the downtime' })
      age(enclave, said.finalized.slot, chain.weakSubjectivitySeconds - 600)
      const { finalized } = await enclave.call('checkpoint', { attested: saved }, source)
      assert.ok(finalized.blockNumber > said.finalized.blockNumber && !asked.has('bootstrap'))
    })

    it("expires by its slot and not by its attestation, at the shorter of its period and the image's", async () => {
      const enclave = await world.boot()
      age(enclave, said.finalized.slot, chain.weakSubjectivitySeconds + 1)
      for (const attested of [saved, reattested({}, { periodSeconds: 365 * day })])
        await refuses(enclave.call('checkpoint', { attested }), /weak-subjectivity period of 518400 s/)
      age(enclave, said.finalized.slot, day + 1)
      const attested = reattested({}, { periodSeconds: day })
      await refuses(enclave.call('checkpoint', { attested }), /weak-subjectivity period of 86400 s/)
    })

    it('is refused from any image but a listed one of the same certificate and binding, or with another state', async () => {
      const enclave = await world.boot()
      const state = JSON.parse(saved.state)
      const cases = [
        [reattested({ certificate: 'operator' }), /another certificate/],
        [reattested({ certificate: null }), /unsigned image/],
        [reattested({ debug: true }), /debug mode/],
        [reattested({ release: 'test build' }), /which is not listed/],
        [reattested({}, { chainId: 1 }), /is for chain 1/],
        [reattested({}, { registry: world.contracts.token }), /is for the registry/],
        [reattested({}, { binding: '11'.repeat(32) }), /bound to another beacon chain/],
        [{ ...saved, attestation: (await enclave.status()).attestation }, /does not hold an AO's checkpoint/],
        [
          { ...saved, state: JSON.stringify({ ...state, next: state.current }) },
          /not the one that was attested/,
        ],
      ]
      for (const [attested, cause] of cases) await refuses(enclave.call('checkpoint', { attested }), cause)
      assert.equal((await enclave.status()).finalized, null)
    })
  })

  it('is needed again by an enclave that was cut off for the whole period, which keeps its key', async () => {
    const image = { config: { ...world.config, chain: { ...chain, weakSubjectivitySeconds: 3600 } } }
    await world.list(image)
    const enclave = await world.keyed(image)
    const { finalized } = await enclave.status()
    const [covenant] = await depositsIn(world, 'Rejected', [enclave.key])
    const disputes = [challengeOf(covenant)]
    const { root } = await world.ethereum.finalize()
    const signed = await world.signed({ root })

    // The clock stands between the two slots' ends of life, however long the calls take.
    enclave.clock.stoppedAt = timeOfSlot(chain, signed.slot) + 3600 - 0.05
    assert.ok(finalized.slot < signed.slot)
    await refuses(enclave.call('sync', {}), /past its weak-subjectivity period: it needs a checkpoint/)
    await refuses(enclave.call('arbitrate', { disputes }), /past its weak-subjectivity period/)
    const status = await enclave.status()
    assert.deepEqual([status.key, status.finalized], [enclave.key, null])

    await enclave.call('checkpoint', { signed })
    assert.equal((await enclave.call('arbitrate', { disputes })).decisions[0].outcome, 'signed')
  })
})
