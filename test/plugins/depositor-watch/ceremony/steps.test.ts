import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { bench } from '../../../support/depositor-bench.ts'
import { assertKeptBack, pay, register } from '../../../support/depositor-ceremony.ts'
import { operator, oracles, party, testVault } from '../../../support/parties.ts'

describe("the depositor's ceremony", () => {
  let world
  beforeEach(async () => {
    world = await bench()
  })
  afterEach(() => world.close())

  it('holds back two signatures and the funding until every record is final', async () => {
    const { ceremonyId, funding, state } = await register(world)
    assert.deepEqual(Object.keys(world.sent('to.register')[0].deposits[0]).sort(), [
      'amount',
      'resolveChallenge',
      'resolveRebalance',
      'txid',
      'vout',
    ])
    for (const count of [0, 1]) {
      world.finalize(world.head.slice(0, count))
      assert.equal((await state()).stage, 'registering')
      assertKeptBack(world)
    }
    world.finalize()
    assert.equal((await state()).stage, 'confirming')
    assert.deepEqual(
      world.sent('to.handOver')[0].deposits.map(({ depositId }) => depositId),
      world.head.map(({ id }) => id),
    )
    assert.deepEqual(world.jobs.get(`funding/${ceremonyId}`).hexes, [funding])
    for (const { id } of world.head) assert.ok(existsSync(join(world.directory, 'recovery', `${id}.json`)))
    await assert.rejects(world.call('cancel', { ceremonyId }), /has been broadcast/)
  })

  it('ends when a record is rejected before the funding, and says that nothing is paid', async () => {
    const { ceremonyId, state } = await register(world)
    world.finalize([world.head[0], { ...world.head[1], status: 'Rejected' }])
    const { stage, problem } = await state()
    assert.deepEqual([stage, world.alert(`ceremony/${ceremonyId}`).severity], ['failed', 'warning'])
    assert.match(problem, /1 of its 2 records were rejected by the TO.*nothing is paid.*still Pending/)
    assertKeptBack(world)
    await world.call('cancel', { ceremonyId })
    assert.equal(world.alert(`ceremony/${ceremonyId}`), undefined)
  })

  for (const asked of [false, true]) {
    it(`ends and exits when funded records are rejected ${asked ? 'on request' : 'by the TO'}`, async () => {
      const { ceremonyId, state } = await register(world)
      const depositIds = world.head.map(({ id }) => id)
      const at = (position) =>
        depositIds.map((id) => world.trails.set(id, { position, height: 199, moves: [] }))
      world.finalize()
      await state()
      at('VA')
      if (asked) await world.call('withdraw', { depositIds })
      for (const record of world.head) record.status = 'Rejected'
      assert.match((await state()).problem, /its records were rejected.*brought back to the return address/)
      assert.equal(world.alert(`ceremony/${ceremonyId}`)?.severity, asked ? undefined : 'warning')
      for (const id of depositIds) await world.perform(id)
      assert.deepEqual(
        [...world.jobs.keys()],
        depositIds.map((id) => `unbond/${id}`),
      )
      at('spent')
      await state()
      assert.equal(world.alert(`ceremony/${ceremonyId}`), undefined)
    })
  }

  it("keeps to its own limits, whatever the TO's are", async () => {
    Object.assign(world.terms, { minT1: 1, minT2: 1, maxHopFee: 9000 })
    await assert.rejects(world.call('open', { t1: 1 }), /t1 of 1 blocks, below the least of 2/)
    await assert.rejects(world.call('open', { t2: 1 }), /t2 of 1 blocks, below the least of 2/)
    await assert.rejects(world.call('open', { hopFee: 5001 }), /above the most of 5000/)
    world.terms.minT1 = 65_535
    await assert.rejects(world.call('open'), /within the exit time/)
  })

  it("refuses a TO that gives an AO's key as its own, or does not accept the AO", async () => {
    world.terms.operatorKey = oracles[0].key
    await assert.rejects(world.call('open'), /distinct|duplicate|twice/)
    Object.assign(world.terms, { operatorKey: operator.key, oracleKeys: [] })
    await assert.rejects(world.call('open'), /not accepted by the TO/)
  })

  it('refuses a funding that is malleable, too small, too wide, or not all for this vault', async () => {
    const [vault, other] = [await world.call('open'), await world.call('open', { t1: 7 })]
    const start = (...args) =>
      world.call('deposit', { instanceId: vault.instanceId, funding: world.funding(...args) })
    await assert.rejects(start(pay(vault, [50_000]), { scriptSig: '51' }), /txid could change/)
    await assert.rejects(start(pay(vault, [9999])), /below the TO's minimum/)
    await assert.rejects(start(pay(vault, Array(11).fill(50_000))), /at most 10 deposits/)
    await assert.rejects(start(pay(other, [50_000])), /pays nothing to the vault/)
    await assert.rejects(start([...pay(vault, [50_000]), ...pay(other, [50_000])]), /one vault at a time/)
    assert.deepEqual((await world.call('ceremonies')).items, [])
  })

  const resigned = (name, by) => (record) => ({
    signatures: { ...record.signatures, [name]: by.sign('ab'.repeat(32)) },
  })
  const lies = {
    'an unbond signature of something else': [resigned('unbond', operator), /no valid unbond signature/],
    'a challenge resolution that is not ours': [
      resigned('resolveChallenge', party('x')),
      /resolveChallenge signature/,
    ],
    'a rebalance resolution that is not ours': [
      resigned('resolveRebalance', party('x')),
      /resolveRebalance signature/,
    ],
    'another amount': [() => ({ amount: 59_999 }), /amount of 59999 sats, not 60000/],
    'another instance': [() => ({ tweakData: testVault().tweakData }), /another instance/],
    'a record that is Active before its coin exists': [
      () => ({ status: 'Active' }),
      /is Active, not Pending/,
    ],
  }
  for (const [name, [lie, cause]] of Object.entries(lies)) {
    it(`stops for good when the TO registers ${name}`, async () => {
      const { ceremonyId, state } = await register(world)
      const [first, second] = world.head
      world.finalize([first, { ...second, ...lie(second) }])
      const { stage, problem } = await state()
      assert.deepEqual([stage, world.alert(`ceremony/${ceremonyId}`).severity], ['failed', 'critical'])
      assert.match(problem, cause)
      assertKeptBack(world)
    })
  }

  it('gives nothing for a funding that was replaced', async () => {
    const { state } = await register(world)
    world.finalize()
    world.unspent.clear()
    assert.match((await state()).problem, /spent by another transaction such as a fee bump/)
    assertKeptBack(world)
  })

  it('gives nothing once it is cancelled', async () => {
    const { ceremonyId, state } = await register(world)
    await world.call('cancel', { ceremonyId })
    world.finalize()
    assert.equal((await state()).stage, 'failed')
    assertKeptBack(world)
  })
})
