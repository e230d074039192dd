import assert from 'node:assert/strict'
import fc from 'fast-check'
import { deployment, view } from '../../daemon/ethereum/deployment.ts'
import { simulate } from '../../daemon/ethereum/transact.ts'
import { deployMarket } from '../../devnet/market.ts'
import { decodeInstance, instanceIdOf } from '../../protocol/covenant/instance.ts'
import { Refusal } from '../../protocol/errors.ts'
import * as calls from '../../protocol/registry/calls.ts'
import { registrationConsent, remainderConsent } from '../../protocol/registry/consent.ts'
import { decodeEntry, emptyJournal, fold, journalTopic, readLog } from '../../protocol/registry/journal.ts'
import * as layout from '../../protocol/registry/layout.ts'
import { effectsOf, reduceGovernance } from '../../protocol/registry/replay.ts'
import { oracles } from '../support/parties.ts'
import {
  activeDeposits,
  consented,
  fillerDeposit,
  signConsent,
  startRegistry,
  storageOf,
} from '../support/registry.ts'

const { governanceCalls } = calls
const t3 = 30 * 86_400
const script = `0014${'ab'.repeat(20)}`
const pcr0 = 'c0'.repeat(48)

/** Everything that a node knows, from the logs alone. */
async function rebuild(logs) {
  const [records, accounts, redemptions, types] = [new Map(), new Map(), [] as any[], new Set()]
  const ledger = {
    record: async (id) => records.get(id),
    account: async (account) => accounts.get(account) ?? { account, order: [], active: 0 },
  }
  let governance
  for (const raw of logs.map(readLog).filter(Boolean)) {
    const entry = decodeEntry(raw)
    types.add(entry.type)
    governance = reduceGovernance(governance, entry, redemptions.length)
    const effects = await effectsOf(entry, ledger, 5)
    for (const record of effects.records) records.set(record.id, record)
    if (effects.account) accounts.set(effects.account.account, effects.account)
    if (effects.redemption) redemptions.push(effects.redemption)
  }
  return { records, accounts, redemptions, governance, types }
}

