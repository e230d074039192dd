import { definePlugin, implement, type PluginContext, Refusal } from '../../daemon/plugin.ts'
import { isReleased } from '../../protocol/index.ts'
import { Admissions } from './ceremony/admissions.ts'
import { Registrar } from './ceremony/registrar.ts'
import { StrangerLimits } from './ceremony/stranger-limits.ts'
import { checkRanges, termsOf } from './ceremony/terms.ts'
import { type ToConfig, toConfig } from './config.ts'
import * as methods from './methods.ts'
import { isOperator, type Operator, operatorOf, requireDeposit, sign } from './operator.ts'
import { Duties } from './perform.ts'
import { Imbalances } from './rebalance/imbalances.ts'
import { Splits } from './rebalance/splits.ts'
import { watchRedemptions, watchSurplus } from './reserves/alerts.ts'
import { Orders } from './reserves/orders.ts'
import { Payouts } from './reserves/payouts.ts'
import { Proof } from './reserves/proof.ts'
import { Queue } from './reserves/queue.ts'
import { Repayments } from './reserves/repayments.ts'
import { payoutJobId } from './reserves/select.ts'
import { Treasury } from './reserves/treasury.ts'
import { watchUnguarded } from './reserves/unguarded.ts'

interface State {
  operator: Operator
  registrar: Registrar
  admissions: Admissions
  splits: Splits
  duties: Duties
  imbalances: Imbalances
  payouts: Payouts
  proof: Proof
  treasury: Treasury
}

/** Tells the broadcaster what a mass exit would need, and checks that the registry still listens to this node. */
async function checkReadiness(operator: Operator, { pastChallenge }: Duties): Promise<void> {
  const { registry, broadcaster, account } = operator
  const { active, amount } = registry.totals()
  const past = [...pastChallenge.values()].reduce((sum, sats) => sum + sats, 0)
  broadcaster.expect('challenges', {
    jobs: Math.max(0, active - pastChallenge.size),
    atStake: Math.max(0, amount - past),
  })
  if (!isOperator(operator))
    throw new Refusal(
      'conflict',
      `the registry's operator is ${registry.governance().operator}, not this node's account ${account}`,
    )
}

async function start(context: PluginContext<ToConfig>): Promise<State> {
  // One that the first release stored does not lapse by itself.
  await context.broadcaster.cancel(payoutJobId)
  checkRanges(context)
  const operator = await operatorOf(context)
  const limits = new StrangerLimits(operator)
  const admissions = new Admissions(operator)
  const splits = new Splits(operator, limits)
  const queue = new Queue(operator)
  const orders = new Orders(operator, queue)
  const payouts = new Payouts(operator, queue, orders)
  const repayments = new Repayments(operator, queue.history)
  const proof = new Proof(operator, queue, repayments)
  const duties = new Duties(operator, { admissions, splits, repayments })
  operator.loop('readiness', () => checkReadiness(operator, duties))
  watchRedemptions(operator, queue)
  watchSurplus(operator, proof)
  watchUnguarded(operator)
  return {
    ...{ operator, admissions, splits, duties, payouts, proof },
    registrar: new Registrar(operator, limits),
    imbalances: new Imbalances(operator),
    treasury: new Treasury(operator, { queue, orders, payouts, repayments, proof }),
  }
}

/** The token operator. */
export default definePlugin<ToConfig, State>({
  apiVersion: 1,
  name: 'to',
  config: toConfig,
  needsKeys: true,
  start,
  duty: ({ duties }, deposit, view) => duties.perform(deposit, view),
  events: {
    'ethereum.finalized': ({ imbalances }) => imbalances.wake(),
    'redemption.requested': ({ payouts }) => payouts.wake(),
    'bitcoin.block': ({ payouts }) => payouts.wake(),
  },
  methods: [
    implement(methods.terms, async ({ operator }) => termsOf(operator)),
    implement(methods.register, ({ registrar }, request, caller) => registrar.register(request, caller)),
    implement(methods.handOver, async ({ admissions }, { deposits }) => {
      await admissions.handOver(deposits)
      return { accepted: true as const }
    }),
    implement(methods.cooperativeUnbond, async ({ operator }, { depositId }) => {
      const { record, covenant } = await requireDeposit(operator, depositId)
      if (!isReleased(record.status)) {
        throw new Refusal(
          'conflict',
          `the deposit's finalized status is ${record.status}, not Withdrawn or Rejected`,
        )
      }
      return { signature: await sign(operator, covenant, covenant.cooperative()) }
    }),
    implement(methods.splitOffer, async ({ operator, splits }, { depositId }) => {
      const offer = await splits.offer(await requireDeposit(operator, depositId))
      return offer
        ? {
            remainder: offer.split.firstOutput.amount,
            reserves: offer.reserves,
            lastHeight: offer.lastHeight,
          }
        : null
    }),
    implement(methods.registerRemainder, async ({ splits }, request, caller) => ({
      remainderId: await splits.registerRemainder(request, caller),
    })),
    implement(methods.completeSplit, async ({ splits }, { depositId, signature }) => {
      await splits.complete(depositId, signature)
      return { accepted: true as const }
    }),
    implement(
      methods.reserves,
      async ({ proof }, _, { scope }) => (await (scope === 'public' ? proof.shared() : proof.sums())).totals,
    ),
    implement(methods.backing, ({ proof }, page) => proof.list(page)),
    implement(methods.redemption, ({ treasury }, { number }) => treasury.redemption(number)),
    implement(methods.reservesStatus, ({ treasury }) => treasury.status()),
    implement(methods.openReserves, ({ treasury }, request) => treasury.open(request)),
    implement(methods.sendReserves, ({ treasury }, request) => treasury.send(request)),
    implement(methods.moveReserves, async ({ treasury }, request) => treasury.move(request)),
    implement(methods.repay, ({ treasury }, request) => treasury.repay(request)),
    implement(methods.cancelOrder, ({ treasury }) => treasury.cancel()),
  ],
})
