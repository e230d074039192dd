import assert from 'node:assert/strict'
import { play, scenarios } from '../../devnet/demo/play.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { derive } from '../../protocol/covenant/derive.ts'
import { scratch } from '../support/scratch.ts'

const bitcoin = 100_000_000
/** The hop fee and an anchor. */
const hop = 500 + 330

/** By scenario: the transactions, the statuses, and the final sats. `fees` is what its finalize paid; fee coins pay for a claim. */
const endings = {
  unbond: (fees) => ({
    names: 'funding unbond finalize',
    statuses: ['Withdrawn'],
    home: bitcoin - hop - fees,
  }),
  reject: (fees) => ({
    names: 'funding unbond finalize',
    statuses: ['Rejected'],
    home: bitcoin - hop - fees,
  }),
  'cooperative-unbond': () => ({
    names: 'funding cooperative',
    statuses: ['Withdrawn'],
    home: bitcoin - hop,
  }),
  'unfair-challenge': () => ({
    names: 'funding unbond challenge resolveChallenge',
    statuses: ['Withdrawn'],
    home: bitcoin - 2 * hop - 500,
  }),
  'illegitimate-unbond': () => ({
    names: 'funding unbond challenge claim',
    statuses: ['Active'],
    reserves: bitcoin - 2 * hop,
    supply: bitcoin,
    tokens: bitcoin,
  }),
  'false-rebalance': () => ({
    names: 'funding rebalance resolveRebalance',
    statuses: ['Active'],
    home: bitcoin - hop - 500,
    supply: bitcoin,
    tokens: bitcoin,
  }),
  liquidation: () => ({
    names: 'funding rebalance rebalance claim claim redemption redemption',
    statuses: ['SpentOnRebalance', 'SpentOnRebalance', 'Active', 'Active'],
    home: 20_000_000,
    vault: 50_000_000,
    reserves: 100_000 - 2 * hop,
    supply: 50_000_000,
    tokens: 50_000_000,
  }),
  'collaborative-rebalance': () => ({
    names: 'funding split',
    statuses: ['SpentOnRebalance', 'Active'],
    vault: 70_000_000,
    reserves: 30_000_000 - 500,
    supply: bitcoin,
  }),
}

describe('the scenarios, with the daemons acting on their own', () => {
  let devnet
  before(async () => {
    devnet = await startDevnet({ directory: scratch() })
    await devnet.depositor.stop()
  })
  after(() => devnet?.stop())

  const supply = async () =>
    Number(
      await devnet.ethereum.rpc('eth_call', { to: devnet.contracts.token, data: '0x18160ddd' }, 'latest'),
    )

  it('are all here', () => assert.deepEqual(Object.keys(endings).sort(), Object.keys(scenarios).sort()))

  for (const [name, ending] of Object.entries(endings)) {
    it(name, async () => {
      const node = await devnet.addNode(
        name,
        ({ plugins }) => void Object.assign(plugins['depositor-watch'], scenarios[name].depositor),
      )
      const stage = new Stage(devnet, node)
      const before = { reserves: (await stage.reserves()).amount, supply: await supply() }
      const { instance, transactions, statuses } = await play(name as any, stage)
      await node.stop()

      const { explorer, contracts } = devnet
      const timeouts = transactions.filter((step) => step.name === 'finalize')
      const fees = explorer
        .all()
        .filter(({ txid }) => timeouts.some((step) => step.txid === txid))
        .reduce((sum, { fee }) => sum + fee, 0)
      assert.deepEqual(
        {
          names: transactions.map((step) => step.name).join(' '),
          statuses,
          home: explorer.balance(stage.home),
          vault: explorer.balance(stage.deposits[0].vault.tree('VA').script),
          reserves: (await stage.reserves()).amount - before.reserves,
          supply: (await supply()) - before.supply,
          tokens: await contracts.balanceOf(node.keys.address),
        },
        { home: 0, vault: 0, reserves: 0, supply: 0, tokens: 0, ...ending(fees) },
      )
      const derived = derive(instance).deposits
      for (const step of transactions.filter((step) =>
        ['unbond', 'challenge', 'rebalance'].includes(step.name),
      ))
        assert.ok(derived.some((deposit) => deposit.transactions[step.name].txid === step.txid))
    })
  }
})
