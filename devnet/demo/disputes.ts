/** One side cheats, and an AO decides. */
import * as relay from '../../plugins/ao-relay/methods.ts'
import type { Covenant } from '../../protocol/covenant/covenant.ts'
import { Refusal } from '../../protocol/errors.ts'
import { waitFor } from '../wait.ts'
import { depositorUnbond, operatorMove } from './cheats.ts'
import type { Scenario } from './scenario.ts'
import { bitcoin, type Stage } from './stage.ts'

/** Waits until every AO that runs has found for the TO. */
export async function untilUpheld(stage: Stage, { id: depositId }: Covenant): Promise<void> {
  for (const { node } of stage.devnet.oracles.filter(({ node }) => node.running())) {
    const { status, resolution } = await waitFor(`the decision of ${node.name}`, () =>
      node.call(relay.decision, { depositId }),
    )
    if (resolution)
      throw new Refusal('conflict', `${node.name} signed a resolution for a deposit that is ${status}`)
    stage.say(`The enclave proves that the deposit is ${status}, and signs nothing.`)
  }
}

/** The paper's lifecycle figure. */
export const unfairChallenge: Scenario = {
  summary: 'the TO challenges an honest exit, and the AO pays the depositor',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    await stage.withdraw([deposit])
    await stage.move(deposit, 'VA', 'unbond', "Once that is final, the depositor's node unbonds")
    await stage.devnet.bitcoind.call('sendrawtransaction', await operatorMove(stage, deposit, 'challenge'))
    await stage.move(
      deposit,
      'UTA',
      'challenge',
      'The TO cheats: it challenges, though the tokens are burned',
    )
    await stage.move(
      deposit,
      'UCA',
      'resolveChallenge',
      'The enclave proves the burn, and the AO pays the depositor',
    )
    const { amount } = deposit.spend('resolveChallenge').firstOutput
    await stage.expect([{ who: 'the depositor', script: stage.home, amount }], 0, ['Withdrawn'])
  },
}

/** The depositor tries to keep both the tokens and the coin. */
export const illegitimateUnbond: Scenario = {
  summary: 'the depositor unbonds without a burn, and the TO takes the coin',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    const reserves = await stage.reserves()
    await stage.devnet.bitcoind.call('sendrawtransaction', await depositorUnbond(stage, deposit))
    await stage.move(deposit, 'VA', 'unbond', 'The depositor cheats: it unbonds, and keeps the tokens')
    await stage.move(deposit, 'UTA', 'challenge', "The TO's node challenges")
    await untilUpheld(stage, deposit)
    await stage.runOut(deposit, 't2')
    await stage.move(deposit, 'UCA', 'claim', 'The TO claims the coin, which still backs the tokens')
    const holdings = [
      { who: 'the depositor', script: stage.home, amount: 0 },
      { ...reserves, amount: reserves.amount + deposit.coinAt('UCA').amount },
    ]
    await stage.expect(holdings, bitcoin, ['Active'])
  },
}

/** The TO tries to take a healthy deposit. */
export const falseRebalance: Scenario = {
  summary: 'the TO rebalances a healthy deposit, and the AO returns it',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    const reserves = await stage.reserves()
    await stage.devnet.bitcoind.call('sendrawtransaction', await operatorMove(stage, deposit, 'rebalance'))
    await stage.move(
      deposit,
      'VA',
      'rebalance',
      'The TO cheats: it rebalances, though the account is balanced',
    )
    await stage.move(
      deposit,
      'RCA',
      'resolveRebalance',
      'The enclave proves the deposit still Active, and the AO pays the depositor',
    )
    stage.say("The depositor keeps the tokens too: that loss is the cheating TO's.")
    const { amount } = deposit.spend('resolveRebalance').firstOutput
    await stage.expect([{ who: 'the depositor', script: stage.home, amount }, reserves], bitcoin, ['Active'])
  },
}
