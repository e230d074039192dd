import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { oracleCommand } from '../../support/oracle-command.ts'

const availability = (...args) => oracleCommand('availability', ...args)

describe('bsad oracle availability', () => {
  it("prints the manual's example", async () => {
    const page = readFileSync(new URL('../../../docs/oracle.md', import.meta.url), 'utf8')
    const [, args, shown] = /bsad oracle availability (.*)\n```\n\n```text\n([^`]*)/.exec(page)!
    // Whether it is safe to join depends on today's date.
    const timeless = (text) => text.replace(/(yes|no)\n$/, '')
    assert.equal(timeless(await availability(...args.split(' '))), timeless(shown))
  })

  it("takes the network's least timelocks, and says when it is too late to join", async () => {
    const args = ['--network', ' Signet', '--t3', '1 day', '--resolve-time', '1h', '--expiry', '1700000000']
    const { uptime, exit } = JSON.parse(await availability(...args, '--json'))
    assert.equal(uptime.required, (86_400 - (24 * 450 - 3600)) / 86_400)
    assert.deepEqual(exit, {
      lastSafeExit: 1_700_000_000 - 48 * 750 - 7200,
      lastSafeUnbond: 1_700_000_000 - 48 * 750,
      safeToJoin: false,
    })
  })

  it('refuses a time with no unit, a timelock that is not in blocks, and a t2 that no AO could meet', () =>
    Promise.all([
      assert.rejects(availability('--t3', '30'), /no clear unit/),
      assert.rejects(availability('--t3', '30d', '--t2', '1d'), /--t2, in blocks: must be a whole number/),
      assert.rejects(availability('--t3', '30d', '--t2', '10'), /a resolution takes 7200 s/),
    ]))
})
