import { definePlugin, implement } from '../../daemon/plugin.ts'
import { redeem, redeemCallId, reorder, surrender, withdraw } from './calls.ts'
import { cancelCeremony, ceremonyOf, isRunning, startCeremony } from './ceremony.ts'
import { advanceCeremonies } from './ceremony-steps.ts'
import { type DepositorConfig, depositorConfig } from './config.ts'
import { type Holder, loadHolder, operatorOf } from './holder.ts'
import * as methods from './methods.ts'
import { accountsOf, ownDeposit } from './ownership.ts'
import { visitAll } from './patience.ts'
import { recoveryOf } from './recovery.ts'
import { Redemptions } from './redemption/redemptions.ts'
import { redemptionsPage, redemptionView } from './redemption/views.ts'
import { reviewAtRest, tend } from './tend.ts'
import { openVault } from './terms.ts'
import { accountsPage, ceremoniesPage, ceremonyView, depositsPage } from './views.ts'
import { requestsOf, takeSigned } from './wallet.ts'
import { ceremonyStallOf } from './warnings/ceremony-stall.ts'
import { Stalls } from './warnings/stalls.ts'
import { watchImbalance, watchOracles, watchQueue, watchRegistry, watchStrays } from './watches.ts'

interface State {
  holder: Holder
  redemptions: Redemptions
  loops: Record<
    'ceremonies' | 'imbalance' | 'queue' | 'oracles' | 'strays' | 'registry' | 'redemptions',
    { wake(): void }
  >
}

/** In polls: how often Ethereum's head is asked for an imbalance, a minute by default, and the TO for a payout. */
const every = { ethereum: 12, operator: 6 }

async function watchStalls(holder: Holder, stalls: Stalls): Promise<void> {
  const found = await holder.sentCalls.stalls()
  const looks = visitAll(holder.ceremonies.values().filter(isRunning), async (ceremony) => {
    const stall = ceremonyStallOf(await ceremonyView(holder, ceremony), holder.setbacks.has(ceremony.id))
    if (stall) found.push(stall)
  })
  await looks.finally(() => stalls.report(found))
}

/** The holder's role: ceremonies, exits and warnings. */
export default definePlugin<DepositorConfig, State>({
  apiVersion: 1,
  name: 'depositor-watch',
  config: depositorConfig,

  async start(context) {
    const holder = await loadHolder(context)
    // One may have settled just before a crash, and the host would not ask about it again.
    const alerted = context.alerts.list().flatMap(({ depositId }) => depositId ?? [])
    for (const id of [...holder.stakes.keys(), ...alerted]) context.reconsider(id)
    context.loop('review', () => reviewAtRest(holder))
    const stalls = new Stalls(context)
    context.loop('stalls', () => watchStalls(holder, stalls))
    const redemptions = await Redemptions.load({
      context,
      accounts: () => accountsOf(holder),
      operator: () => operatorOf(holder),
    })
    const { pollMs } = context.settings
    const loops = {
      ceremonies: context.loop('ceremonies', () => advanceCeremonies(holder)),
      imbalance: context.loop('imbalance', () => watchImbalance(holder), every.ethereum * pollMs),
      registry: context.loop('registry', () => watchRegistry(holder), every.ethereum * pollMs),
      redemptions: context.loop('redemptions', () => redemptions.follow(), every.operator * pollMs),
      queue: context.loop('queue', () => watchQueue(holder)),
      oracles: context.loop(
        'oracles',
        () => watchOracles(holder),
        context.config.oracle_check_seconds * 1000,
      ),
      strays: context.loop('strays', () => watchStrays(holder)),
    }
    return { holder, redemptions, loops }
  },

  async duty({ holder, loops }, deposit, view) {
    const { id } = deposit.record
    const wasAtStake = holder.stakes.get(id) !== undefined
    const duty = await tend(holder, deposit, view)
    if (wasAtStake !== (holder.stakes.get(id) !== undefined))
      for (const loop of [loops.oracles, loops.queue, loops.strays, loops.registry]) loop.wake()
    if (duty?.name === 'await-funding' || duty?.name === 'hand-over') loops.ceremonies.wake()
    return duty
  },

  events: {
    'ethereum.finalized'({ loops }) {
      loops.ceremonies.wake()
      loops.imbalance.wake()
    },
    'script.changed': ({ loops }) => loops.strays.wake(),
    'governance.changed'({ loops }) {
      loops.queue.wake()
      loops.oracles.wake()
      loops.registry.wake()
    },
    'redemption.requested': ({ loops }) => loops.redemptions.wake(),
    'bitcoin.block': ({ loops }) => loops.redemptions.wake(),
    'bitcoin.reorg': ({ redemptions }, { height }) => redemptions.rewind(height),
  },

  methods: [
    implement(methods.open, async ({ holder, loops }, params) => {
      const vault = await openVault(holder, params)
      loops.strays.wake()
      return vault
    }),
    implement(methods.deposit, async ({ holder, loops }, params) => {
      const ceremony = await startCeremony(holder, params)
      loops.ceremonies.wake()
      return ceremonyView(holder, ceremony)
    }),
    implement(methods.ceremony, async ({ holder }, { ceremonyId }) =>
      ceremonyView(holder, ceremonyOf(holder, ceremonyId)),
    ),
    implement(methods.ceremonies, ({ holder }, paging) => ceremoniesPage(holder, paging)),
    implement(methods.cancel, async ({ holder }, { ceremonyId }) =>
      ceremonyView(holder, await cancelCeremony(holder, ceremonyId)),
    ),
    implement(methods.deposits, ({ holder }, paging) => depositsPage(holder, paging)),
    implement(methods.accounts, ({ holder }, paging) => accountsPage(holder, paging)),
    implement(methods.requests, ({ holder }, params) => requestsOf(holder, params)),
    implement(methods.submit, async ({ holder, loops }, params) => {
      await takeSigned(holder, params)
      loops.ceremonies.wake()
      return { accepted: true as const }
    }),
    implement(methods.withdraw, ({ holder }, params) => withdraw(holder, params)),
    implement(methods.surrender, ({ holder }, params) => surrender(holder, params)),
    implement(methods.redeem, ({ holder }, params) => redeem(holder, params)),
    implement(methods.redemption, ({ redemptions }, { number }) => redemptionView(redemptions, number)),
    implement(methods.redemptions, async ({ holder, redemptions }, paging) => {
      const { own, context } = holder
      const burn = own && (await context.sender.sending(redeemCallId(own.account)))
      return redemptionsPage(redemptions, paging, burn?.hash ?? null)
    }),
    implement(methods.reorder, ({ holder }, params) => reorder(holder, params)),
    implement(methods.recovery, async ({ holder }, { depositId }) => {
      const { covenant, record } = await ownDeposit(holder, depositId)
      return recoveryOf(covenant, record, holder.context.settings.network)
    }),
  ],
})
