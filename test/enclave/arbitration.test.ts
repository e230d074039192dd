import assert from 'node:assert/strict'
import { Transaction } from 'bitcoinjs-lib'
import { Sightings } from '../../enclave/sightings.ts'
import { encodeTransaction, sighashTypes } from '../../protocol/bitcoin/transaction.ts'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { verifyDecision } from '../../protocol/enclave/attested.ts'
import { maxDisputes } from '../../protocol/enclave/messages.ts'
import { governanceCalls, surrenderCall, withdrawCall } from '../../protocol/registry/calls.ts'
import { statuses } from '../../protocol/registry/records.ts'
import { challengeOf, depositsIn, rebalanceOf, settle, signAs } from '../support/disputes.ts'
import { day, nowSeconds, refuses, startWorld } from '../support/enclave.ts'
import { depositor, operator } from '../support/parties.ts'

/** A covenant's transaction with the TO's choice of sighash type, made and hashed by bitcoinjs-lib. */
function witnessed(covenant, name, { type = 0, annex = undefined as any, depositorsAnnex = true }) {
  const { transaction, tree, coin } = covenant.spend(name)
  const tx = Transaction.fromHex(encodeTransaction(transaction))
  const { hash, script, controlBlock } = tree.leaves[0]
  const sign = (party, type, annex) => {
    const digest = tx.hashForWitnessV1(
      0,
      [fromHex(tree.script)],
      [BigInt(coin.amount)],
      type,
      fromHex(hash),
      annex,
    )
    return signAs(party, toHex(digest)) + (type ? toHex(Buffer.of(type)) : '')
  }
  const items = [
    sign(operator, type, annex),
    sign(depositor, 0, depositorsAnnex ? annex : undefined),
    script,
    controlBlock,
  ]
  tx.setWitness(0, [...items.map(fromHex), ...(annex ? [annex] : [])])
  return tx.toHex()
}

