import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { idsPerRecount } from '../../cli/registry/recount.ts'
import { measureGas } from './gas.ts'

describe("the registry's gas", () => {
  let gas
  before(async () => {
    gas = await measureGas()
  })

  it("fits Ethereum's cap on a transaction at every cap of ours, even if outside code spends all that it may", () => {
    for (const [call, used] of Object.entries<number>(gas)) {
      const wallet = call.startsWith('`register') ? 1_000_000 : 0
      const adapters = /^`(rebalance|registerRemainder)`/.test(call) ? 16 * 500_000 : 0
      // A receipt shows the gas after a refund of up to a fifth.
      assert.ok(used / 0.8 + wallet + adapters < 2 ** 24, call)
    }
  })

  it("fits the command's page of a recount, even if each record has an instance of its own", () => {
    const firstReads = 2 * 2100
    const perRecord = gas['`recountExits` 100 open records of one instance'] / 100 + firstReads
    assert.ok(idsPerRecount * perRecord < 2 ** 24 / 1.2)
  })

  it('is what the docs say', () => {
    const rows = readFileSync('docs/registry.md', 'utf8')
      .split(/^## /m)
      .find((section) => section.startsWith('Gas\n'))!
      .split('\n')
      .map((line) => line.split(' | '))
    for (const [call, used] of Object.entries<number>(gas)) {
      const stated = Number(rows.find(([name]) => name === `| ${call}`)?.[1]?.replace(/\D/g, ''))
      assert.ok(
        Math.abs(stated - used) <= 1000 + used / 100,
        `${call} takes ${used}, and the docs say ${stated}`,
      )
    }
  })
})
