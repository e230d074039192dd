/** Tokens leave the perimeter, and the TO takes the bitcoin that backs them. */
import { getDeposit } from '../../daemon/api/methods.ts'
import * as wallet from '../../plugins/depositor-watch/methods.ts'
import { splitOffer } from '../../protocol/api/operator.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { redeemCall } from '../../protocol/registry/calls.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { EthHex, Sats, Script } from '../../protocol/units.ts'
import { waitFor } from '../wait.ts'
import { untilUpheld } from './disputes.ts'
import type { Scenario } from './scenario.ts'
import { bitcoin, type Stage } from './stage.ts'

const seized: Sats = 0.3 * bitcoin
const loanDollars = 75_000
/** The liquidator pays for the collateral at $90,000, less its bonus of 5%. */
const debtLeftDollars = loanDollars - Math.floor((0.3 * 90_000) / 1.05)

/** Borrows against a whole bitcoin of tokens, and loses some to a stranger, whose key this gives. */
async function getLiquidated({ devnet: { market, ethereum }, depositor, say }: Stage): Promise<EthHex> {
  const { privateKey, address } = depositor.keys
  const liquidator = ethereum.accounts[1]?.privateKey as EthHex
  await market.setPrice(100_000)
  await market.supplyCollateral(privateKey, bitcoin)
  await market.borrow(privateKey, loanDollars)
  say('The depositor posts the tokens at a lending market inside the perimeter, and borrows $75,000.')
  await market.setPrice(90_000)
  await market.liquidate(liquidator, address, seized)
  say(
    `The price falls from $100,000 to $90,000. A liquidator, who knows only the market, takes ${formatAmount(seized)} of the tokens.`,
  )
  return liquidator
}

/** Waits for the TO to pay a script, and mines that. */
async function untilRedeemed(stage: Stage, script: Script, story: string): Promise<void> {
  const { bitcoind, explorer } = stage.devnet
  const { txid, height } = await waitFor('the redemption', async () => {
    if ((await bitcoind.call('getmempoolinfo')).size > 0) await bitcoind.mine()
    return (await explorer.sync())
      .all()
      .find(({ outputs }) => outputs.some((output) => output.script === script))
  })
  stage.redemptions.push(txid)
  stage.say(`${story}. redemption, block ${height}: ${txid}`)
}

/** The paper's example. */
export const liquidation: Scenario = {
  summary: 'a loan is liquidated, the liquidator redeems, and the over-seized part comes back',
  depositor: { accept_splits: false },
  async play(stage) {
    const { bitcoind, contracts, market, to } = stage.devnet
    const { privateKey } = stage.depositor.keys
    const quarter = bitcoin / 4
    // The TO bears the hop fee and the anchor of a rebalance, so its reserves need a little of their own.
    await bitcoind.send([{ script: (await stage.reserves()).script, amount: 100_000 }])
    const [first, second, third] = await stage.deposit([quarter, quarter, quarter, quarter])
    const reserves = await stage.reserves()
    const liquidator = await getLiquidated(stage)

    await stage.untilStatus([first, second], 'SpentOnRebalance')
    const overSeized = 2 * quarter - seized
    stage.say(
      `The TO finds the imbalance. The registry marks two coins, which is ${formatAmount(overSeized)} too much.`,
    )
    const offer = await waitFor('the offer of a split', () => to.call(splitOffer, { depositId: second.id }))
    await stage.move(first, 'VA', 'rebalance', 'Once that is final, the TO rebalances the first')
    await bitcoind.mine(Math.max(0, offer.lastHeight + 1 - (await bitcoind.height())))
    await stage.move(
      second,
      'VA',
      'rebalance',
      'The depositor lets the offer of a split lapse, so the TO takes all of the second',
    )
    let claimed = 0
    for (const deposit of [first, second]) {
      await untilUpheld(stage, deposit)
      await stage.runOut(deposit, 't2')
      await stage.move(deposit, 'RCA', 'claim', 'The TO claims the coin to its reserves')
      claimed += deposit.coinAt('RCA').amount
    }

    const payee = scriptOf(await bitcoind.call('getnewaddress'), 'regtest')
    await contracts.send(liquidator, redeemCall(contracts.registry, seized, payee))
    await untilRedeemed(stage, payee, 'The liquidator redeems its tokens for bitcoin')
    await market.repay(privateKey, debtLeftDollars)
    await market.withdrawCollateral(privateKey, bitcoin - seized)
    await stage.depositor.call(wallet.redeem, { amount: overSeized })
    await untilRedeemed(stage, stage.home, 'The depositor repays the loan, and redeems the over-seized part')

    const holdings = [
      { who: 'the liquidator', script: payee, amount: seized },
      { who: 'the depositor', script: stage.home, amount: overSeized },
      { who: 'the vault', script: third.vault.tree('VA').script, amount: 2 * quarter },
      { ...reserves, amount: reserves.amount + claimed - seized - overSeized },
    ]
    await stage.expect(holdings, 2 * quarter, ['SpentOnRebalance', 'SpentOnRebalance', 'Active', 'Active'])
  },
}

/** The same loss from one large coin, with no over-seizure. */
export const collaborativeRebalance: Scenario = {
  summary: 'after a liquidation, the two sides split a coin and the rest stays in the vault',
  async play(stage) {
    const [deposit] = await stage.deposit([bitcoin])
    const reserves = await stage.reserves()
    await getLiquidated(stage)
    await stage.untilStatus([deposit], 'SpentOnRebalance')
    stage.say(
      'The TO finds the imbalance, and offers a split. The two nodes register the remainder, and then sign.',
    )
    await stage.move(deposit, 'VA', 'split', 'The TO takes only what left the perimeter')
    const { remainder = '' } = await stage.depositor.call(getDeposit, { depositId: deposit.id })
    await stage.adopt(remainder)
    const holdings = [
      { who: 'the vault', script: deposit.vault.tree('VA').script, amount: bitcoin - seized },
      { ...reserves, amount: reserves.amount + seized - deposit.instance.hopFee },
    ]
    await stage.expect(holdings, 0, ['SpentOnRebalance', 'Active'])
    stage.say('The rest of the tokens are still at the market, backed by the remainder.')
  },
}