describe('arbitration', () => {
  let world
  let enclave
  const covenants: any = {}
  const arbitrate = async (disputes, by = enclave) => (await by.call('arbitrate', { disputes })).decisions
  const outcomes = (decisions) => decisions.map(({ outcome }) => outcome)
  const asAccount = (call, { id }) =>
    world.contracts.send(world.ethereum.accounts[2].privateKey, call(world.contracts.registry, [id]))

  before(async () => {
    world = await startWorld()
    enclave = await world.keyed()
    for (const status of statuses) [covenants[status]] = await depositsIn(world, status, [enclave.key])
    await world.syncTo(enclave)
  })
  afterEach(() => {
    after(() => world?.stop())
    enclave.clock.aheadSeconds = 0
  })

  describe('by status', () => {
    const rules = {
      Pending: { rebalance: 'signed', challenge: 'upheld' },
      Active: { rebalance: 'signed', challenge: 'upheld' },
      Withdrawn: { rebalance: 'signed', challenge: 'signed' },
      Rejected: { rebalance: 'signed', challenge: 'signed' },
      SpentOnRebalance: { rebalance: 'upheld', challenge: 'upheld' },
    }
    const heard = new Map()

    before(async () => {
      const disputes = statuses.flatMap((status) =>
        [rebalanceOf, challengeOf].map((of) => of(covenants[status])),
      )
      const early = await arbitrate(disputes)
      const decisions = await settle(world, enclave, disputes)
      const { finalized } = await enclave.status()
      for (const [index, dispute] of disputes.entries())
        heard.set(dispute.kind + dispute.depositId, {
          dispute,
          early: early[index],
          decision: decisions[index],
          finalized,
        })
    })

    for (const status of statuses) {
      for (const [kind, outcome] of Object.entries(rules[status])) {
        const atOnce = status === 'Withdrawn' || status === 'Rejected'
        it(`a ${kind} of a deposit that is ${status} is ${outcome} ${atOnce ? 'at once' : 'on later state'}, and attested`, () => {
          const covenant = covenants[status]
          const { dispute, early, decision, finalized } = heard.get(kind + covenant.id)
          assert.deepEqual(
            [early.outcome, decision.outcome, decision.status],
            [atOnce ? outcome : 'wait', outcome, status],
          )
          const said = verifyDecision(dispute, decision, { ...world.trust, key: enclave.key })
          assert.deepEqual([said.finalized, said.pcr0], [finalized, enclave.pcr0])
          const resolution = covenant.spend(kind === 'rebalance' ? 'resolveRebalance' : 'resolveChallenge')
          if (outcome === 'signed') assert.ok(resolution.isSignedBy(enclave.key, decision.signature))
          else assert.equal(decision.signature, undefined)
        })
      }
    }
  })

  describe('on state later than first sight (fix 8)', () => {
    it('does not undo a fair rebalance for a host that withholds its cause, however long it waits', async () => {
      const [covenant] = await depositsIn(world, 'Active', [enclave.key])
      const { blockTime } = await world.syncTo(enclave)
      await asAccount(surrenderCall, covenant)
      const disputes = [rebalanceOf(covenant)]
      const [first] = await arbitrate(disputes)
      assert.ok(first.outcome === 'wait' && first.needsBlockTime > blockTime)
      enclave.clock.aheadSeconds = 1800
      assert.deepEqual(await arbitrate(disputes), [first])
      enclave.clock.aheadSeconds = 0
      const [last] = await settle(world, enclave, disputes)
      assert.deepEqual([last.outcome, last.status], ['upheld', 'SpentOnRebalance'])
    })

    it('counts no sight of a dispute that the TO has not signed, nor of the other kind', async () => {
      const [covenant] = await depositsIn(world, 'Active', [enclave.key])
      await world.syncTo(enclave)
      const unsigned = {
        ...rebalanceOf(covenant),
        rebalance: encodeTransaction(covenant!.spend('rebalance').transaction),
      }
      assert.deepEqual(outcomes(await settle(world, enclave, [unsigned, challengeOf(covenant)])), [
        'refused',
        'upheld',
      ])
      assert.deepEqual(outcomes(await arbitrate([rebalanceOf(covenant)])), ['wait'])
    })

    it('waits again after a restart, and on state that is over an hour old', async () => {
      const disputes = [rebalanceOf(covenants.Active)]
      assert.deepEqual(outcomes(await settle(world, enclave, disputes)), ['signed'])
      assert.deepEqual(outcomes(await arbitrate(disputes, await world.keyed({}, enclave.identity))), ['wait'])
      enclave.clock.aheadSeconds = 3601
      assert.deepEqual(outcomes(await arbitrate([...disputes, rebalanceOf(covenants.Withdrawn)])), [
        'wait',
        'signed',
      ])
    })

    it('signs for a burn that comes after it has upheld the challenge, once that is finalized', async () => {
      const [covenant] = await depositsIn(world, 'Active', [enclave.key])
      await world.syncTo(enclave)
      const disputes = [challengeOf(covenant)]
      assert.deepEqual(outcomes(await settle(world, enclave, disputes)), ['upheld'])
      await world.ethereum.pauseFinality()
      try {
        await asAccount(withdrawCall, covenant)
        await enclave.call('sync', {})
        assert.deepEqual(outcomes(await arbitrate(disputes)), ['upheld'])
      } finally {
        await world.ethereum.resumeFinality()
      }
      await world.syncTo(enclave)
      assert.deepEqual(outcomes(await arbitrate(disputes)), ['signed'])
    })

    it('forgets the oldest sighting when full, which only makes it wait again', () => {
      const sightings = new Sightings(2)
      const note = (depositId, now) => sightings.note({ kind: 'rebalance', depositId }, now)
      assert.deepEqual(
        [note('a', 1), note('b', 2), note('a', 3), note('c', 4), note('b', 5), note('a', 6)],
        [1, 2, 1, 4, 2, 6],
      )
    })
  })

  describe('hears every witness that a block may hold', () => {
    const expectSigned = async (disputes) => {
      const decisions = await arbitrate(disputes)
      for (const [index, dispute] of disputes.entries())
        assert.equal(
          verifyDecision(dispute, decisions[index], { ...world.trust, key: enclave.key }).outcome,
          'signed',
        )
    }
    const challenge = (form) => ({
      ...challengeOf(covenants.Withdrawn),
      unbond: witnessed(covenants.Withdrawn, 'unbond', form),
      challenge: witnessed(covenants.Withdrawn, 'challenge', form),
    })
    const rebalance = (form) => ({
      ...rebalanceOf(covenants.Withdrawn),
      rebalance: witnessed(covenants.Withdrawn, 'rebalance', form),
    })

    it('each sighash type, with and without an annex', async () => {
      const forms = Object.values(sighashTypes).flatMap((type) => [{ type }, { type, annex: fromHex('50') }])
      await expectSigned(forms.flatMap((form) => [challenge(form), rebalance(form)]))
    })

    it('an annex that fills a block, on both transactions at once', async () => {
      const dispute = challenge({ type: sighashTypes.noneAnyoneCanPay, annex: Buffer.alloc(3_998_000, 0x50) })
      assert.ok(Transaction.fromHex(dispute.challenge).weight() > 3_998_000)
      await expectSigned([dispute])
    })

    it('but not an annex that the depositor did not sign, which no block may hold', async () => {
      const [decision] = await arbitrate([rebalance({ annex: fromHex('50'), depositorsAnnex: false })])
      assert.deepEqual(
        [decision.outcome, decision.message],
        ['refused', 'the rebalance is not signed by the depositor'],
      )
    })
  })

  it('decides a full batch in order, and one refusal spoils no other decision', async () => {
    const good = challengeOf(covenants.Rejected)
    const disputes = Array.from({ length: maxDisputes }, (_, index) =>
      index % 8 ? { ...good, depositId: toHex(Buffer.alloc(32, index)) } : good,
    )
    const expected = disputes.map((dispute) => (dispute === good ? 'signed' : 'not-found'))
    assert.deepEqual(
      (await arbitrate(disputes)).map(({ outcome, kind }) => kind ?? outcome),
      expected,
    )
  })

  describe('by a live version only (fix 10)', () => {
    const disputes = () => [challengeOf(covenants.Withdrawn)]

    it('stops at the expiry by its own clock, and goes on once that is extended', async () => {
      const image = { release: 'expiring' }
      const expiry = await world.list(image, nowSeconds() + day)
      const expiring = await world.keyed(image, enclave.identity)
      expiring.clock.aheadSeconds = expiry - nowSeconds() - 600
      assert.deepEqual(outcomes(await arbitrate(disputes(), expiring)), ['signed'])
      // The host holds its last proof back until the expiry has passed.
      const slow = {
        ask(request) {
          expiring.clock.aheadSeconds = expiry - nowSeconds()
          return world.source.ask(request)
        },
      }
      await refuses(expiring.call('arbitrate', { disputes: disputes() }, slow), /version expired at/)
      assert.equal((await expiring.call('sync', { save: true })).checkpoint, null)

      await world.list(image, expiry + day)
      await world.syncTo(expiring)
      assert.deepEqual(outcomes(await arbitrate(disputes(), expiring)), ['signed'])
    })

    it('stops when its state is older than T3, since an earlier expiry could be hidden from it', async () => {
      const contracts = await world.deploy(2 * day)
      const { registry } = contracts
      const brief = await world.boot({ config: { ...world.config, registry } })
      await contracts.govern(
        governanceCalls.setVersion(registry, { pcr0: brief.pcr0, expiry: nowSeconds() + 90 * day }),
      )
      await world.ethereum.finalize()
      await brief.call('checkpoint', { signed: await world.signed({ registry }) })
      await brief.call('init', world.nitro.aws)
      // This registry has no record of the other's deposit.
      assert.equal((await arbitrate(disputes(), brief))[0].kind, 'not-found')
      brief.clock.aheadSeconds = 2 * day + 1
      await refuses(arbitrate(disputes(), brief), /older than T3/)
    })
  })
})
