import assert from 'node:assert/strict'
import { unsignedTransactionIn } from '../../../../protocol/bitcoin/psbt.ts'
import { encodeTransaction } from '../../../../protocol/bitcoin/transaction.ts'
import { exitTime, presets } from '../../../../protocol/covenant/presets.ts'
import { attest, bench, day, now, pcrs } from '../../../support/depositor-bench.ts'
import { instanceFields, oracles } from '../../../support/parties.ts'

const exit = exitTime({ t1: 6, t2: 12 }, presets.regtest)

describe('the depositor, with a minted deposit', () => {
  let world
  let record
  let depositIds
  const move = (position, name, height) => {
    const moves = [
      { name: 'funding', txid: record.txid, height: 100 },
      { name, txid: 'ee'.repeat(32), height },
    ]
    world.trails.set(record.id, { position, height, moves: position === 'VA' ? moves.slice(1) : moves })
  }

  beforeEach(async () => {
    world = await bench()
    record = await world.mint(50_000)
    depositIds = [record.id]
  })
  afterEach(() => world.close())

  const withdraw = (more) => world.call('withdraw', { depositIds, dryRun: true, ...more })
  const honestly = (changes) => (nonce) => ({
    ...{ key: oracles[0].key, attestation: attest('status', { nonce }), declined: null },
    ...changes(nonce),
  })
  const running = (pcr0) => {
    const module = { pcrs: { ...pcrs, 0: pcr0 } }
    world.status = honestly((nonce) => ({ attestation: attest('status', { nonce, module }) }))
  }
  const forkAt = (time) => {
    world.forks = [{ name: 'gloas', epoch: 9, version: '07000000', time }]
    world.status = honestly(() => ({ schedule: attest('schedule', { forks: [] }) }))
  }
  const noBurn = {
    'five confirmations': [() => move('VA', 'funding', 196), /fewer than 6 confirmations/],
    'no coin': [() => world.trails.clear(), /no coin in the chain/],
    'too little of t2': [() => move('RCA', 'rebalance', 194), /too little of t2/],
    'a coin that the TO has claimed': [() => move('spent', 'claim', 150), /surrender it, then redeem/],
    'no valid unbond': [
      () => Object.assign(record.signatures, { unbond: '01'.repeat(64) }),
      /no exit without the TO/,
    ],
    'no AO version that outlasts the exit': [
      () => Object.assign(world.governance.versions[0], { expiry: now + exit - 1 }),
      /after every AO version has expired/,
    ],
    "an expired version in its vault, though another's is listed": [
      () => {
        world.governance.versions[0].expiry = now + exit - 1
        world.governance.versions.push({ pcr0: 'bb'.repeat(48), expiry: now + 365 * day })
      },
      /after every AO version has expired that its vault's AOs attest/,
    ],
    'an AO that has since moved to an unlisted version': [
      () => running('bb'.repeat(48)),
      /no AO of its vault known to run a listed version/,
    ],
    'a fork before the end of the exit that its AO lacks': [
      () => forkAt(now + exit - 1),
      /lacks Ethereum's fork gloas/,
    ],
    'a stale view of Ethereum': [() => Object.assign(world.view, { fresh: false }), /out of date/],
  }
  for (const [name, [spoil, cause]] of Object.entries(noBurn)) {
    it(`burns with ${name} only by force`, async () => {
      await withdraw()
      spoil()
      await assert.rejects(withdraw(), cause)
      assert.equal((await withdraw({ force: true })).calls[0].name, 'withdraw')
    })
  }

  it('exits whatever the code and the pins, and warns of both', async () => {
    world.registryProblem = 'a back door'
    world.config.oracle_pcr0s = ['bb'.repeat(48)]
    await world.step('review', 'registry', 'oracles')
    assert.match(world.alert('registry/code').message, /a back door/)
    assert.match(world.alert(`oracle/${oracles[0].key}`).message, /oracle_pcr0s does not list/)
    assert.equal((await withdraw()).calls[0].name, 'withdraw')
    record.status = 'Withdrawn'
    await world.perform(record.id)
    assert.deepEqual([...world.jobs.keys()], [`unbond/${record.id}`])
  })

  it('goes by what an offline AO last attested', async () => {
    world.governance.versions.push({ pcr0: 'bb'.repeat(48), expiry: now + 365 * day })
    running('bb'.repeat(48))
    await withdraw()
    world.status = honestly(() => ({ attestation: null }))
    world.governance.versions[0].expiry = now + 10
    await withdraw()
    world.governance.versions[1].expiry = now + 10
    await assert.rejects(withdraw(), /after every AO version has expired/)
  })

  it('goes by the listed identity of an AO that it has never reached, and by nothing else', async () => {
    const reborn = await bench({ oracle_urls: [] })
    try {
      reborn.finalize([record])
      reborn.trails = world.trails
      const burn = () => reborn.call('withdraw', { depositIds, dryRun: true })
      await burn()
      reborn.governance.oracles = []
      await assert.rejects(burn(), /no AO of its vault known/)
    } finally {
      await reborn.close()
    }
  })

  it('warns of a fork that its AO lacks, and has the unbond confirm in time for it', async () => {
    forkAt(now + 2 * day)
    await world.step('review', 'oracles')
    const { message, lastSafeExit } = world.alert(`oracle/${oracles[0].key}`)
    assert.match(message, /expires at .*, as it lacks Ethereum's fork gloas/)
    assert.equal(lastSafeExit, now + 2 * day - exit)
    record.status = 'Withdrawn'
    // Two days are 230.4 slow blocks, of which t1 and t2 take 18.
    const { deadline } = await world.perform(record.id)
    assert.deepEqual([deadline, world.jobs.get(`unbond/${record.id}`).deadline], [412, 412])
  })

  it("gives the host the broadcaster's problem with an exit", async () => {
    record.status = 'Withdrawn'
    world.context.broadcaster.job = () => ({ problem: 'no fee coins' })
    assert.deepEqual(await world.perform(record.id), { name: 'unbond', poll: true, problem: 'no fee coins' })
  })

  it('warns of a move though its exit fails', async () => {
    move('RCA', 'rebalance', 200)
    world.jobs.set(`unbond/${record.id}`, {})
    world.context.broadcaster.cancel = () => Promise.reject(new Error('a full disk'))
    await assert.rejects(world.perform(record.id), /a full disk/)
    assert.match(world.alert(`move/${record.id}`).message, /rebalanced without cause/)
  })

  it("finds one vault's stray coins though another's cannot be read", async () => {
    const { instanceId, vaultScript } = await world.call('open', { t1: 7 })
    world.context.bitcoin.coins = async (script) =>
      script === vaultScript ? [{ txid: 'cc'.repeat(32), vout: 0, amount: 9000 }] : assert.fail('no scan')
    await assert.rejects(world.step('strays'), /no scan/)
    assert.ok(world.alert(`stray/${instanceId}`))
  })

  it('surrenders only a coin that the TO holds', async () => {
    const surrender = () => world.call('surrender', { depositIds, dryRun: true })
    await assert.rejects(surrender(), /would give it away/)
    move('spent', 'claim', 150)
    assert.equal((await surrender()).calls[0].name, 'surrender')
  })

  it('unbonds only once the burn is final, and stops paying once the coin has moved', async () => {
    await world.perform(record.id)
    assert.equal(world.jobs.size, 0)
    record.status = 'Withdrawn'
    await world.perform(record.id)
    assert.deepEqual([...world.jobs.keys()], [`unbond/${record.id}`])
    move('UTA', 'unbond', 200)
    await world.perform(record.id)
    assert.equal(world.jobs.size, 0)
  })

  it('alerts on a move that it did not make, until a reorg undoes it', async () => {
    move('RCA', 'rebalance', 200)
    await world.perform(record.id)
    const { message, lastSafeExit } = world.alert(`move/${record.id}`)
    assert.match(message, /rebalanced without cause while Active: an AO must return it by block 211/)
    assert.ok(lastSafeExit >= now + 5 * 450)
    move('VA', 'funding', 100)
    await world.perform(record.id)
    assert.equal(world.alert(`move/${record.id}`), undefined)
  })

  for (const name of ['claim', 'finalize']) {
    for (const [script, warning] of [[instanceFields().returnScript], ['51', 'critical']]) {
      it(`${warning ? 'alerts on' : 'accepts'} a ${name} that pays ${warning ? 'elsewhere' : 'the return address'}`, async () => {
        const inputs = [{ txid: record.txid, vout: 0, sequence: 0 }]
        world.transactions.set(
          'ee'.repeat(32),
          encodeTransaction({ version: 2, lockTime: 0, inputs, outputs: [{ script, amount: 47_000 }] }),
        )
        record.status = 'Withdrawn'
        move('spent', name, 199)
        await world.perform(record.id)
        assert.equal(world.alert(`move/${record.id}`)?.severity, warning)
      })
    }
  }

  it('gives a finalize for each fee rate that the coin can pay', async () => {
    const { finalize } = await world.call('recovery', { depositId: record.id })
    // The unbond leaves 49,170 sats, and a finalize has 94 bytes and 171 of witness: 137 vbytes.
    assert.deepEqual(
      finalize.map(({ psbt }) => unsignedTransactionIn(psbt).outputs),
      [1, 3, 10, 30, 100, 300].map((rate) => [
        { script: instanceFields().returnScript, amount: 49_170 - 137 * rate },
      ]),
    )
  })

  it('alerts on a record with no way out', async () => {
    record.signatures.unbond = '01'.repeat(64)
    await world.perform(record.id)
    assert.match(world.alert(`record/${record.id}`).message, /no valid unbond signature/)
  })

  it('warns of a queued change for a deposit that was at rest before the plugin started', async () => {
    world.governance.queue.push({ id: 3, kind: 'upgrade', detail: 'an upgrade', maturesAt: now + 30 * day })
    await world.step('review', 'queue')
    assert.equal(world.alert('queue/3').lastSafeExit, now + 30 * day - exit)
    world.governance.queue.pop()
    await world.step('queue')
    assert.equal(world.alert('queue/3'), undefined)
  })

  const faults = {
    'is offline': () => ({ attestation: null }),
    'gives no valid attestation': (nonce) => ({
      attestation: attest('status', { nonce, module: { pcrs: {} } }),
    }),
    'is out of sync': (nonce) => ({ attestation: attest('status', { nonce, finalized: null }) }),
    "declines the TO's checkpoint": () => ({ declined: { slot: 7, reason: 'a fork' } }),
  }
  for (const [words, fault] of Object.entries(faults)) {
    it(`warns while its only AO ${words}`, async () => {
      const honest = world.status
      world.status = (nonce) => ({ ...honest(nonce), ...fault(nonce) })
      await world.step('review', 'oracles')
      const { message, severity, lastSafeExit } = world.alert(`oracle/${oracles[0].key}`)
      assert.ok(message.includes(words) && severity === 'critical' && lastSafeExit >= now, message)
      world.status = honest
      await world.step('oracles')
      assert.equal(world.alert(`oracle/${oracles[0].key}`), undefined)
    })
  }

  it("warns of its AO's expiry, with the last safe exit", async () => {
    world.governance.versions[0].expiry = now + 2 * day
    await world.step('review', 'oracles')
    const { severity, lastSafeExit } = world.alert(`oracle/${oracles[0].key}`)
    assert.deepEqual([severity, lastSafeExit], ['warning', now + 2 * day - exit])
  })
})
