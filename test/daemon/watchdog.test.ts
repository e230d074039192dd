import assert from 'node:assert/strict'
import { pino } from 'pino'
import { openAlerts } from '../../daemon/alerts.ts'
import { createHealth } from '../../daemon/health.ts'
import { startWatchdog } from '../../daemon/host/watchdog.ts'
import { openStore } from '../../daemon/store/store.ts'
import { waitFor } from '../../devnet/wait.ts'
import { Refusal } from '../../protocol/errors.ts'
import { hostOf, stopHosts } from '../support/host.ts'
import { scratch } from '../support/scratch.ts'

const never = () => new Promise(() => {})
const fail = (message) => Promise.reject(new Refusal('unavailable', message))
const unbonding = { deposits: { a: ['Active', 'UTA'] } }

describe('the watchdog', () => {
  afterEach(stopHosts)

  const alertOf = (node, key) => node.alerts.list().find((alert) => alert.key === `watchdog/${key}`)
  async function expectAlert(node, key, severity, message) {
    await waitFor(key, () => message.test(alertOf(node, key)?.message ?? ''))
    assert.equal(alertOf(node, key).severity, severity)
  }
  const untilCleared = (node, key) => waitFor(`the end of ${key}`, () => !alertOf(node, key))

  it('says that no role acts while a chain is not read, and why', async () => {
    const node = await hostOf([{ name: 'p' }], { synced: false })
    node.health.report('bitcoin', 'bitcoind refuses getblock')
    await expectAlert(node, 'sync', 'critical', /no deadline is guarded.*bitcoind refuses getblock/)
    node.tip.synced = true
    await untilCleared(node, 'sync')
  })

  it('names a plugin that cannot start', async () => {
    const node = await hostOf([{ name: 'p', start: () => fail('no key') }])
    await expectAlert(node, 'p/start', 'critical', /no key/)
  })

  it('names a loop that keeps failing, and one that hangs', async () => {
    let broken = true
    const start = (context) => {
      context.loop('pay', async () => broken && fail('block 7 is pruned'))
      context.loop('mark', never)
    }
    const node = await hostOf([{ name: 'p', start }])
    await expectAlert(node, 'p/pay', 'warning', /block 7 is pruned/)
    await expectAlert(node, 'p/mark', 'warning', /has run for more than/)
    broken = false
    await untilCleared(node, 'p/pay')
  })

  for (const [title, duty, cause] of [
    ['throws', () => fail('the signer is away'), /the signer is away/],
    ['hangs', never, /did not finish/],
  ])
    it(`is critical of a duty that ${title} before it could name a deadline`, async () =>
      expectAlert(await hostOf([{ name: 'p', duty }], unbonding), 'p/duties', 'critical', cause))

  it("warns of a duty's lasting problem, in one alert for all", async () => {
    let problem: any = 'no ether'
    const duty = async () => ({ name: 'activate', poll: true, problem })
    const node = await hostOf([{ name: 'p', duty }], {
      deposits: { a: ['Pending', 'VA'], b: ['Pending', 'VA'] },
    })
    await expectAlert(node, 'p/duties', 'warning', /^2 duties are not progressing: activate .*: no ether$/)
    problem = undefined
    await untilCleared(node, 'p/duties')
  })

  it("is critical once half of a duty's blocks are gone, with its transaction's problem", async () => {
    const jobs = [{ id: 'p/challenge:a', problem: 'min relay fee not met' }]
    const start = (context) => context.loop('clock', () => fail('a fault that times the test'))
    const duty = async () => ({ name: 'challenge', deadline: 112 })
    const node = await hostOf([{ name: 'p', start, duty }], { ...unbonding, jobs })
    await waitFor('a few rounds', () => alertOf(node, 'p/clock'))
    assert.equal(alertOf(node, 'p/duties'), undefined)
    // No event tells of these blocks.
    node.tip.height = 106
    await expectAlert(node, 'p/duties', 'critical', /challenge .* due by block 112: min relay fee not met/)
  })
})

