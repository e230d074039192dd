import type { Covenant } from '../../protocol/covenant/covenant.ts'
import type { DeriveInput } from '../../protocol/covenant/derive.ts'
import { deriveInputOf } from '../../protocol/covenant/derive.ts'
import type { Status } from '../../protocol/registry/records.ts'
import type { Height, Hex, Txid } from '../../protocol/units.ts'
import { falseRebalance, illegitimateUnbond, unfairChallenge } from './disputes.ts'
import { cooperativeUnbond, reject, unbond } from './exits.ts'
import { collaborativeRebalance, liquidation } from './liquidations.ts'
import type { Scenario } from './scenario.ts'
import type { Stage } from './stage.ts'

/** The scenarios by name. The first is played unless another is asked for. */
export const scenarios = {
  'unfair-challenge': unfairChallenge,
  unbond,
  reject,
  'cooperative-unbond': cooperativeUnbond,
  'illegitimate-unbond': illegitimateUnbond,
  'false-rebalance': falseRebalance,
  liquidation,
  'collaborative-rebalance': collaborativeRebalance,
} satisfies Record<string, Scenario>

/** The name of a scenario. */
export type ScenarioName = keyof typeof scenarios

/** What a scenario left on the chains. */
export interface Outcome {
  scenario: ScenarioName
  instance: DeriveInput
  transactions: { name: string; txid: Txid; height: Height; hex: Hex }[]
  statuses: (Status | undefined)[]
}

/** Plays a scenario, and reads back what it did from bitcoind and the registry. */
export async function play(scenario: ScenarioName, stage: Stage): Promise<Outcome> {
  await scenarios[scenario].play(stage)
  const { deposits } = stage
  const explorer = await stage.devnet.explorer.sync()
  const names = new Map<Txid, string>(stage.redemptions.map((txid) => [txid, 'redemption']))
  // A split is also its remainder's funding, and keeps the first name.
  for (const { txid, name } of deposits.flatMap((deposit) => explorer.history(deposit)))
    if (!names.has(txid)) names.set(txid, name)
  return {
    scenario,
    instance: deriveInputOf(
      (deposits[0] as Covenant).instance,
      deposits.map(({ coin }) => coin),
      'regtest',
    ),
    transactions: explorer.all().flatMap(({ txid, height, hex }) => {
      const name = names.get(txid)
      return name ? [{ name, txid, height, hex }] : []
    }),
    statuses: await Promise.all(deposits.map((deposit) => stage.status(deposit))),
  }
}
