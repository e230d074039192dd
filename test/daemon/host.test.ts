import assert from 'node:assert/strict'
import { createLogger } from '../../daemon/logger.ts'
import { waitFor } from '../../devnet/wait.ts'
import { Refusal } from '../../protocol/errors.ts'
import { hostOf, stopHosts } from '../support/host.ts'

const never = () => new Promise(() => {})

describe('the plugin host', () => {
  afterEach(stopHosts)

  it('looks at unsettled deposits only, running clocks first, and not before the view is whole', async () => {
    const deposits = {
      a: ['Pending', 'VA'],
      b: ['Active', 'VA'],
      c: ['Withdrawn', 'spent'],
      d: ['Active', 'UTA'],
    }
    const seen = []
    const node = await hostOf(
      [{ name: 'p', duty: async (_, { record }) => void seen.push([record.id, node.tip.synced]) }],
      { deposits, synced: false },
    )
    await waitFor('the list', () => node.health.checks().some(({ name }) => name === 'plugins'))
    node.tip.synced = true
    await waitFor('both', () => seen.length === 2)
    assert.deepEqual(seen, [
      ['d', true],
      ['a', true],
    ])
  })

  it('holds a call through a short catch-up, but not through the first sync', async () => {
    const methods = [{ spec: {}, handle: async (context) => context.synced() }]
    const node = await hostOf([{ name: 'p', methods, duty: async () => ({ name: 'x' }) }], {
      deposits: { a: ['Pending', 'VA'] },
      synced: false,
    })
    const call = () => node.host.methods[0].handle({}, {} as any)
    await waitFor('the start', () => node.problem('p/start') === undefined)
    assert.equal(await call(), false)
    node.tip.synced = true
    await waitFor('the duty', () => node.host.duties().length === 1)
    node.tip.synced = false
    const answer = call()
    setImmediate(() => Object.assign(node.tip, { synced: true }))
    assert.equal(await answer, true)
  })

  it("keeps the node's paths and upstreams from strangers", async () => {
    const handle = () => Promise.reject(new Refusal('unavailable', 'cannot write /secret/db'))
    const node = await hostOf([{ name: 'p', methods: [{ spec: {}, handle }] }])
    await waitFor('the start', () => node.problem('p/start') === undefined)
    const callAs = (scope) => node.host.methods[0].handle({}, { scope, address: '' })
    await assert.rejects(callAs('read'), /cannot write \/secret\/db/)
    await assert.rejects(callAs('public'), {
      kind: 'unavailable',
      message: /^the node is syncing, or .* try again later$/,
    })
  })

  it('wakes a duty at its height, and at no block before', async () => {
    const heights = []
    const duty = async (_, { record }, { height }) => {
      if (record.id === 'a') heights.push(height)
      return height < 103 ? { name: 'wait', wakeAt: 103 } : undefined
    }
    const node = await hostOf([{ name: 'p', duty }], { deposits: { a: ['Active', 'UCA'] } })
    await waitFor('the duty', () => node.host.duties().length === 1)
    for (const height of [101, 102, 103]) await node.block(height)
    await waitFor('its end', () => node.host.duties().length === 0)
    assert.deepEqual(heights, [100, 103])
  })

  it('tries a failed duty again, and says so meanwhile', async () => {
    let broken = true
    const duty = async () => {
      if (broken) throw new Error('no good')
      return { name: 'done' }
    }
    const node = await hostOf([{ name: 'p', duty }], { deposits: { a: ['Pending', 'VA'] } })
    assert.equal(await waitFor('the problem', () => node.problem('p/duties')), '1 failing: no good')
    broken = false
    await waitFor('recovery', () => node.host.duties().length === 1 && !node.problem('p/duties'))
  })

  it('lets no plugin that throws or hangs hold up another', async () => {
    const throws = () => {
      throw new Error('bad plugin')
    }
    const seen = []
    const node = await hostOf([
      { name: 'start-throws', start: throws },
      { name: 'start-hangs', start: never },
      { name: 'throws', duty: throws, events: { 'deposit.moved': throws }, stop: throws },
      { name: 'hangs', duty: never, events: { 'deposit.moved': never } },
      {
        name: 'good',
        duty: async () => ({ name: 'ok' }),
        events: { 'deposit.moved': (_, { depositId }) => void seen.push(depositId) },
      },
    ])
    const ids = Array.from({ length: 50 }, (_, index) => `id${index}`)
    await node.moved(...ids)
    await waitFor('the good one', () => seen.length === 50 && node.host.duties().length === 50)
    assert.deepEqual(seen, ids)
    const problems = {
      'start-throws/start': /bad plugin/,
      'start-hangs/start': /did not finish/,
      'throws/events': /bad plugin/,
      'hangs/events': /did not finish/,
      'hangs/duties': /did not finish/,
    }
    for (const [name, cause] of Object.entries(problems))
      await waitFor(name, () => cause.test(node.problem(name)))
  })

  it("keeps each plugin's tables, alerts and container apart", async () => {
    const contexts = {}
    const node = await hostOf(
      ['one', 'two'].map((name) => ({
        name,
        start: (context) => Object.assign(contexts, { [name]: context }),
      })),
    )
    const { one, two } = await waitFor('both', () => contexts.one && contexts.two && contexts)
    await one.store.commit([one.store.table('t').put('k', 1)])
    await one.alerts.raise({ key: 'k', severity: 'info', message: 'm' })
    one.container.register('mine', { useValue: 1 })
    assert.equal(await two.store.table('t').get('k'), undefined)
    await assert.rejects(two.store.commit([one.store.table('t').del('k')]), /its own tables only/)
    assert.deepEqual([two.alerts.list(), node.alerts.list().map(({ key }) => key)], [[], ['one/k']])
    assert.equal(two.container.isRegistered('mine', true), false)
    assert.equal(two.container.resolve('logger'), two.logger)
  })
})

describe('the log', () => {
  it("keeps of an error neither its request nor a URL's secrets", () => {
    let line
    const error = Object.assign(new Error('failed: https://user:hunter2@node.example/v3/key123?token=abc'), {
      headers: { authorization: 'hunter2' },
    })
    createLogger('info', { write: (text) => (line = text) }).error({ err: error }, 'oops')
    assert.equal(JSON.parse(line).err.message, 'failed: https://node.example')
    assert.doesNotMatch(line, /hunter2|key123|abc/)
  })
})
