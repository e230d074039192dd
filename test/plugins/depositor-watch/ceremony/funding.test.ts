import assert from 'node:assert/strict'
import { exitTime, presets } from '../../../../protocol/covenant/presets.ts'
import { Refusal } from '../../../../protocol/errors.ts'
import { attest, bench, day, newRoot, now, pcrs } from '../../../support/depositor-bench.ts'
import { assertKeptBack, pay, register } from '../../../support/depositor-ceremony.ts'
import { oracles } from '../../../support/parties.ts'

const exit = exitTime({ t1: 6, t2: 12 }, presets.regtest)
const zero = '00'.repeat(48)
const answering = (changes) => (world) => {
  const honest = world.status
  world.status = (nonce) => ({ ...honest(nonce), ...changes(nonce) })
}
const attesting = (changes) =>
  answering((nonce) => ({ attestation: attest('status', { nonce, ...changes }) }))
const governed = (changes) => (world) => Object.assign(world.governance, changes)

/** What makes a vault unsafe to fund. Each must stop both step 2 and step 5. */
const unsafe = {
  'an AO in debug mode': [attesting({ module: { pcrs: {} } }), /debug mode/],
  'an unsigned image': [attesting({ module: { pcrs: { 0: 'a0'.repeat(48), 8: zero } } }), /unsigned image/],
  'another certificate': [
    attesting({ module: { pcrs: { 0: 'a0'.repeat(48), 8: 'b8'.repeat(48) } } }),
    /another certificate/,
  ],
  'an unlisted version': [
    attesting({ module: { pcrs: { 0: 'b0'.repeat(48), 8: 'a8'.repeat(48) } } }),
    /no version that the registry lists/,
  ],
  'another Nitro root': [(world) => attesting({ module: { root: newRoot() } })(world), /root/],
  'a replayed attestation': [attesting({ nonce: '11'.repeat(32) }), /replay/],
  "another key's attestation": [attesting({ key: oracles[1].key }), /is for the AO key/],
  "another registry's attestation": [attesting({ registry: `0x${'33'.repeat(20)}` }), /is for the registry/],
  'an altered attestation': [
    answering((nonce) => ({ attestation: `${attest('status', { nonce }).slice(0, -16)}${'01'.repeat(8)}` })),
    /signature/,
  ],
  'a listed identity in debug mode': [
    (world) =>
      governed({
        oracles: [{ key: oracles[0].key, attestation: attest('identity', { module: { pcrs: {} } }) }],
      })(world),
    /debug mode/,
  ],
  'an AO whose enclave is down': [answering(() => ({ attestation: null })), /does not answer/],
  'an AO that is offline': [
    answering(() => {
      throw new Refusal('unavailable', 'is unreachable')
    }),
    /unreachable/,
  ],
  'an AO with no checkpoint': [attesting({ finalized: null }), /needs a checkpoint/],
  'an AO that lags': [
    attesting({ finalized: { slot: 1, blockNumber: 1, blockTime: now - day, root: '00'.repeat(32) } }),
    /behind Ethereum/,
  ],
  'an AO that declines a checkpoint': [
    answering(() => ({ declined: { slot: 7, reason: 'a fork' } })),
    /declines .* slot 7, saying "a fork"/,
  ],
  'an AO that the registry does not list': [governed({ oracles: [] }), /not accepted by the registry/],
  'a T3 within the exit time': [governed({ t3: exit }), /T3 is \d+ s/],
  'a version that expires within it': [
    governed({ versions: [{ pcr0: 'a0'.repeat(48), expiry: now + exit }] }),
    /expires within/,
  ],
  'a change that matures within it': [
    governed({ queue: [{ id: 4, kind: 'upgrade', maturesAt: now + exit }] }),
    /queued change 4/,
  ],
  'a registry of unknown code': [
    (world) => Object.assign(world, { registryProblem: 'a back door' }),
    /a back door/,
  ],
  'an image that is not pinned': [
    (world) => Object.assign(world.config, { oracle_pcr0s: ['b0'.repeat(48)] }),
    /PCR0 (a0){48}, which plugins.depositor-watch.oracle_pcr0s does not list/,
  ],
  'a certificate that is not pinned': [
    (world) => Object.assign(world.config, { oracle_pcr8s: ['b8'.repeat(48)] }),
    /PCR8 (a8){48}, which plugins.depositor-watch.oracle_pcr8s does not list/,
  ],
  'a fork within the exit time that the image lacks': [
    (world) => {
      world.forks = [{ name: 'gloas', epoch: 9, version: '07000000', time: now + exit }]
      answering(() => ({ schedule: attest('schedule', { forks: [] }) }))(world)
    },
    /lacks Ethereum's fork gloas at epoch 9/,
  ],
  'such a fork, and an image that attests no schedule': [
    (world) =>
      Object.assign(world, { forks: [{ name: 'gloas', epoch: 9, version: '07000000', time: now + exit }] }),
    /attests no fork schedule/,
  ],
  "another image's fork schedule": [
    answering(() => ({
      schedule: attest('schedule', {
        forks: [],
        module: { pcrs: { 0: 'b0'.repeat(48), 8: 'a8'.repeat(48) } },
      }),
    })),
    /schedule of another version/,
  ],
  'a stale view of Ethereum': [(world) => Object.assign(world.view, { fresh: false }), /out of date/],
}

