import assert from 'node:assert/strict'
import { waitFor } from '../../devnet/wait.ts'
import { Refusal } from '../../protocol/errors.ts'
import { hostOf, stopHosts } from '../support/host.ts'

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
