import assert from 'node:assert/strict'
import { waitFor } from '../../../devnet/wait.ts'
import { DisputeQueue } from '../../../plugins/ao-relay/disputes/queue.ts'
import { RateLimit } from '../../../plugins/ao-relay/enclave/rate-limit.ts'
import { perform } from '../../../plugins/ao-relay/perform.ts'
import { checkInstance, encodeInstance, readInstance } from '../../../protocol/covenant/instance.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { instanceFields } from '../../support/parties.ts'

const tweakData = encodeInstance(checkInstance(instanceFields()))
const [key] = readInstance(tweakData).oracleKeys

/** A relay whose loop runs when it is told to, before an enclave that answers as `ask` does. */
function relayOf(ask) {
  const alerts = new Map()
  const world: any = { fresh: true, standing: { key, life: 'a', finalized: { blockNumber: 1 } }, alerts }
  const context: any = {
    config: { timeout_seconds: 120 },
    settings: { pollMs: 60_000 },
    store: { table: () => ({ get: async () => world.verdict }), commit: async () => {} },
    registry: { view: () => ({ fresh: world.fresh }) },
    bitcoin: { disputeTransactions: async () => ['00'] },
    broadcaster: { job: () => world.job, submit: async () => world.submit?.() },
    alerts: {
      raise: async (alert) => alerts.set(alert.key, alert),
      clear: async (name) => alerts.delete(name),
    },
    signal: new AbortController().signal,
    reconsider() {},
    loop(_, run) {
      world.round = run
      return { wake() {} }
    },
  }
  const standing = async () => world.standing
  const supervisor: any = { current: standing, check: standing }
  const disputeQueue = new DisputeQueue(context, supervisor, {
    ask: (_, { disputes }: any) => ask(disputes),
  } as any)
  const dutyOf = (id, height = 100) => {
    const deposit: any = {
      record: { id, tweakData, status: 'Active', amount: 1 },
      trail: { position: 'RCA', height: 100 },
    }
    const view: any = { height, ethereum: { finalized: { number: 1 } } }
    return perform({ context, disputeQueue, exposure: { note() {} } as any }, key, deposit, view)
  }
  return Object.assign(world, { context, supervisor, dutyOf })
}
const waits = (disputes) => ({ decisions: disputes.map(() => ({ outcome: 'wait', needsBlockTime: 1 })) })

describe('a resolution that is owed', () => {
  it('is heard in the same round as a dispute that spoils every request', async () => {
    const heard: string[] = []
    let requests = 0
    const relay = relayOf(async (disputes) => {
      requests++
      const ids = disputes.map(({ depositId }) => depositId)
      if (ids.includes('a')) throw new Refusal('limit', 'the proof is too large')
      heard.push(...ids)
      return waits(disputes)
    })
    for (const id of 'abcdefgh') await relay.dutyOf(id)
    await relay.round()
    assert.equal(heard.sort().join(''), 'bcdefgh')
    assert.equal((await relay.dutyOf('a')).problem, 'the proof is too large')
    assert.equal((await relay.dutyOf('b')).problem, undefined)
    assert.match(relay.alerts.get('undecided').message, /of a gets no decision: the proof is too large/)

    const before = requests
    await relay.round()
    assert.equal(requests, before)
  })

  it('names an enclave that is down, a stall of finality, and what keeps it from the mempool', async () => {
    const relay = relayOf(async (disputes) => waits(disputes))
    const problem = async () => (await relay.dutyOf('a')).problem
    await problem()
    await relay.round()
    relay.fresh = false
    assert.match(await problem(), /finality has stalled/)
    relay.supervisor.problem = 'no answer'
    assert.equal(await problem(), 'no answer')
    relay.verdict = { kind: 'rebalance', status: 'Active', blockNumber: 1, resolution: '00' }
    relay.job = { problem: 'there is no fee coin' }
    assert.equal(await problem(), 'there is no fee coin')
    relay.submit = () => Promise.reject(new Error('the disk is full'))
    assert.equal(await problem(), 'the disk is full')
  })

  it('has its deadline, a problem and an alert while the loop hangs', async () => {
    const relay = relayOf(() => new Promise(() => {}))
    const { t2 } = readInstance(tweakData)
    assert.equal((await relay.dutyOf('a')).deadline, 100 + t2 - 1)
    void relay.round()
    relay.context.config.timeout_seconds = 0.01
    await waitFor('the problem', async () => (await relay.dutyOf('a', 100 + t2 - 2)).problem)
    assert.match(
      relay.alerts.get('deadline:a').message,
      /half of t2 has passed: the enclave has given no answer/,
    )
  })
})

describe('a rate limit', () => {
  it("allows ten minutes' worth at once, and then its rate, however long it has rested", () => {
    let now = 1e9
    const limit = new RateLimit(30, () => now)
    const drain = () => {
      let count = 0
      for (; limit.waitMs === 0; count++) limit.use()
      return count
    }
    assert.deepEqual([drain(), limit.waitMs], [300, 2000])
    now += 60_000
    assert.equal(drain(), 30)
    now += 1e9
    assert.equal(drain(), 300)
  })
})
