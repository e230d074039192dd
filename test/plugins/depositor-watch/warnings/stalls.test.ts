import assert from 'node:assert/strict'
import { mock } from 'node:test'
import { Stalls } from '../../../../plugins/depositor-watch/warnings/stalls.ts'
import { Refusal } from '../../../../protocol/errors.ts'
import { bench } from '../../../support/depositor-bench.ts'

describe("the depositor's work that is owed and stuck", () => {
  let world
  let minutes
  beforeEach(async () => {
    minutes = 0
    mock.method(performance, 'now', () => minutes * 60_000)
    world = await bench()
    world.context.settings.pollMs = 5000
  })
  afterEach(() => {
    mock.restoreAll()
    return world.close()
  })

  /** The alerts after this many more minutes. */
  async function alertsAfter(wait) {
    minutes += wait
    await world.step('stalls')
    return world.context.alerts
      .list()
      .map(({ severity, message }) => `${severity}: ${message}`)
      .join('\n')
  }
  async function start(amount = 50_000) {
    const { instanceId, vaultScript: script } = await world.call('open')
    return world.call('deposit', { instanceId, funding: world.funding([{ script, amount }]) })
  }

  it('is a ceremony step that has failed for ten minutes, until it works', async () => {
    const register = world.answers['to.register']
    world.answers['to.register'] = () => Promise.reject(new Refusal('limit', 'too many records'))
    await start()
    await world.step('ceremonies')
    assert.deepEqual([await alertsAfter(0), await alertsAfter(9)], ['', ''])
    assert.match(
      await alertsAfter(1),
      /stuck waiting for the TO's records to be final \(the TO: too many records\)/,
    )
    world.answers['to.register'] = register
    await world.step('ceremonies')
    assert.equal(await alertsAfter(0), '')
  })

  it('is a step that has waited for an hour, though nothing fails', async () => {
    await start()
    await world.step('ceremonies')
    assert.deepEqual([await alertsAfter(0), await alertsAfter(59)], ['', ''])
    assert.match(await alertsAfter(1), /waiting for the TO's records to be final/)
    world.finalize()
    await world.step('ceremonies')
    assert.equal(await alertsAfter(0), '')
    assert.match(await alertsAfter(60), /waiting for its funding to confirm/)
    world.trails.set(world.head[0].id, { position: 'VA', height: 196, moves: [] })
    assert.deepEqual([await alertsAfter(0), await alertsAfter(60)], ['', ''])
    world.height++
    await alertsAfter(0)
    assert.match(await alertsAfter(60), /waiting for the TO's mint/)
  })

  it('is a ceremony that throws, and the others go on', async () => {
    const [broken, sound] = [await start(), await start(60_000)]
    const { record } = world.context.registry
    world.context.registry.record = async (id) => {
      if (id === broken.deposits[0].depositId) throw new Refusal('unavailable', 'a bad sector')
      return record(id)
    }
    await assert.rejects(world.step('ceremonies'), /a bad sector/)
    assert.equal(world.head[0].id, sound.deposits[0].depositId)
    await alertsAfter(0)
    assert.match(await alertsAfter(10), new RegExp(`^[^\n]*${broken.ceremonyId}.*a bad sector[^\n]*$`))
  })

  it('is a burn that is refused, not final, reverted or lost, until the deposit is withdrawn', async () => {
    const record = await world.mint(50_000)
    await world.step('ceremonies')
    await world.call('withdraw', { depositIds: [record.id] })
    const [sending] = world.sendings.values()
    sending.problem = 'insufficient funds'
    assert.equal(await alertsAfter(0), '')
    assert.match(await alertsAfter(10), /critical: the withdraw call .* is not mined: insufficient funds/)
    sending.state = 'mined'
    assert.equal(await alertsAfter(0), '')
    assert.match(await alertsAfter(50), /mined, but not final/)
    sending.state = 'reverted'
    assert.match(await alertsAfter(0), /was reverted/)
    world.sendings.clear()
    assert.match(await alertsAfter(0), /failed, and the deposit .* is still Active/)
    record.status = 'Withdrawn'
    assert.equal(await alertsAfter(0), '')
  })

  it('keeps its alert across a restart', async () => {
    const stall = { id: 'a', step: 'b', state: 'failing', severity: 'warning', message: 'c' }
    await world.context.alerts.raise({ key: 'stuck/a', severity: 'warning', message: 'c' })
    await new Stalls(world.context).report([stall])
    assert.ok(world.alert('stuck/a'))
  })
})