describe("the watchdog's posts", () => {
  /** A watchdog over a world that the test sets, with the log of what it has raised and cleared. */
  async function watch() {
    const logger = pino({ level: 'silent' })
    const store = await openStore(scratch(), 'test')
    const [alerts, health] = [await openAlerts(store, logger), createHealth(logger)]
    const plugin = { name: 'p', faults: new Map(), duties: new Map(), failures: new Map() }
    const world = { synced: true, height: 100, rounds: 0 }
    const posts: string[] = []
    store.subscribe((events) => posts.push(...events.map(({ name, data }: any) => `${name} ${data.key}`)))
    function plugins() {
      world.rounds++
      return [plugin]
    }
    const start = () =>
      startWatchdog({
        plugins,
        synced: () => world.synced,
        height: () => world.height,
        jobProblem: () => undefined,
        health,
        alerts,
        pollMs: 20,
      })
    let loop = start()
    stop = () => loop.stop().then(store.close)
    return {
      ...{ alerts, health, plugin, world, posts },
      async rounds(count) {
        const end = world.rounds + count
        await waitFor(`${count} rounds`, () => world.rounds >= end)
      },
      async restart() {
        await loop.stop()
        for (const known of [plugin.faults, plugin.duties]) known.clear()
        world.synced = false
        loop = start()
      },
    }
  }
  let stop
  afterEach(() => stop())

  for (const [title, key, arise] of [
    [
      'a duty with a problem',
      'duties',
      ({ duties }) => duties.set('a', { name: 'activate', problem: 'no ether' }),
    ],
    ['a late duty', 'duties', ({ duties }) => duties.set('a', { name: 'challenge', deadline: 244 })],
    ['a failing loop', 'pay', ({ faults }) => faults.set('pay', 'block 7 is pruned')],
  ] as const)
    it(`do not say that ${title} is mended when the node has only restarted`, async () => {
      const { plugin, world, posts, rounds, restart } = await watch()
      const cleared = () => posts.includes(`alert.cleared watchdog/p/${key}`)
      arise(plugin)
      await rounds(2)
      world.height = 172
      await waitFor('the alert', () => posts.includes(`alert.raised watchdog/p/${key}`))
      await restart()
      await rounds(3)
      world.synced = true
      arise(plugin)
      await rounds(30)
      assert.ok(!cleared())
      await restart()
      world.synced = true
      await waitFor('the end of an alert whose cause is gone', cleared)
    })

  it('wait longer for a loop while the UTXO set is scanned, but not for ever', async () => {
    const { health, plugin, posts } = await watch()
    health.report('bitcoin.scripts', 'still scanning')
    plugin.faults.set('strays', 'it has run for more than 60 s').set('start', 'a fault that times the test')
    await waitFor('both', () => posts.length === 2)
    assert.deepEqual(posts, ['alert.raised watchdog/p/start', 'alert.raised watchdog/p/strays'])
  })

  it('tell of a new cause, and not of each step of a catch-up', async () => {
    const { alerts, health, world, posts, rounds } = await watch()
    world.synced = false
    health.report('bitcoin', 'still catching up, at block 10 of 900')
    await waitFor('the alert', () => posts.length === 1)
    health.report('bitcoin', 'still catching up, at block 200 of 900')
    await rounds(3)
    assert.equal(posts.length, 1)
    health.report('bitcoin', 'bitcoind refuses getblock')
    await waitFor('the new cause', () => /refuses getblock/.test(alerts.list()[0].message))
  })
})

describe("a plugin's gauge", () => {
  afterEach(stopHosts)

  it('survives a second start, and its fault fails no scrape', async () => {
    let starts = 0
    function start(context) {
      context.gauge('size', 'A size.', () => 7)
      context.gauge('broken', 'It throws.', () => assert.fail())
      if (++starts === 1) throw new Refusal('unavailable', 'not yet')
    }
    const node = await hostOf([{ name: 'my-plugin', start }])
    await waitFor('the second start', () => starts === 2)
    assert.match(await node.metrics.metrics(), /^bsad_my_plugin_size 7$.*^bsad_my_plugin_broken Nan$/ms)
  })
})
