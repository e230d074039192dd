import assert from 'node:assert/strict'
import { health } from '../../daemon/api/methods.ts'
import { operatorMove } from '../../devnet/demo/cheats.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import { tokenAbi } from '../../protocol/registry/abi.ts'
import { startFreeTier } from '../support/ethereum-provider.ts'
import { callOf } from '../support/registry.ts'
import { scratch } from '../support/scratch.ts'

describe('all three roles on one key of a free tier', function () {
  this.timeout(300_000)
  let devnet, stage, provider, nodes, kept, liquidated

  /** Finalizes once. The devnet's finality every second would be more than any free tier carries. */
  async function epoch() {
    await devnet.ethereum.resumeFinality()
    const block = await devnet.ethereum.finalize()
    await devnet.ethereum.pauseFinality()
    return block
  }
  async function allReach({ number }) {
    for (const node of nodes) {
      const reached = async () => {
        const { ready, ethereum, checks } = await node.call(health, {})
        assert.ok(
          ready && ethereum.finalized.number >= number,
          JSON.stringify(checks.filter(({ ok }) => !ok)),
        )
        return true
      }
      await waitFor(`${node.name} to reach block ${number}`, reached, { timeoutMs: 240_000, pollMs: 250 })
    }
  }

  before(async () => {
    devnet = await startDevnet({ directory: scratch() })
    stage = new Stage(devnet)
    ;[kept, liquidated] = await stage.deposit([1_000_000, 2_000_000])
    provider = await startFreeTier(devnet.ethereum)
    nodes = [devnet.to, devnet.depositor, devnet.oracles[0].node]
    for (const node of nodes) {
      await node.stop()
      node.config.poll_seconds = 2
      Object.assign(node.config.ethereum, {
        execution_urls: [provider.url],
        max_lag_seconds: 1800,
        bump_after_seconds: 36,
      })
    }
  })
  after(() => Promise.all([devnet?.stop(), provider?.stop()]))

  it('rebuild their databases', async () => {
    const block = await epoch()
    for (const node of nodes) await node.deleteDatabase()
    await Promise.all(nodes.map((node) => node.start()))
    await allReach(block)
    await stage.untilStatus([kept, liquidated], 'Active')
    assert.ok(provider.tally.limited > 0)
  })

  it('burn, and have the enclave prove the burn against an unfair challenge', async () => {
    await waitFor('the burn to be sent', () => stage.withdraw([kept]).then(() => true))
    await waitFor('the burn to be mined', async () => (await stage.status(kept)) === 'Withdrawn')
    await allReach(await epoch())
    await stage.move(kept, 'VA', 'unbond', '')
    await devnet.bitcoind.call('sendrawtransaction', await operatorMove(stage, kept, 'challenge'))
    await stage.move(kept, 'UTA', 'challenge', '')
    await stage.move(kept, 'UCA', 'resolveChallenge', '')
  })

  it('catch up on a liquidation that happened while the TO was down, and mark it', async () => {
    await devnet.to.stop()
    const transfer = callOf(
      devnet.contracts.token,
      tokenAbi,
      'transfer',
      devnet.ethereum.accounts[5].address,
      2_000_000n,
    )
    await devnet.contracts.send(devnet.depositor.keys.privateKey, transfer)
    await devnet.ethereum.rpc('anvil_mine', '0x20', '0x0')
    await epoch()
    await devnet.to.start()
    await waitFor('the mark', async () => (await stage.status(liquidated)) === 'SpentOnRebalance')
  })
})
