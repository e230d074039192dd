/** Exits that nobody disputes. */
import type { Covenant } from '../../protocol/covenant/covenant.ts'
import type { Status } from '../../protocol/registry/records.ts'
import type { Scenario } from './scenario.ts'
import { bitcoin, type Stage } from './stage.ts'

async function unbondAndFinalize(stage: Stage, deposit: Covenant, status: Status): Promise<void> {
  await stage.withdraw([deposit])
  await stage.move(deposit, 'VA', 'unbond', "Once that is final, the depositor's node unbonds")
  await stage.runOut(deposit, 't1')
  const finalize = await stage.move(
    deposit,
    'UTA',
    'finalize',
    'The TO has not challenged, and the coin goes home',
  )
  const amount = stage.lessFee(deposit.coinAt('UTA').amount, finalize)
  await stage.expect([{ who: 'the depositor', script: stage.home, amount }], 0, [status])
}

/** The usual exit. */
export const unbond: Scenario = {
  summary: 'a deposit, a burn, and the exit that needs nobody else',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    await unbondAndFinalize(stage, deposit, 'Withdrawn')
  },
}

/** The exit of a deposit that was never minted against. */
export const reject: Scenario = {
  summary: 'the depositor backs out before the mint',
  async play(stage) {
    const [deposit] = await stage.register([bitcoin])
    await unbondAndFinalize(stage, deposit, 'Rejected')
  },
}

/** The exit that skips t1. */
export const cooperativeUnbond: Scenario = {
  summary: 'the TO co-signs an exit that skips t1',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    await stage.withdraw([deposit], { cooperative: true })
    await stage.move(
      deposit,
      'VA',
      'cooperative',
      'Once that is final, the TO co-signs, and the coin goes straight home',
    )
    const { amount } = deposit.cooperative().firstOutput
    await stage.expect([{ who: 'the depositor', script: stage.home, amount }], 0, ['Withdrawn'])
  },
}
