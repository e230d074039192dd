import assert from 'node:assert/strict'
import { pino } from 'pino'
import { openStore } from '../../../daemon/store/store.ts'
import { Admissions } from '../../../plugins/to/ceremony/admissions.ts'
import { toConfig } from '../../../plugins/to/config.ts'
import { Covenant } from '../../../protocol/covenant/covenant.ts'
import { presets } from '../../../protocol/covenant/presets.ts'
import { testVault } from '../../support/parties.ts'
import { scratch } from '../../support/scratch.ts'

describe("the TO's mints", () => {
  const vault = testVault({})
  const { account, chainId, registry, operatorKey, oracleKeys } = vault.instance
  const recordOf = (vout) => {
    const { id, coin } = new Covenant(vault, { txid: 'ab'.repeat(32), vout, amount: 600_000 })
    return { ...coin, id, account, tweakData: vault.tweakData, status: 'Pending', seenAt: 0 }
  }
  const word = (value) => `0x${value.toString(16).padStart(64, '0')}`

  /** Asks for the mint of two coins, lets the loop run once, and gives what holds each up. */
  async function problemsWith({ state, allowance = 2_000_000 }) {
    const store = await openStore(scratch(), 'test')
    const records = [recordOf(0), recordOf(1)]
    const signatures = { challenge: '00'.repeat(64), rebalance: '00'.repeat(64) }
    await store.commit(records.map(({ id }) => store.table('held').put(id, signatures)))
    const sending = { state, hash: '0x01' }
    let flush
    const admissions = new Admissions({
      ...{ store, key: operatorKey, config: toConfig.parse({}), logger: pino({ level: 'silent' }) },
      settings: { chainId, registry, preset: presets.regtest, pollMs: 60_000 },
      registry: {
        view: () => ({}),
        governance: () => ({
          oracles: oracleKeys.map((key) => ({ key })),
          limits: { mintPerDay: 2_000_000 },
        }),
      },
      // One word serves as the allowance, and as the hash of an AO that is still accepted.
      ethereum: { headCall: async () => word(allowance), headStatus: async () => 'Pending' },
      bitcoin: {
        unspent: async () => ({ amount: 600_000, script: vault.tree('VA').script, confirmations: 6 }),
      },
      sender: { send: async () => sending, sending: async () => sending },
      loop(_, run) {
        flush = run
        return { wake() {} }
      },
    } as any)
    const ask = () => Promise.all(records.map((record) => admissions.request('activate', record as any)))
    await ask()
    await flush()
    return ask().finally(store.close)
  }

  it('go as far as the daily cap, and the rest say why they wait', async () =>
    assert.deepEqual(await problemsWith({ state: 'pending', allowance: 1_000_000 }), [
      undefined,
      "it waits for the governor's daily cap on minting",
    ]))

  it('say so if their call reverted in its block', async () => {
    for (const problem of await problemsWith({ state: 'reverted' }))
      assert.match(problem!, /its call 0x01 reverted/)
  })
})
