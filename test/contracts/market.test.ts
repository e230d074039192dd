import assert from 'node:assert/strict'
import { simulate } from '../../daemon/ethereum/transact.ts'
import { deployMarket } from '../../devnet/market.ts'
import { decodeImbalances, imbalancesCall, rebalanceCall } from '../../protocol/registry/calls.ts'
import { activeDeposits, startRegistry } from '../support/registry.ts'

describe("the devnet's lending market", () => {
  let chain
  before(async () => {
    chain = await startRegistry()
  })
  after(() => chain.anvil.process.stop())

  it('keeps a borrower balanced until a stranger liquidates it', async () => {
    const { contracts, operator } = chain
    const [alice, stranger] = chain.users
    const { registry } = contracts
    const imbalance = async () =>
      decodeImbalances(await simulate(contracts.execution, imbalancesCall(registry, [alice.address])))[0]
    const rebalance = () => contracts.send(operator.privateKey, rebalanceCall(registry, alice.address))
    const market = await deployMarket(contracts)
    await activeDeposits(contracts, operator, alice, [40_000_000, 60_000_000])

    await market.supplyCollateral(alice.privateKey, 100_000_000)
    await assert.rejects(market.borrow(alice.privateKey, 80_001), /refuses/)
    await market.borrow(alice.privateKey, 70_000)
    assert.equal(await contracts.balanceOf(alice.address), 0)
    await assert.rejects(rebalance(), /Balanced/)
    await assert.rejects(market.liquidate(stranger.privateKey, alice.address, 1), /refuses/)

    await market.setPrice(84_000)
    await market.liquidate(stranger.privateKey, alice.address, 25_000_000)
    assert.equal(await contracts.balanceOf(stranger.address), 25_000_000)
    assert.equal(await imbalance(), 25_000_000)
    await rebalance()
    assert.equal(await imbalance(), 0)

    await market.repay(alice.privateKey, 50_000)
    await market.withdrawCollateral(alice.privateKey, 75_000_000)
    assert.equal(await contracts.balanceOf(alice.address), 75_000_000)
  })
})