describe("the depositor's checks before funding", () => {
  let world
  beforeEach(async () => {
    world = await bench()
  })
  afterEach(() => world.close())

  for (const [name, [spoil, cause]] of Object.entries(unsafe)) {
    it(`refuses ${name}, at step 2 and again at step 5`, async () => {
      const { state } = await register(world)
      spoil(world)
      await assert.rejects(world.call('open'), cause)
      world.finalize()
      const { stage, problem } = await state()
      assert.equal(stage, 'verifying')
      assert.match(problem, cause)
      assertKeptBack(world)
    })
  }

  for (const [name, [spoil, cause]] of Object.entries(unsafe)) {
    it(`keeps the funding back for ${name} that shows during the hand-over`, async () => {
      const { state } = await register(world)
      world.finalize()
      world.answers['to.handOver'] = () => {
        world.answers['to.handOver'] = () => ({ accepted: true })
        spoil(world)
      }
      assert.match((await state()).problem, cause)
      assert.equal(world.jobs.size, 0)
    })
  }

  it('takes back a funding that no mempool has, and leaves one that is out', async () => {
    const { state } = await register(world)
    world.finalize()
    await state()
    world.registryProblem = 'a back door'
    const handedOver = world.sent('to.handOver').length
    await state()
    assert.deepEqual([world.jobs.size, world.sent('to.handOver').length], [0, handedOver])
    world.unspent.set(world.head[0].txid, { confirmations: 0 })
    await state()
    assert.equal(world.jobs.size, 1)
  })

  it('keeps the funding back while the head shows its records as rejected', async () => {
    const { state } = await register(world)
    world.finalize(structuredClone(world.head))
    for (const record of world.head) record.status = 'Rejected'
    assert.match((await state()).problem, /rejected at Ethereum's head/)
    assert.equal(world.jobs.size, 0)
  })

  it('under unknown code, registers only a coin that is out, and hands over nothing', async () => {
    const { instanceId, vaultScript: script } = await world.call('open')
    await world.call('deposit', { instanceId, funding: world.funding([{ script, amount: 50_000 }]) })
    world.registryProblem = 'a back door'
    await world.step('ceremonies')
    assert.deepEqual(world.sent('to.register'), [])

    const txid = 'cc'.repeat(32)
    world.unspent.set(txid, { script, amount: 70_000, confirmations: 6 })
    await world.call('deposit', { instanceId, coins: [{ txid, vout: 0 }] })
    await world.step('ceremonies')
    world.finalize()
    await world.step('ceremonies')
    assertKeptBack(world)
    const { calls } = await world.call('withdraw', { depositIds: [world.head[0].id] })
    assert.equal(calls[0].name, 'reject')
  })

  it('opens with pinned images that have the coming fork, and shows them', async () => {
    Object.assign(world.config, { oracle_pcr0s: [pcrs[0]], oracle_pcr8s: [pcrs[8]] })
    world.forks = [{ name: 'gloas', epoch: 9, version: '07000000', time: now + 100 }]
    answering(() => ({ schedule: attest('schedule', { forks: world.forks }) }))(world)
    assert.deepEqual((await world.call('open')).oracles, [
      { key: oracles[0].key, pcr0: pcrs[0], pcr8: pcrs[8], expiry: now + 90 * day },
    ])
  })

  for (const [terms, cause] of [
    [{ maxT1: 5 }, /t1 of 6 blocks, above the most of 5 that the TO takes.*t1_blocks/],
    [{ maxT2: 11 }, /t2 of 12 blocks, above the most of 11 that the TO takes.*t2_blocks/],
    [{ minHopFee: 501 }, /hopFee of 500 sats, below the least of 501 that the TO takes.*hop_fee_sats/],
  ]) {
    it(`signs nothing outside the TO's ${Object.keys(terms)}`, async () => {
      Object.assign(world.terms, { maxT1: 6, maxT2: 12, minHopFee: 500 })
      const vault = await world.call('open')
      Object.assign(world.terms, terms)
      await assert.rejects(world.call('open'), cause)
      const funding = world.funding(pay(vault, [50_000]))
      await assert.rejects(world.call('deposit', { instanceId: vault.instanceId, funding }), cause)
      assert.deepEqual((await world.call('ceremonies')).items, [])
    })
  }

  it("refuses a coin above the registry's cap for a day", async () => {
    world.governance.limits = { mintPerDay: 59_999 }
    await assert.rejects(register(world), /60000 sats could never be minted/)
  })

  it('goes on once the terms have mended', async () => {
    const { state } = await register(world)
    world.finalize()
    world.governance.t3 = exit
    assert.equal((await state()).stage, 'verifying')
    world.governance.t3 = exit + 1
    assert.equal((await state()).stage, 'confirming')
  })
})
