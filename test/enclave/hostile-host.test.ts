import assert from 'node:assert/strict'
import { keccak_256 } from '@noble/hashes/sha3.js'
import { createBlock, finalize } from '../../devnet/beacon/block.ts'
import { committeeOf } from '../../devnet/beacon/committee.ts'
import { decodeTransaction, encodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { covenantOf } from '../../protocol/covenant/covenant.ts'
import { periodOf } from '../../protocol/light-client/chain.ts'
import { challengeOf, cosigned, depositsIn, rebalanceOf } from '../support/disputes.ts'
import { refuses, startWorld } from '../support/enclave.ts'
import { oracles, party, testVault } from '../support/parties.ts'

describe('a hostile host gets no signature', () => {
  let world
  let enclave
  /** Withdrawn, so that only the host's own fault stands between it and a signature. */
  let covenant
  let sibling
  let ofAnotherAo
  let ofAnotherRegistry
  let otherRegistry
  let finalized

  /** The honest source, but for its answers of one kind. */
  const lying = (kind, answer) => ({
    ask: async (request) =>
      request.kind === kind ? answer(request, await world.source.ask(request)) : world.source.ask(request),
  })
  const arbitrate = (dispute, source?) => enclave.call('arbitrate', { disputes: [dispute] }, source)
  const flip = (hex, at = hex.length - 1) =>
    hex.slice(0, at) + (hex[at] === '0' ? '1' : '0') + hex.slice(at + 1)

  before(async () => {
    world = await startWorld()
    enclave = await world.keyed()
    otherRegistry = await world.deploy()
    ;[ofAnotherRegistry] = await depositsIn(world, 'Rejected', [enclave.key], { contracts: otherRegistry })
    ;[ofAnotherAo] = await depositsIn(world, 'Rejected', [oracles[0]!.key])
    ;[covenant, sibling] = await depositsIn(world, 'Withdrawn', [enclave.key], { count: 2 })
    finalized = await world.syncTo(enclave)
  })
  after(() => world?.stop())

  afterEach('the enclave is as it was, and signs for an honest host', async () => {
    const answer = await arbitrate(challengeOf(covenant))
    assert.deepEqual([answer.finalized, answer.decisions[0].outcome], [finalized, 'signed'])
  })

  describe('by light-client updates', () => {
    /** An update that finalizes a block of the host's making, in the slot after the enclave's head. */
    async function forged(options = {}, { chain = world.config.chain, slots = 1 } = {}) {
      const block = await world.ethereum.rpc('eth_getBlockByNumber', 'latest', false)
      const invented = createBlock(chain, finalized.slot + slots, { ...block, hash: `0x${'11'.repeat(32)}` })
      return finalize(chain, invented, options).update('LightClientFinalityUpdate')
    }
    const syncOn = async (update) => {
      enclave.clock.aheadSeconds = 2
      return enclave.call(
        'sync',
        {},
        lying('finality', () => update),
      )
    }

    it('that it withholds', async () => {
      const silent = { ask: () => Promise.reject(new Error('no')) }
      await refuses(enclave.call('sync', {}, silent), /the chain source failed: no/)
      const signed = await world.signed({ root: await world.ethereum.checkpointAt(1) })
      const fresh = await world.boot()
      await refuses(
        fresh.call(
          'checkpoint',
          { signed },
          lying('updates', () => []),
        ),
        /no finalized update hands over/,
      )
    })

    it('that are stale', async () => {
      assert.deepEqual((await syncOn(await forged({}, { slots: -10 }))).finalized, finalized)
    })

    it('that too few signed, or the wrong committee, or for another chain, or in the future', async () => {
      const chain = { ...world.config.chain, genesisValidatorsRoot: '22'.repeat(32) }
      const committee = committeeOf(periodOf(finalized.slot) - 1)
      await refuses(syncOn(await forged({ signers: 341 })), /341 signers, and needs 342/)
      await refuses(syncOn(await forged({ committee })), /does not verify.*signature/)
      await refuses(syncOn(await forged({}, { chain })), /does not verify.*signature/)
      enclave.clock.stoppedAt = finalized.blockTime - 60
      await refuses(syncOn(await forged()), /in the future/).finally(() => delete enclave.clock.stoppedAt)
    })

    it('whose execution block, header or bootstrap is swapped', async () => {
      await world.list({ release: 'a newer block' })
      const swapped = lying('finality', (_, update) => {
        update.data.finalized_header.execution.block_hash = `0x${'11'.repeat(32)}`
        return update
      })
      await refuses(enclave.call('sync', {}, swapped), /update does not verify/)
      await refuses(
        enclave.call(
          'sync',
          {},
          lying('header', (_, { rlp }) => ({ rlp: flip(rlp) })),
        ),
        /has another hash/,
      )
      const root = await world.ethereum.checkpointAt(1)
      const other = lying('bootstrap', () => world.source.ask({ kind: 'bootstrap', root }))
      await refuses(
        (await world.boot()).call('checkpoint', { signed: await world.signed() }, other),
        /bootstrap does not verify/,
      )
    })
  })

  describe('by proofs', () => {
    const instead = (changes) => (request) => world.source.ask({ ...request, ...changes(request) })
    const last = (change) => (_, proof) => ({
      ...proof,
      storage: [...proof.storage.slice(0, -1), ...change(proof.storage.at(-1))],
    })
    const lies = {
      'that are empty': () => ({ account: [], storage: [] }),
      'with a node withheld': last(() => []),
      'with a leaf changed': last((leaf) => [flip(leaf)]),
      'that are stale': instead(({ block }) => ({
        block: Math.min(block - 1, otherRegistry.deploymentBlock),
      })),
      'of another registry': instead(() => ({ address: otherRegistry.registry })),
      'of other slots': instead(() => ({ slots: [toHex(keccak_256(fromHex('00')))] })),
      "with another registry's storage under the true account": async (request, { account }) => ({
        ...(await world.source.ask({ ...request, address: otherRegistry.registry })),
        account,
      }),
    }
    for (const [name, lie] of Object.entries(lies)) {
      it(name, () =>
        refuses(
          arbitrate(challengeOf(covenant), lying('proof', lie)),
          /proof does not match the finalized block/,
        ),
      )
    }

    it('that are oversized or malformed', async () => {
      const answer = (value) =>
        arbitrate(
          challengeOf(covenant),
          lying('proof', () => value),
        )
      await refuses(answer('a'.repeat(1 << 20)), /proof answer is larger than 1048576 bytes/)
      await refuses(answer({ account: ['zz'], storage: [] }), /proof answer is malformed/)
      await refuses(answer(null), /proof answer is malformed/)
    })
  })

  describe('by transactions', () => {
    const refused = async (dispute, cause) => {
      const [{ message, ...rest }] = (await arbitrate(dispute)).decisions
      assert.deepEqual([rest.outcome, Object.keys(rest)], ['refused', ['outcome', 'kind']])
      assert.match(message, cause)
    }
    /** Tries a fault in each of the three transactions that a dispute can hold. */
    const eachRefused = async (make, cause) => {
      for (const [name, of] of Object.entries({
        rebalance: rebalanceOf,
        unbond: challengeOf,
        challenge: challengeOf,
      }))
        await refused({ ...of(covenant), [name]: make(name) }, new RegExp(`^the ${name} ${cause}`))
    }
    const rewitnessed = (change) => (name) => {
      const tx = decodeTransaction(cosigned(covenant, name))
      return encodeTransaction({
        ...tx,
        inputs: [{ ...tx.inputs[0]!, witness: change(tx.inputs[0]!.witness) }],
      })
    }

    it('that are unsigned, or signed by others', async () => {
      await eachRefused((name) => encodeTransaction(covenant.spend(name).transaction), 'is not signed$')
      await eachRefused((name) => cosigned(covenant, name, party('host')), 'is not signed by the TO')
      await eachRefused(
        rewitnessed((items) => items.with(0, '')),
        'is not signed by the TO',
      )
      await eachRefused(
        rewitnessed((items) => items.with(0, items[1])),
        'is not signed by the TO',
      )
      await eachRefused(
        rewitnessed((items) => items.with(1, items[0])),
        'is not signed by the depositor',
      )
    })

    it('with a sighash type that was not signed, or is invalid', async () => {
      for (const type of ['00', '01', '04', '0101'])
        await eachRefused(
          rewitnessed((items) => items.with(0, items[0] + type)),
          'is not signed by the TO',
        )
    })

    it('that spend by another leaf, or with a million more items', async () => {
      await eachRefused(
        rewitnessed((items) => items.with(2, '51')),
        'does not spend by the leaf',
      )
      await eachRefused(
        rewitnessed((items) => items.with(3, flip(items[3]))),
        'does not spend by the leaf',
      )
      await eachRefused(
        rewitnessed((items) => [...items, '51']),
        'does not spend by the leaf',
      )
      const [head] = cosigned(covenant, 'rebalance').split(/0440(?=.{128}40)/)
      const rebalance = `${head}fe40420f00${'00'.repeat(1_000_004)}`
      await refused({ ...rebalanceOf(covenant), rebalance }, /does not spend by the leaf/)
    })

    it("that are another deposit's, another step, another instance's, or no transaction", async () => {
      const foreign = 'is not the transaction of this deposit'
      const elsewhere = covenantOf({ ...covenant.coin, tweakData: testVault().tweakData })
      await eachRefused((name) => cosigned(sibling, name), foreign)
      await eachRefused((name) => cosigned(covenant, name === 'unbond' ? 'rebalance' : 'unbond'), foreign)
      await eachRefused((name) => cosigned(elsewhere, name), foreign)
      await eachRefused(() => '', foreign)
      const rebalance = `${cosigned(covenant, 'rebalance')}00000000`
      await refused({ ...rebalanceOf(covenant), rebalance }, /not a Bitcoin transaction/)
    })

    it("of a deposit in another registry, or one that is not this AO's", async () => {
      await refused(challengeOf(ofAnotherRegistry), /has no such deposit at finalized block/)
      await refused(challengeOf(ofAnotherAo), /this AO is not one of the deposit's instance/)
    })
  })

  it('from an enclave that has no key', async () => {
    const disputes = [challengeOf(covenant)]
    await refuses((await world.synced()).call('arbitrate', { disputes }), /holds no key/)
  })
})