describe("the registry's journal and storage, on anvil", () => {
  let chain,
    registry,
    alice,
    bob,
    market,
    replacement,
    implementation,
    first,
    second,
    remainder,
    logs,
    node,
    read
  const reader = (address) => storageOf(chain.anvil, address)

  before(async () => {
    chain = await startRegistry()
    const { contracts, operator, operate } = chain
    const { govern, send } = contracts
    ;({ registry } = contracts)
    ;[alice, bob] = chain.users
    read = reader(registry)

    market = await deployMarket(contracts)
    const doomed = await deployMarket(contracts)
    replacement = (await govern(deployment('MorphoAdapter', doomed.address, `0x${'01'.repeat(32)}`))).created
    implementation = (await govern(deployment('Registry'))).created
    const queue = (change) => govern(governanceCalls.queue(registry, change))
    await queue({ kind: 'replaceAdapter', adapter: doomed.adapter, replacement })
    await queue({ kind: 'upgrade', implementation })
    await queue({ kind: 'setT3', t3: t3 + 1 })
    await queue({ kind: 'setT3', t3: t3 + 2 })
    for (const [index, attestation] of [
      [0, 'aa'],
      [1, 'bb'],
      [0, 'cc'.repeat(5000)],
    ] as const) {
      await govern(governanceCalls.acceptOracle(registry, { key: oracles[index]!.key, attestation }))
    }
    await govern(governanceCalls.removeOracle(registry, oracles[1]!.key))
    for (const expiry of [2 ** 36, 2 ** 35])
      await govern(governanceCalls.setVersion(registry, { pcr0, expiry }))

    first = await activeDeposits(contracts, operator, alice, [1e6, 2e6, 3e6, 4e6, 5e6])
    const [a, b, c, d, e] = first.deposits.map(({ id }) => id)
    await send(alice.privateKey, calls.reorderCall(registry, [c, b, a, d, e]))
    await send(alice.privateKey, calls.redeemCall(registry, 3_500_000, script))
    await operate(calls.rebalanceCall(registry, alice.address))
    remainder = { ...first, parent: b, deposit: fillerDeposit(1_500_000), birthHeight: 200 }
    const consent = await signConsent(alice, remainderConsent(remainder))
    await operate(calls.registerRemainderCall({ ...remainder, consent }))
    await send(alice.privateKey, calls.withdrawCall(registry, [d]))
    await send(alice.privateKey, calls.surrenderCall(registry, [a]))
    await send(alice.privateKey, calls.redeemCall(registry, 294, script))

    // The largest ceremony of the longest instance, signed by the wallet's own reading of the typed data.
    const deposits = Array.from({ length: 100 }, (_, index) => fillerDeposit(index ? 10_000 + index : 21e14))
    second = await consented(contracts, bob, deposits, { oracleKeys: oracles.map(({ key }) => key) })
    second.consent = await chain.anvil.rpc(
      'eth_signTypedData_v4',
      bob.address,
      JSON.stringify(registrationConsent(second)),
    )
    for (const call of calls.registerCalls(second)) await operate(call)
    await operate(calls.rejectCall(registry, [deposits[99]!.id]))

    await govern(governanceCalls.cancel(registry, 2))
    await chain.wait(t3)
    for (const id of [0, 1, 3]) await govern(governanceCalls.execute(registry, id))
    await queue({ kind: 'removeAdapter', adapter: market.adapter })
    await queue({ kind: 'replaceAdapter', adapter: replacement, replacement: doomed.adapter })
    await queue({ kind: 'upgrade', implementation })
    await queue({ kind: 'setT3', t3 })
    await operate(calls.declareReservesCall(registry, `5120${oracles[2]!.key}`))
    await govern(governanceCalls.setMintCap(registry, 5e8))
    await govern(governanceCalls.setRedemptionTerms(registry, { minRedemption: 9000, redemptionFee: 0 }))
    await govern(governanceCalls.setOperator(registry, alice.address))
    await govern(governanceCalls.nominateGovernor(registry, bob.address))
    await send(bob.privateKey, governanceCalls.acceptGovernor(registry))
    market.doomed = doomed.address

    logs = await chain.anvil.rpc('eth_getLogs', { address: registry, fromBlock: '0x0' })
    node = await rebuild(logs)
  })
  after(() => chain.anvil.process.stop())

  it('folds every kind of entry to the head in storage, across an upgrade', async () => {
    assert.equal(node.types.size, 25)
    assert.ok(!node.types.has('unknown'))
    assert.deepEqual(await layout.readJournalHead(read), {
      ...logs.map(readLog).filter(Boolean).reduce(fold, emptyJournal),
      firstBlock: chain.contracts.deploymentBlock,
      lastBlock: Number(logs.at(-1).blockNumber),
    })
  })

  it('exposes an omitted, relabelled or altered entry', async () => {
    const { hash } = await layout.readJournalHead(read)
    const entries = logs.map(readLog).filter(Boolean)
    assert.throws(() => entries.toSpliced(9, 1).reduce(fold, emptyJournal), /entry 10 came where 9 was due/)
    const renumbered = entries.toSpliced(9, 1).map((entry, index) => ({ ...entry, index }))
    const relabelled = entries.with(9, { ...entries[9], kind: entries[9].kind + 1 })
    const altered = entries.with(9, { ...entries[9], payload: `${entries[9].payload}00` })
    for (const forged of [renumbered, relabelled, altered])
      assert.notEqual(forged.reduce(fold, emptyJournal).hash, hash)
  })

  it('rebuilds records whole', () => {
    const expected = (ceremony, { id, txid, vout, amount, challenge, rebalance, ...signatures }, rest) => ({
      ...{ id, txid, vout, amount, signatures, seenAt: 5, birthHeight: ceremony.birthHeight, overSeizure: 0 },
      ...{ tweakData: ceremony.tweakData, instanceId: instanceIdOf(ceremony.tweakData) },
      ...(ceremony === second
        ? { account: bob.address }
        : { account: alice.address, heldSignatures: { challenge, rebalance } }),
      ...rest,
    })
    const spent = 'SpentOnRebalance'
    const overSeized = { status: spent, overSeizure: 1_500_000, remainder: remainder.deposit.id }
    const fates = [
      { status: spent },
      overSeized,
      { status: spent },
      { status: 'Withdrawn' },
      { status: 'Active' },
    ]
    assert.deepEqual(
      [...node.records.values()],
      [
        ...first.deposits.map((deposit, number) => expected(first, deposit, { number, ...fates[number] })),
        expected(remainder, remainder.deposit, { number: 5, status: 'Active', parent: remainder.parent }),
        ...second.deposits.map((deposit, i) =>
          expected(second, deposit, { number: 6 + i, status: i < 99 ? 'Pending' : 'Rejected' }),
        ),
      ],
    )
  })

  it('rebuilds accounts and redemptions', async () => {
    const order = [remainder.deposit.id, first.deposits[4].id]
    assert.deepEqual([...node.accounts.values()], [{ account: alice.address, order, active: 6_500_000 }])
    const stored = await view(chain.contracts.execution, registry, 'accountOf', alice.address)
    assert.deepEqual(stored, [6_500_000n, order.map((id) => `0x${id}`)])
    assert.deepEqual(node.redemptions, [
      { number: 0, holder: alice.address, amount: 3_500_000, script },
      { number: 1, holder: alice.address, amount: 294, script },
    ])
  })

  it('rebuilds governance', async () => {
    assert.deepEqual(node.governance, {
      token: chain.contracts.token,
      supplySlot: `0x${'2'.padStart(64, '0')}`,
      governor: bob.address,
      operator: alice.address,
      t3: t3 + 2,
      operationTime: 60,
      adapters: [market.adapter, replacement],
      sources: { [market.adapter]: market.address, [replacement]: market.doomed },
      oracles: [{ key: oracles[0]!.key, attestation: 'cc'.repeat(5000) }],
      versions: [{ pcr0, expiry: 2 ** 35 }],
      queue: await layout.readQueue(read),
      reserves: { script: `5120${oracles[2]!.key}`, first: 0 },
      limits: { mintPerDay: 5e8, minRedemption: 9000, redemptionFee: 0 },
      operatorSince: 2,
      upgrades: [implementation],
    })
    const { queue } = node.governance
    assert.deepEqual(
      queue.map(({ id, kind }) => `${id} ${kind}`),
      ['4 removeAdapter', '5 replaceAdapter', '6 upgrade', '7 setT3'],
    )
    assert.equal(queue[0].detail, `remove the adapter ${market.adapter}`)
    assert.equal(queue[3].detail, `set T3 to ${t3} s`)
  })

  it('reads from storage the records that the journal tells of, in two rounds', async () => {
    for (const { id, txid, vout, amount, status, tweakData, signatures } of [
      ...node.records.values(),
    ].toSpliced(8, 97)) {
      const rounds: bigint[][] = []
      const record = await layout.readRecord((slots) => rounds.push(slots) && read(slots), id)
      assert.deepEqual(record, { txid, vout, amount, status, tweakData, signatures })
      assert.deepEqual(rounds[0], layout.slots.record(id))
      assert.equal(rounds.length, 2)
      assert.equal(
        calls.decodeStatus(await simulate(chain.contracts.execution, calls.statusCall(registry, id))),
        status,
      )
    }
    assert.equal(await layout.readRecord(read, 'ee'.repeat(32)), undefined)
  })

  it('reads expiries, T3 and the supply', async () => {
    assert.equal(await layout.readExpiry(read, pcr0), 2 ** 35)
    assert.equal(await layout.readExpiry(read, 'c1'.repeat(48)), undefined)
    assert.equal(await layout.readT3(read), t3 + 2)
    assert.equal(
      await layout.readSupply(reader(chain.contracts.token), node.governance.supplySlot),
      7_499_706,
    )
  })

  it("names a revert by the contract's error", async () => {
    const { id } = first.deposits[3]
    const again = chain.contracts.send(alice.privateKey, calls.withdrawCall(registry, [id]))
    await assert.rejects(again, { message: `the contract refuses: WrongStatus(0x${id}, Withdrawn)` })
    const unfunded = chain.contracts.send(bob.privateKey, calls.redeemCall(registry, 9000, script))
    await assert.rejects(unfunded, /ERC20InsufficientBalance\(0x\w+, 0, 9000\)/)
    for (const data of ['0x', '0x12345678'] as const) assert.equal(calls.decodeRevert(data), undefined)
  })

  // An instance that only the contract took would stop every node that read its record.
  it('takes exactly the instances that a node takes', async () => {
    const oracleKeys = oracles.slice(0, 2).map(({ key }) => key)
    const ceremony = await consented(chain.contracts, bob, [fillerDeposit(1e6)], { oracleKeys })
    const { tweakData } = ceremony
    // The chain and the registry stay: a node reads only its own registry's records.
    const place = fc.integer({ min: 49, max: tweakData.length / 2 - 1 })
    const changed = fc
      .sample(fc.tuple(place, fc.constantFrom('00', '01', '11', '20', '51', 'ff')), { seed: 1, numRuns: 120 })
      .map(([at, byte]) => tweakData.slice(0, 2 * at) + byte + tweakData.slice(2 * at + 2))
    const [call] = calls.registerCalls(ceremony)
    const verdicts = new Set()
    for (const other of changed) {
      const data = call!.data.replace(tweakData, other)
      const answer = await simulate(chain.contracts.execution, {
        ...call,
        data,
        from: node.governance.operator,
      })
        .then(() => 'registered')
        .catch(({ message }) => message)
      assert.match(answer, /^registered|InvalidInstance|ExitTimeNotBelowT3|ConsentNotSigned/)
      const invalid = answer.includes('InvalidInstance')
      if (invalid) assert.throws(() => decodeInstance(other), Refusal, other)
      else decodeInstance(other)
      verdicts.add(invalid)
    }
    assert.equal(verdicts.size, 2)
  })

  it('decodes a damaged log or refuses it, and never fails otherwise', () => {
    const small = logs.filter((log) => log.topics[0] === journalTopic && log.data.length < 4000)
    const damage = fc.string({ unit: fc.constantFrom(...'00ff18g'), maxLength: 8 })
    fc.assert(
      fc.property(fc.constantFrom<any>(...small), fc.nat(), damage, fc.nat(300), (log, at, text, kind) => {
        const place = 2 + (at % (log.data.length - 2))
        const data =
          log.data.slice(0, place) +
          text +
          log.data.slice(text ? place + text.length : Number.POSITIVE_INFINITY)
        const topics = kind % 2 ? log.topics : log.topics.with(2, `0x${kind.toString(16)}`)
        try {
          const raw = readLog({ topics, data })!
          assert.equal(fold({ ...emptyJournal, count: raw.index }, raw).count, raw.index + 1)
          assert.ok(decodeEntry(raw).type)
        } catch (error) {
          if (!(error instanceof Refusal)) throw error
        }
      }),
      { seed: 1, numRuns: 1000 },
    )
  })
})
