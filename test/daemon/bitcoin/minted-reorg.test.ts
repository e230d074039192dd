import assert from 'node:assert/strict'
import * as methods from '../../../daemon/api/methods.ts'
import { bitcoin, Stage } from '../../../devnet/demo/stage.ts'
import { startDevnet } from '../../../devnet/devnet.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { undoBlocks } from '../../support/bitcoin-moves.ts'
import { scratch } from '../../support/scratch.ts'

describe('a reorg under a minted deposit', () => {
  let devnet
  before(async () => {
    devnet = await startDevnet({ directory: scratch() })
  })
  after(() => devnet?.stop())

  it('is a critical alert of the TO and the depositor, until the funding is buried again', async () => {
    const { bitcoind, to, depositor } = devnet
    const stage = new Stage(devnet)
    const [deposit] = await stage.deposit([bitcoin])
    const alarmOf = async (node) =>
      (await node.call(methods.alerts, {})).items.find(
        ({ depositId, severity }) => depositId === deposit.id && severity === 'critical',
      )
    const alarms = (node, pattern) =>
      waitFor(`${node.name} to raise ${pattern}`, async () => pattern.test((await alarmOf(node))?.message))
    for (const node of [to, depositor]) assert.equal(await alarmOf(node), undefined)

    const { confirmations } = await bitcoind.call('gettxout', deposit.coin.txid, deposit.coin.vout)
    await undoBlocks(bitcoind, confirmations)
    for (let block = 0; block <= confirmations; block++) await bitcoind.mineOnly([])
    await alarms(to, /a reorg has undone its funding/)
    await alarms(depositor, /funding is missing or shallow/)

    await bitcoind.mineOnly([deposit.coin.txid])
    await alarms(to, /fewer than 6 confirmations/)
    await stage.caughtUp(depositor)
    assert.ok(await alarmOf(depositor))

    await bitcoind.mine(5)
    for (const node of [to, depositor])
      await waitFor(`${node.name} to clear it`, async () => !(await alarmOf(node)))
  })
})
