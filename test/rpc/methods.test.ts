import assert from 'node:assert/strict'
import { waitFor } from '../../devnet/wait.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { covenantOf } from '../../protocol/covenant/covenant.ts'
import { nodesForEachTest, tokens } from '../support/api.ts'
import { accountOf } from '../support/journal.ts'

describe("the daemon's methods and routes", () => {
  const start = nodesForEachTest()
  const range = (count) => Array.from({ length: count }, (_, index) => index)
  async function walk(node, method, params = {}) {
    const items: any[] = []
    for (let cursor: any; cursor !== null; ) {
      const page = await node.call(method, { limit: 7, ...params, cursor })
      assert.ok(page.items.length <= ((params as any).limit ?? 7))
      items.push(...page.items)
      cursor = page.next
    }
    return items
  }
  const numbers = async (node, params) =>
    (await walk(node, 'deposits.list', params)).map(({ number }) => number)

  it('pages deposits either way, and by account, with none lost or repeated', async () => {
    const node = await start()
    for (const newestFirst of [false, true]) assert.deepEqual(await numbers(node, { newestFirst }), [])
    await node.register(20, 1, 35)
    for (const limit of [1, 7, 25, 55, 56, 1000]) {
      assert.deepEqual(await numbers(node, { limit }), range(56))
      assert.deepEqual(await numbers(node, { limit, newestFirst: true }), range(56).reverse())
    }
    assert.deepEqual(await numbers(node, { account: accountOf(2) }), range(56).slice(21))
    const accounts = await walk(node, 'accounts.list', { limit: 2 })
    assert.deepEqual(
      accounts.map(({ deposits }) => deposits),
      [20, 1, 35],
    )
    for (const params of [
      { limit: 0 },
      { limit: 1001 },
      { cursor: '-1' },
      { account: accountOf(0), newestFirst: true },
    ])
      await assert.rejects(node.call('deposits.list', params), { code: -32602 })
  })

  it('counts and filters by place, and follows moves and new records', async () => {
    const node = await start()
    const records = await node.register(30)
    const counts = async () =>
      Object.fromEntries((await node.call('deposits.count')).groups.map(({ place, count }) => [place, count]))
    assert.deepEqual(await counts(), { unknown: 30 })
    for (const { id } of records.slice(10)) await node.move(id, 'VA')
    await node.move(records[11].id, 'spent', 'unbond', 'finalize')
    await node.move(records[12].id, 'spent', 'rebalance', 'claim')
    await node.move(records[13].id, 'spent', 'other')
    await node.register(2)
    assert.deepEqual(await counts(), { unknown: 12, VA: 17, depositor: 1, operator: 1, elsewhere: 1 })
    assert.deepEqual(await numbers(node, { place: 'VA' }), [10, ...range(30).slice(14)])
    assert.deepEqual(await numbers(node, { place: 'unknown', newestFirst: true }), [
      31,
      30,
      ...range(10).reverse(),
    ])
    assert.deepEqual(await numbers(node, { status: 'Withdrawn' }), [])
  })

  it('gives one deposit by an id as it was pasted, with its addresses', async () => {
    const node = await start()
    const absent = { depositId: '00'.repeat(32) }
    await assert.rejects(node.call('deposits.get', absent), { code: -32005 })
    const [record] = await node.register(1)
    await assert.rejects(node.call('deposits.get', absent), { code: -32003 })
    const pasted = { depositId: ` 0x${record.id.toUpperCase()}\n` }
    const { depositId, signatures, position } = await node.call('deposits.get', pasted)
    assert.deepEqual([depositId, signatures, position], [record.id, record.signatures, null])
    const { addresses, txids } = await node.call('deposits.addresses', pasted)
    const covenant = covenantOf(record)
    assert.equal(addresses.UCA.address, addressOf(covenant.vault.tree('UCA').script, 'regtest'))
    assert.equal(txids.challenge, covenant.spend('challenge').txid)
  })

  it('pages duties by deadline, even while they end, and alerts by severity', async () => {
    const node = await start()
    const duty = (deadline, i) => ({
      plugin: 'to',
      name: 'challenge',
      depositId: `${i}`.repeat(64),
      deadline,
    })
    node.state.duties = [1000, undefined, 203, 999, 203].map(duty)
    const first = await node.call('duties.list', { limit: 2 })
    node.state.duties.splice(2, 1)
    const rest = await node.call('duties.list', { cursor: first.next })
    assert.deepEqual(
      [...first.items, ...rest.items].map(({ blocksLeft }) => blocksLeft),
      [3, 3, 799, 800, undefined],
    )
    for (const severity of ['warning', 'info', 'critical'])
      await node.alerts.raise({ key: severity.repeat(200), severity, message: 'm' })
    const alerts = await walk(node, 'alerts.list', { limit: 1 })
    assert.deepEqual(
      alerts.map(({ severity }) => severity),
      ['critical', 'warning', 'info'],
    )
  })

  it('stops the daemon when an admin asks', async () => {
    const node = await start()
    assert.deepEqual(await node.call('node.stop'), { stopping: true })
    await waitFor('the stop', () => node.state.stops === 1)
  })

  it('is alive whatever its upstreams do, and ready only while it follows both chains', async () => {
    const node = await start()
    const probes = async () => [(await node.get('/healthz')).status, (await node.get('/readyz')).status]
    assert.deepEqual(await probes(), [200, 200])
    node.health.report('webhook', 'down')
    assert.deepEqual(await probes(), [200, 200])
    node.health.report('bitcoin', 'bitcoind is down')
    assert.deepEqual(await probes(), [200, 503])
    assert.deepEqual((await node.get('/readyz')).json, { ok: false, ready: false })
    assert.equal((await node.call('node.health')).checks[1].problem, 'bitcoind is down')
    node.health.report('bitcoin')
    node.state.synced = false
    assert.deepEqual(await probes(), [200, 503])
  })

  it('serves metrics, with the blocks to the nearest deadline', async () => {
    const node = await start()
    async function shows(...lines) {
      const { text } = await node.get('/metrics', { token: tokens.read })
      for (const line of lines) assert.ok(text.split('\n').includes(line), `${line} is not in\n${text}`)
    }
    await shows('bsad_blocks_to_nearest_deadline +Inf', 'bsad_ready 1', 'bsad_alerts{severity="critical"} 0')
    await node.register(3)
    await node.alerts.raise({ key: 'k', severity: 'critical', message: 'm' })
    node.state.duties = [212, undefined].map((deadline) => ({ plugin: 'to', name: 'challenge', deadline }))
    await shows('bsad_blocks_to_nearest_deadline 12', 'bsad_duties{plugin="to",duty="challenge"} 2')
    node.state.jobs = [{ id: 'job', budget: 1, deadline: 204 }]
    node.health.report('bitcoin', 'down')
    await assert.rejects(node.call('made.up'))
    await node.call('node.info')
    await shows(
      ...[
        'bsad_blocks_to_nearest_deadline 4',
        'bsad_alerts{severity="critical"} 1',
        'bsad_active_sats 30000',
      ],
      ...['bsad_ready 0', 'bsad_health_check{check="bitcoin"} 0'],
      ...[
        'bsad_rpc_calls_total{method="",code="-32601"} 1',
        'bsad_rpc_calls_total{method="node.info",code="0"} 1',
      ],
    )
  })
})
