import assert from 'node:assert/strict'
import { waitFor } from '../../../../devnet/wait.ts'
import { keyPathScript } from '../../../../protocol/bitcoin/taproot.ts'
import { decodeTransaction, txidOf } from '../../../../protocol/bitcoin/transaction.ts'
import { Covenant, covenantOf } from '../../../../protocol/covenant/covenant.ts'
import { bench } from '../../../support/depositor-bench.ts'
import { operator, party } from '../../../support/parties.ts'

describe("the depositor, given the TO's word", () => {
  let world
  let record
  let covenant
  beforeEach(async () => {
    world = await bench({ cooperative_unbond: true, cooperative_wait_seconds: 600 })
    record = await world.mint(50_000)
    covenant = covenantOf(record)
  })
  afterEach(() => world.close())

  const until = (what, check) => waitFor(what, () => world.perform(record.id).then(check), { pollMs: 2 })
  const refused = (cause) => until(`the problem ${cause}`, () => cause.test(world.problem(record.id) ?? ''))
  const leaving = () => txidOf(decodeTransaction(world.jobs.get(`unbond/${record.id}`).hex))

  it('takes a valid cooperative signature', async () => {
    record.status = 'Withdrawn'
    world.answers['to.cooperativeUnbond'] = () => ({
      signature: operator.sign(covenant.cooperative().sighash),
    })
    assert.equal(await until('the exit', leaving), covenant.cooperative().txid)
  })

  it('refuses any other, and unbonds when the wait is over', async () => {
    record.status = 'Withdrawn'
    world.answers['to.cooperativeUnbond'] = () => ({ signature: record.signatures.unbond })
    await refused(/cooperative unbond is not valid/)
    assert.equal(world.jobs.size, 0)
    world.config.cooperative_wait_seconds = 0
    assert.equal(await until('the exit', leaving), covenant.spend('unbond').txid)
  })

  it('signs a split only for a fair offer, and against a verified, finalized remainder', async () => {
    const reserves = keyPathScript(party('reserves').key)
    let remainder = 20_001
    Object.assign(record, { status: 'SpentOnRebalance', overSeizure: 20_000 })
    Object.assign(world.answers, {
      'to.splitOffer': () => ({ remainder, reserves }),
      'to.registerRemainder'() {},
      'to.completeSplit'() {},
    })
    await refused(/more than the 20000 over-seized/)
    remainder = 20_000
    await refused(/0 sats of spare tokens/)
    assert.deepEqual(world.sent('to.registerRemainder'), [])

    world.tokens = 20_000
    world.registryProblem = 'a back door'
    await refused(/a back door/)
    await assert.rejects(world.call('requests', { id: record.id }), /a back door/)
    assert.deepEqual(world.sent('to.registerRemainder'), [])

    world.registryProblem = undefined
    const { resolveChallenge, resolveRebalance } = await until(
      'the registration',
      () => world.sent('to.registerRemainder')[1],
    )
    const split = covenant.split(remainder, reserves)
    const left = new Covenant(covenant.vault, split.firstOutput)
    const signatures = { resolveChallenge, resolveRebalance, unbond: record.signatures.unbond }
    world.finalize([{ ...record, ...left.coin, id: left.id, status: 'Active', signatures }])
    record.remainder = left.id
    await refused(/no valid unbond signature/)
    assert.deepEqual(world.sent('to.completeSplit'), [])

    signatures.unbond = operator.sign(left.spend('unbond').sighash)
    const { signature } = await until('the split', () => world.sent('to.completeSplit')[0])
    assert.ok(split.isSignedBy(covenant.instance.depositorKey, signature))
  })

  it('hands over a funded Pending deposit that it has no memory of', async () => {
    const reborn = await bench()
    try {
      reborn.finalize([{ ...record, status: 'Pending' }])
      reborn.trails = world.trails
      await reborn.perform(record.id)
      await reborn.step('ceremonies')
      const [{ depositId, challenge }] = reborn.sent('to.handOver')[0].deposits
      assert.equal(depositId, record.id)
      assert.ok(covenant.spend('challenge').isSignedBy(covenant.instance.depositorKey, challenge))
    } finally {
      await reborn.close()
    }
  })
})
