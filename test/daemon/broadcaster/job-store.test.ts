import assert from 'node:assert/strict'
import { JobStore } from '../../../daemon/broadcaster/job-store.ts'
import { openStore } from '../../../daemon/store/store.ts'
import { scratch } from '../../support/scratch.ts'

describe('the stored jobs', () => {
  it('come back after a restart, but for a payment that lapses, which still binds its replacement', async () => {
    const store = await openStore(scratch(), 'test')
    const before = await JobStore.open(store)
    const input = { txid: 'aa'.repeat(32), vout: 0 }
    const payment = (id, rest) => ({ kind: 'payment', id, inputs: [input], outputs: [], atStake: 1, ...rest })
    const jobs = [payment('kept', {}), payment('lapsing', { lapsesOnRestart: true })]
    for (const job of jobs) await before.save(Object.assign(before.enter(job, 100), { version: {} }))

    const after = await JobStore.open(store)
    assert.deepEqual([...after.entries.keys()], ['kept'])
    assert.deepEqual((await after.pledgeOf(jobs[1]))?.contested, input)
    await store.close()
  })
})
