import assert from 'node:assert/strict'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'smol-toml'
import { builtFile } from '../../config/package-root.ts'
import { alerts, health } from '../../daemon/api/methods.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import { bsad } from '../support/command.ts'
import { blocksOf } from '../support/manual.ts'
import { playsOn } from '../support/plays.ts'
import { scratch } from '../support/scratch.ts'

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

describe("third parties' plugins in the TO's node", () => {
  const directory = scratch()
  const page = 'docs/plugins.md'
  let devnet

  before(async () => {
    const folder = join(directory, 'to')
    mkdirSync(join(folder, 'node_modules/bsad-wrecker'), { recursive: true })
    symlinkSync(builtFile('..'), join(folder, 'node_modules/bsad'))
    writeFileSync(join(folder, 'whales.mjs'), blocksOf(page, 'js')[0])
    writeFileSync(join(folder, 'node_modules/bsad-wrecker/index.js'), wrecker)
    writeFileSync(
      join(folder, 'node_modules/bsad-wrecker/package.json'),
      '{"type": "module", "exports": {"import": "./index.js"}}',
    )
    const added = {
      wrecker: { module: 'bsad-wrecker' },
      ...(parse(blocksOf(page, 'toml')[0]) as any).plugins,
    }
    devnet = await startDevnet({
      directory,
      configure: ({ plugins }) => void (plugins.to && Object.assign(plugins, added)),
    })
  })
  after(() => devnet?.stop())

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
