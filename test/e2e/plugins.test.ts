import assert from 'node:assert/strict'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'smol-toml'
import { alerts, health } from '../../daemon/api/methods.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import { cooperativeUnbond } from '../../protocol/api/operator.ts'
import { bsad } from '../support/command.ts'
import { blocksOf } from '../support/manual.ts'
import { playsOn } from '../support/plays.ts'
import { releasedFile } from '../support/release.ts'
import { scratch } from '../support/scratch.ts'
import { buildRoleIn, installCopyOfBsad } from '../support/third-party.ts'

/** It throws from its handler, its timer and a stray promise, and its duty never ends. */
const wrecker = `import { definePlugin, z } from 'bsad/plugin'
export default definePlugin({
  apiVersion: 1,
  name: 'wrecker',
  config: z.strictObject({}),
  start() {
    setTimeout(() => { throw new Error('from a timer') })
    Promise.reject(new Error('from a promise'))
  },
  events: { 'bitcoin.block'() { throw new Error('from a handler') } },
  duty: () => new Promise(() => {}),
})
`

/** Built on the first release. */
const refuser = `import { defineMethod, definePlugin, implement, Refusal, z } from 'bsad/plugin'
const spec = defineMethod({ name: 'refuser.ask', summary: 'Refuses.', scope: 'read', params: z.strictObject({ real: z.boolean() }), result: z.null() })
export default definePlugin({
  apiVersion: 1,
  name: 'refuser',
  config: z.strictObject({}),
  start() {},
  methods: [implement(spec, async (_, { real }) => {
    throw real ? new Refusal('conflict', 'not today') : Object.assign(new Error('a secret'), { kind: 'conflict' })
  })],
})
`

describe("third parties' plugins on other copies of bsad, the TO's role among them", () => {
  const directory = scratch()
  const page = 'docs/plugins.md'
  let devnet

  before(async () => {
    const folder = join(directory, 'to')
    mkdirSync(join(folder, 'node_modules/bsad-wrecker'), { recursive: true })
    installCopyOfBsad(folder)
    const module = await buildRoleIn(folder, 'to')
    mkdirSync(join(folder, 'old/node_modules'), { recursive: true })
    symlinkSync(await releasedFile('..'), join(folder, 'old/node_modules/bsad'))
    writeFileSync(join(folder, 'old/refuser.mjs'), refuser)
    writeFileSync(join(folder, 'whales.mjs'), blocksOf(page, 'js')[0])
    writeFileSync(join(folder, 'node_modules/bsad-wrecker/index.js'), wrecker)
    writeFileSync(
      join(folder, 'node_modules/bsad-wrecker/package.json'),
      '{"type": "module", "exports": {"import": "./index.js"}}',
    )
    const added = {
      to: { module },
      refuser: { module: './old/refuser.mjs' },
      wrecker: { module: 'bsad-wrecker' },
      ...(parse(blocksOf(page, 'toml')[0]) as any).plugins,
    }
    devnet = await startDevnet({
      directory,
      configure: ({ plugins }) => void (plugins.to && Object.assign(plugins, added)),
    })
  })
  after(() => devnet?.stop())

  it('their refusals reach the caller, and their other errors do not', async () => {
    await assert.rejects(devnet.to.call(cooperativeUnbond, { depositId: '00'.repeat(32) }), {
      kind: 'not-found',
      message: /no finalized record/,
    })
    const ask = (real) =>
      bsad(['rpc', 'refuser.ask', JSON.stringify({ real }), '--config', devnet.to.configFile])
    assert.match((await ask(true)).stderr, /not today/)
    assert.match((await ask(false)).stderr, /internal error/i)
  })

  it("the manual's example works, by its path, and a package that throws and hangs holds up nobody", async () => {
    const stage = new Stage(devnet)
    const play = playsOn(stage)
    const [small, large] = await stage.deposit([400_000, 600_000])
    for (const deposit of [small, large]) await play.burnAndUnbond(deposit)
    const whales = async () =>
      (await devnet.to.call(alerts, {})).items.filter(({ key }) => key.startsWith('whales/'))
    await waitFor('the alert', async () => (await whales()).length > 0)
    assert.deepEqual(
      (await whales()).map(({ message }) => message),
      ['600000 sats are unbonding'],
    )
    const args = blocksOf(page, 'sh')[0].trim().split(' ').slice(1)
    assert.deepEqual(JSON.parse((await bsad(args, { env: { BSAD_CONFIG: devnet.to.configFile } })).stdout), {
      unbonds: 1,
    })
    await play.afterTimeout(large, 'UTA')
    await waitFor('the alert to clear', async () => (await whales()).length === 0)

    const [stolen] = await stage.deposit([400_000])
    await play.unbondWithoutBurn(stolen)
    await play.move(stolen, 'UTA', 'challenge')
    const { checks, ready } = await devnet.to.call(health, {})
    assert.deepEqual(
      [ready, checks.find(({ name }) => name === 'wrecker/events').problem],
      [true, 'from a handler'],
    )
  })
})
