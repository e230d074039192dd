import assert from 'node:assert/strict'
import { builtFile } from '../../config/package-root.ts'
import { releasedFile } from '../support/release.ts'
import { breaksOf } from './breaks.ts'
import { surfaceOf } from './surface.ts'

describe('what the first release offered to programs', function () {
  this.timeout(300_000)
  let released
  let today
  before(async () => {
    released = await surfaceOf(await releasedFile(''))
    today = await surfaceOf(builtFile(''))
  })

  it('is all there, and asks for no more than it did', () => assert.deepEqual(breaksOf(released, today), []))

  const without = (list, pattern) =>
    list.splice(
      list.findIndex((entry) => pattern.test(entry)),
      1,
    )
  const get = ({ methods }) => methods['deposits.get']
  const init = ({ commands }) => commands['bsad init'].inputs
  const port = ({ config }) => config['bsad.toml'].properties.rpc.properties.port
  /** Each changes a copy of today's build, and must be the one new finding. */
  const faults: [RegExp, (build: any) => unknown][] = [
    [/^bsad config check is gone/, ({ commands }) => delete commands['bsad config check']],
    [/^bsad deploy now needs a subcommand/, ({ commands }) => (commands['bsad deploy'].runs = false)],
    [/^bsad status -c is gone/, ({ commands }) => delete commands['bsad status'].inputs['-c']],
    [
      /^bsad rpc argument 2 is now required/,
      ({ commands }) => (commands['bsad rpc'].inputs['argument 2'].required = true),
    ],
    [/^bsad init --new is now required/, (build) => (init(build)['--new'] = { required: true })],
    [/^bsad init --json now takes a value/, (build) => (init(build)['--json'].takes = 'a value')],
    [/^bsad init --role now takes only one/, (build) => (init(build)['--role'].variadic = false)],
    [/^bsad init --role now takes only to$/, (build) => (init(build)['--role'].choices = ['to'])],
    [
      /^plugins.to.min_deposit_sats is gone/,
      ({ config }) => delete config['plugins.to'].properties.min_deposit_sats,
    ],
    [/^bsad.toml.data_dir may be missing/, ({ config }) => config['bsad.toml'].required.push('data_dir')],
    [
      /^bsad.toml.log_level may be "error"/,
      ({ config }) => config['bsad.toml'].properties.log_level.enum.pop(),
    ],
    [
      /^bsad.toml.log_level no longer defaults/,
      ({ config }) => (config['bsad.toml'].properties.log_level.default = 'warn'),
    ],
    [/^bsad init --dir no longer defaults/, (build) => (init(build)['--dir'].preset = '"other"')],
    [/^bsad.toml.rpc.port may pass the minimum/, (build) => (port(build).minimum = 1024)],
    [
      /^the function implement of bsad\/plugin is gone/,
      ({ exports }) => without(exports, /function implement /),
    ],
    [/^the declaration Duty of bsad\/plugin is gone/, ({ exports }) => without(exports, / Duty /)],
    [/^to.terms is gone/, ({ methods }) => delete methods['to.terms']],
    [/^deposits.get now needs the scope admin/, (build) => (get(build).scope = 'admin')],
    [/^deposits.get params.new may be missing/, (build) => get(build).params.required.push('new')],
    [
      /^deposits.get params.depositId has moved/,
      (build) => (get(build).params.properties = { new: {}, ...get(build).params.properties }),
    ],
    [
      /^deposits.get result.moves\[\].txid is gone/,
      (build) => delete get(build).result.properties.moves.items.properties.txid,
    ],
    [/^deposits.get result.depositId may be missing/, (build) => get(build).result.required.shift()],
    [
      /^deposits.get result.amount may be string/,
      (build) => (get(build).result.properties.amount.type = 'string'),
    ],
    [
      /^deposits.get result.status may be "New"/,
      (build) => get(build).result.properties.status.enum.push('New'),
    ],
    [/^bitcoin.reorg.depth is gone/, ({ events }) => delete events['bitcoin.reorg'].properties.depth],
    [/^the error code -32007/, ({ errorCodes }) => without(errorCodes, /cursorLost/)],
    [
      /^Registry.json .*"name":"withdraw".* is gone/,
      ({ abi }) => without(abi, /^Registry.json .*"name":"withdraw"/),
    ],
  ]
  for (const [finding, commit] of faults)
    it(`would be found broken by ${finding}`, () => {
      const broken = structuredClone(today)
      commit(broken)
      const known = breaksOf(released, today)
      const found = breaksOf(released, broken).filter((what) => !known.includes(what))
      assert.equal(found.length, 1, found.join('\n'))
      assert.match(found[0], finding)
    })
})
