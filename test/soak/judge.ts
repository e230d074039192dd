/** What each role owed and whether it paid, from bitcoind and the registry contract. It asks no daemon anything. */
import { simulate } from '../../daemon/ethereum/transact.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { decodeImbalances, imbalancesCall } from '../../protocol/registry/calls.ts'
import { isReleased } from '../../protocol/registry/records.ts'

/** The most that a deposit may lose on its way: the default fee budget of a timeout spend, and three hops. */
const allowedLoss = (amount) => 0.2 * amount + 3 * 830

/** The steps that stop a clock, by the move that starts it. */
function clocksOf({ covenant, history, status, cheat }) {
  const { t1, t2 } = covenant.instance
  const step = (name) => history.find((found) => found.name === name)
  const [unbond, challenge, rebalance] = ['unbond', 'challenge', 'rebalance'].map(step)
  const clock = (name, start, at, blocks, met) => ({
    name,
    id: covenant.id,
    coin: covenant.coinAt(at),
    start: start.height,
    deadline: start.height + blocks - 1,
    met: met?.height,
  })
  return [
    unbond &&
      (!isReleased(status) || (cheat === 'unbond' && challenge)) &&
      clock('challenge', unbond, 'UTA', t1, challenge),
    challenge && isReleased(status) && clock('resolution', challenge, 'UCA', t2, step('resolveChallenge')),
    rebalance &&
      status !== 'SpentOnRebalance' &&
      clock('resolution', rebalance, 'RCA', t2, step('resolveRebalance')),
  ].filter(Boolean)
}

const isOver = ({ history }) =>
  !['funding', 'unbond', 'challenge', 'rebalance', undefined].includes(history.at(-1)?.name)

export function createJudge({ devnet, holder, borrower, reserves }) {
  const { explorer, contracts, bitcoind } = devnet
  /** Every deposit. `cheat` says what the soak itself did wrong with it. */
  const cases: any[] = []
  /** Each has a script of its own. */
  const redemptions: { script: string; amount: number }[] = []

  /** Reads the chains again. What ended beyond the reach of a reorg is read only when `whole`. */
  async function review({ whole = false } = {}) {
    await explorer.sync()
    const height = await bitcoind.height()
    for (const entry of cases) {
      if (!whole && entry.history && isOver(entry) && entry.history.at(-1).height < height - 12) continue
      entry.history = explorer.history(entry.covenant)
      entry.status = await holder.status(entry.covenant)
      const split = entry.history.find(({ name }) => name === 'split')
      if (!split) continue
      const covenant = new Covenant(entry.covenant.vault, {
        txid: split.txid,
        vout: 0,
        amount: split.outputs[0].amount,
      })
      if (!cases.some((other) => other.covenant.id === covenant.id))
        cases.push({ covenant, stage: entry.stage })
    }
    return height
  }

  const paymentsOf = (transactions, { script }) =>
    transactions.flatMap(({ outputs }) => outputs.filter((output) => output.script === script))

  function wrongWith({ covenant, history, status, cheat }) {
    const names = history.map(({ name }) => name)
    const last = history.at(-1)
    if (!last) return status === 'Active' ? 'was minted against no coin' : undefined
    if (names.includes('rebalance') && status !== 'SpentOnRebalance' && cheat !== 'rebalance')
      return `was rebalanced while ${status}`
    if (!isOver({ history })) return undefined
    const toHome = isReleased(status) || (names.includes('rebalance') && status !== 'SpentOnRebalance')
    const owed = toHome ? [covenant.instance.returnScript] : [reserves, covenant.vault.tree('VA').script]
    const got = last.outputs
      .filter(({ script }) => owed.includes(script))
      .reduce((sum, { amount }) => sum + amount, 0)
    return got >= covenant.coin.amount - allowedLoss(covenant.coin.amount)
      ? undefined
      : `is ${status}, and its ${last.name} paid ${got} sats to the ${toHome ? 'depositor' : 'TO'}`
  }

  return {
    cases,
    redemptions,
    review,

    /** The running clocks. */
    async owed() {
      const height = await review()
      return cases.flatMap(clocksOf).filter(({ met, deadline }) => !met && deadline > height)
    },

    /** The nearest deadline that would be open if the blocks above `height` were undone. */
    async nearestDeadline(height) {
      await review()
      const open = cases.flatMap(clocksOf).filter(({ start, met }) => start <= height && !(met <= height))
      return Math.min(...open.map(({ deadline }) => deadline))
    },

    /** What must still happen, though no timelock hangs on it. */
    async unfinished() {
      await review({ whole: true })
      const waits = ({ history, status }) =>
        history.length > 1 || (history.length === 1 && status !== 'Active')
      const all = explorer.all()
      const accounts = [holder, borrower].map(({ depositor }) => depositor.keys.address)
      const deltas = decodeImbalances(
        await simulate(contracts.execution, imbalancesCall(contracts.registry, accounts)),
      )
      return [
        ...cases
          .filter((entry) => waits(entry) && !isOver(entry))
          .map(
            ({ covenant, status, history }) =>
              `${covenant.id} is ${status}, and stuck after its ${history.at(-1).name}`,
          ),
        ...redemptions
          .filter((redemption) => paymentsOf(all, redemption).length === 0)
          .map(({ script }) => `the redemption to ${script} is unpaid`),
        ...accounts.filter((_, index) => deltas[index] !== 0).map((account) => `${account} is imbalanced`),
      ]
    },

    /** Whatever is still unfinished counts as missed. */
    async verdict() {
      const unfinished = await this.unfinished()
      const height = await bitcoind.height()
      const late = cases.flatMap(clocksOf).filter(({ met = height + 1, deadline }) => met > deadline)
      const all = explorer.all()
      const ownedBy = new Set(
        all.flatMap(({ txid, outputs }) =>
          outputs.flatMap(({ script }, vout) => (script === reserves ? [`${txid}:${vout}`] : [])),
        ),
      )
      const payees = new Set([reserves, devnet.to.keys.feeScript, ...redemptions.map(({ script }) => script)])
      const sumOf = (outputs) => outputs.reduce((sum, { amount }) => sum + amount, 0)
      return {
        missed: [
          ...late.map(
            ({ name, id, deadline, met }) =>
              `the ${name} of ${id} was due in block ${deadline}, and ${met ? `came in ${met}` : 'never came'}`,
          ),
          ...unfinished,
        ],
        wrong: [
          ...cases.flatMap((entry) => (wrongWith(entry) ? [`${entry.covenant.id} ${wrongWith(entry)}`] : [])),
          ...redemptions.flatMap((redemption) => {
            const paid = paymentsOf(all, redemption)
            return paid.length === 0 || (paid.length === 1 && paid[0].amount === redemption.amount)
              ? []
              : [`${redemption.script} was owed ${redemption.amount} sats, and got ${sumOf(paid)}`]
          }),
          ...all
            .filter(({ inputs }) => inputs.some(({ txid, vout }) => ownedBy.has(`${txid}:${vout}`)))
            .filter(({ outputs }) => outputs.some(({ script, amount }) => amount > 0 && !payees.has(script)))
            .map(({ txid }) => `${txid} pays a stranger from the reserves`),
        ],
      }
    },
  }
}
