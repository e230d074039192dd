import assert from 'node:assert/strict'
import fc from 'fast-check'
import { applyEntries, applyStaged } from '../../../daemon/ethereum/registry/apply.ts'
import { readRegistry } from '../../../daemon/ethereum/registry/reader.ts'
import { openRegistryTables } from '../../../daemon/ethereum/registry/tables.ts'
import { createUpdater } from '../../../daemon/ethereum/registry/update.ts'
import { numberKey, openStore, valuesOf } from '../../../daemon/store/store.ts'
import { toHex } from '../../../protocol/bytes.ts'
import { accountOf, syntheticJournal, targetAfter } from '../../support/journal.ts'
import { scratch } from '../../support/scratch.ts'

describe('the registry index', () => {
  const stores: any[] = []
  async function open(directory = scratch()) {
    const store = await openStore(directory, 'test')
    stores.push(store)
    const tables = await openRegistryTables(store)
    return { directory, store, tables, registry: readRegistry(tables, 60) }
  }
  afterEach(() => Promise.all(stores.splice(0).map((store) => store.close())))

  it('finishes a half-applied update after a restart, with no network, and as if it had been one batch', async () => {
    const journal = syntheticJournal()
    const entries = [journal.initialized(), ...Array.from({ length: 100 }, () => journal.ceremony(10)).flat()]
    const target = targetAfter(entries, 1)
    const whole = await open()
    await applyEntries(whole.tables, entries, target)

    const first = await open()
    await first.store.commit(entries.map((entry) => first.tables.staged.put(numberKey(entry.index), entry)))
    const abort = new AbortController()
    first.store.subscribe(() => abort.abort())
    await assert.rejects(applyStaged(first.tables, target, abort.signal), { name: 'AbortError' })
    await first.store.close()

    const { store, tables, registry } = await open(first.directory)
    assert.deepEqual(registry.view(), { finalized: undefined, consistent: false, fresh: false })
    assert.ok(registry.recordCount() > 0 && registry.recordCount() < 1000)
    await createUpdater({ store, tables } as any)(undefined, new AbortController().signal)
    assert.deepEqual(tables.state(), whole.tables.state())
    assert.deepEqual(registry.totals(), { active: 1000, amount: 10_000_000 })
    const all = { from: 0, limit: 2000 }
    assert.deepEqual(await registry.records(all), await whole.registry.records(all))
    const statusEvents = async (of) =>
      (await of.eventsAfter(0, 9999)).filter(({ name }) => name === 'deposit.status').map(({ data }) => data)
    assert.deepEqual(await statusEvents(store), await statusEvents(whole.store))
    assert.deepEqual(await valuesOf(tables.staged), [])
    assert.equal((await valuesOf(store.table('registry.instances'))).length, 100)
  })

  it("shows an update to its events' listeners, and pages its lists", async () => {
    const { store, tables, registry } = await open()
    const journal = syntheticJournal()
    const entries = [
      journal.initialized(),
      ...journal.ceremony(2),
      ...journal.ceremony(1),
      ...journal.ceremony(1),
    ]
    const heard: any[] = []
    store.subscribe(() => heard.push([registry.view().finalized?.number, registry.recordCount()]))
    await applyEntries(tables, entries, targetAfter(entries, 7))
    assert.deepEqual(heard, [[7, 4]])
    assert.deepEqual(await registry.activeAccounts({ after: accountOf(0), limit: 1 }), [accountOf(1)])
    assert.deepEqual(
      (await registry.records({ from: 1, limit: 2 })).map(({ number }) => number),
      [1, 2],
    )
    const statuses: string[] = []
    for await (const [id, status] of registry.statuses())
      statuses.push(`${(await registry.record(id))!.status} ${status}`)
    assert.deepEqual(statuses, Array(4).fill('Active Active'))
  })

  it('counts redemptions, and dates the operator by the last change of account', async () => {
    const { directory, store, tables, registry } = await open()
    const { entry, initialized } = syntheticJournal()
    const redeemed = (number) => entry(9, number, 7, 1000, 128, 0)
    const since: unknown[] = []
    // The first operator is account 4.
    for (const entries of [
      [initialized(), redeemed(0), entry(19, 4)],
      [redeemed(1), entry(19, 5), redeemed(2)],
      [entry(19, 5)],
      [entry(19, 4)],
    ]) {
      await applyEntries(tables, entries, targetAfter(entries, since.length))
      since.push(registry.governance().operatorSince)
    }
    assert.deepEqual([since, registry.redemptionCount()], [[0, 2, 2, 3], 3])
    await store.close()
    assert.deepEqual((await open(directory)).registry.governance(), registry.governance())
  })

  it('is not stopped by any proven entry, however malformed or unknown', async () => {
    const { tables, registry } = await open()
    const journal = syntheticJournal()
    const words = fc.array(
      fc.oneof(fc.nat(300), fc.uint8Array({ minLength: 32, maxLength: 32 }).map(toHex)),
      { maxLength: 24, size: 'max' },
    )
    const odd = fc.sample(fc.tuple(fc.integer({ min: 1, max: 30 }), words), { seed: 1, numRuns: 300 })
    const entries = [
      journal.initialized(),
      ...odd.map(([kind, payload]) => journal.entry(kind, ...payload)),
      ...journal.ceremony(1),
    ]
    await applyEntries(tables, entries, targetAfter(entries, 1))
    assert.ok(tables.state().progress.unread >= odd.filter(([kind]) => kind > 21).length)
    assert.equal((await registry.account(accountOf(0))).active, 10_000)
  })
})
