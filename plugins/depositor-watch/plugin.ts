import { definePlugin, implement } from '../../daemon/plugin.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { Ownership } from './accounts/ownership.ts'
import { RegistryCalls } from './accounts/registry-calls.ts'
import { reorder } from './accounts/reorder.ts'
import { AccountViews } from './accounts/views.ts'
import { Ceremonies } from './ceremony/ceremonies.ts'
import { openVault } from './ceremony/open-vault.ts'
import { Orphans } from './ceremony/orphans.ts'
import { Registrations } from './ceremony/registrations.ts'
import { CeremonyStarter } from './ceremony/start.ts'
import { CeremonySteps } from './ceremony/steps.ts'
import { CeremonyViews } from './ceremony/views.ts'
import { type DepositorConfig, depositorConfig } from './config.ts'
import { type Context, operatorOf } from './context.ts'
import { Exits } from './exit/exits.ts'
import { Payouts } from './exit/payouts.ts'
import { Withdrawals } from './exit/withdrawals.ts'
import * as methods from './methods.ts'
import { Duties } from './perform.ts'
import { recoveryOf } from './recovery/contents.ts'
import { RecoveryFiles } from './recovery/files.ts'
import { Redeemer } from './redemption/redeemer.ts'
import { Redemptions } from './redemption/redemptions.ts'
import { redemptionsPage, redemptionView } from './redemption/views.ts'
import { Signatures } from './signing/signatures.ts'
import { WalletRequests } from './signing/wallet-requests.ts'
import { Splits } from './split/splits.ts'
import { Retries } from './tasks/retries.ts'
import { FundingCheck } from './trust/funding-check.ts'
import { RegistryCheck } from './trust/registry-check.ts'
import { AttestedVersions } from './trust/versions.ts'
import { Monitor } from './warnings/monitor.ts'
import { Stakes } from './warnings/stakes.ts'
import { Stalls } from './warnings/stalls.ts'

type LoopName = 'ceremonies' | 'imbalance' | 'queue' | 'oracles' | 'strays' | 'registry' | 'redemptions'

interface Features {
  context: Context
  ownership: Ownership
  calls: RegistryCalls
  accountViews: AccountViews
  registryCheck: RegistryCheck
  fundingCheck: FundingCheck
  ceremonies: Ceremonies
  starter: CeremonyStarter
  steps: CeremonySteps
  ceremonyViews: CeremonyViews
  withdrawals: Withdrawals
  wallet: WalletRequests
  redeemer: Redeemer
  redemptions: Redemptions
  stakes: Stakes
  monitor: Monitor
  duties: Duties
  retries: Retries
}

interface State extends Features {
  loops: Record<LoopName, { wake(): void }>
}

/** In polls: how often Ethereum's head is asked for an imbalance, a minute by default, and the TO for a payout. */
const every = { ethereum: 12, operator: 6 }

async function loadFeatures(context: Context): Promise<Features> {
  const retries = new Retries(context.settings.pollMs, context.logger)
  const ownership = await Ownership.load(context)
  const calls = await RegistryCalls.load(context, { ownership })
  const signatures = new Signatures(context, ownership)
  const recoveryFiles = new RecoveryFiles(context)

  const registryCheck = new RegistryCheck(context)
  const versions = await AttestedVersions.load(context)
  const fundingCheck = new FundingCheck(context, { registryCheck, versions })

  const exits = await Exits.load(context, { ownership, signatures, versions, retries })
  const payouts = new Payouts(context)
  const splits = await Splits.load(context, { signatures, registryCheck, recoveryFiles })
  const stakes = await Stakes.load(context)

  const ceremonies = await Ceremonies.load(context)
  const orphans = new Orphans(context, ceremonies)
  const registrations = new Registrations(context, { ceremonies, signatures })
  const steps = new CeremonySteps(context, {
    ceremonies,
    orphans,
    registrations,
    signatures,
    fundingCheck,
    registryCheck,
    recoveryFiles,
    exits,
    retries,
  })

  return {
    ...{ context, ownership, calls, registryCheck, fundingCheck, ceremonies, steps, stakes, retries },
    accountViews: new AccountViews(context, { ownership, payouts, retries }),
    starter: new CeremonyStarter(context, { ownership, ceremonies, fundingCheck, retries }),
    ceremonyViews: new CeremonyViews(context, { ownership, ceremonies, steps, retries }),
    withdrawals: new Withdrawals(context, { ownership, calls, exits, versions }),
    wallet: new WalletRequests(context, {
      ownership,
      signatures,
      ceremonies,
      registrations,
      exits,
      splits,
      retries,
    }),
    redeemer: new Redeemer(context, { ownership, calls }),
    redemptions: await Redemptions.load({
      context,
      accounts: () => ownership.accounts(),
      operator: () => operatorOf(context),
    }),
    monitor: new Monitor(context, { ownership, stakes, versions, registryCheck }),
    duties: new Duties(context, {
      ownership,
      stakes,
      exits,
      payouts,
      splits,
      orphans,
      recoveryFiles,
      retries,
    }),
  }
}

async function start(context: Context): Promise<State> {
  const { config, settings } = context
  if (config.return_address !== undefined) scriptOf(config.return_address, settings.network)
  const features = await loadFeatures(context)
  const { calls, steps, ceremonyViews, redemptions, stakes, monitor, duties } = features
  // One may have settled just before a crash, and the host would not ask about it again.
  const alerted = context.alerts.list().flatMap(({ depositId }) => depositId ?? [])
  for (const id of [...stakes.ids(), ...alerted]) context.reconsider(id)
  context.loop('review', () => duties.reviewAtRest())
  const stalls = new Stalls(context)
  context.loop('stalls', async () => {
    const found = await calls.stalls()
    await ceremonyViews.findStalls((stall) => found.push(stall)).finally(() => stalls.report(found))
  })
  const { pollMs } = settings
  const loops = {
    ceremonies: context.loop('ceremonies', () => steps.advanceAll()),
    imbalance: context.loop('imbalance', () => monitor.watchImbalance(), every.ethereum * pollMs),
    registry: context.loop('registry', () => monitor.watchRegistry(), every.ethereum * pollMs),
    redemptions: context.loop('redemptions', () => redemptions.follow(), every.operator * pollMs),
    queue: context.loop('queue', () => monitor.watchQueue()),
    oracles: context.loop('oracles', () => monitor.watchOracles(), config.oracle_check_seconds * 1000),
    strays: context.loop('strays', () => monitor.watchStrays()),
  }
  return { ...features, loops }
}

/** The holder's role: ceremonies, exits and warnings. */
export default definePlugin<DepositorConfig, State>({
  apiVersion: 1,
  name: 'depositor-watch',
  config: depositorConfig,
  start,

  async duty({ duties, stakes, loops }, deposit, view) {
    const { id } = deposit.record
    const wasAtStake = stakes.has(id)
    const duty = await duties.perform(deposit, view)
    if (wasAtStake !== stakes.has(id))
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
    implement(methods.open, async ({ context, ownership, fundingCheck, loops }, params) => {
      const vault = await openVault(context, { ownership, fundingCheck }, params)
      loops.strays.wake()
      return vault
    }),
    implement(methods.deposit, async ({ starter, ceremonyViews, loops }, params) => {
      const ceremony = await starter.start(params)
      loops.ceremonies.wake()
      return ceremonyViews.view(ceremony)
    }),
    implement(methods.ceremony, async ({ ceremonies, ceremonyViews }, { ceremonyId }) =>
      ceremonyViews.view(ceremonies.require(ceremonyId)),
    ),
    implement(methods.ceremonies, ({ ceremonyViews }, paging) => ceremonyViews.page(paging)),
    implement(methods.cancel, async ({ starter, ceremonyViews }, { ceremonyId }) =>
      ceremonyViews.view(await starter.cancel(ceremonyId)),
    ),
    implement(methods.deposits, ({ accountViews }, paging) => accountViews.depositsPage(paging)),
    implement(methods.accounts, ({ accountViews }, paging) => accountViews.accountsPage(paging)),
    implement(methods.requests, ({ wallet }, params) => wallet.requestsOf(params)),
    implement(methods.submit, async ({ wallet, loops }, params) => {
      await wallet.takeSigned(params)
      loops.ceremonies.wake()
      return { accepted: true as const }
    }),
    implement(methods.withdraw, ({ withdrawals }, params) => withdrawals.withdraw(params)),
    implement(methods.surrender, ({ withdrawals }, params) => withdrawals.surrender(params)),
    implement(methods.redeem, ({ redeemer }, params) => redeemer.redeem(params)),
    implement(methods.redemption, ({ redemptions }, { number }) => redemptionView(redemptions, number)),
    implement(methods.redemptions, async ({ redeemer, redemptions }, paging) =>
      redemptionsPage(redemptions, paging, await redeemer.burning()),
    ),
    implement(methods.reorder, ({ context, ownership, calls }, params) =>
      reorder(context, { ownership, calls }, params),
    ),
    implement(methods.recovery, async ({ context, ownership }, { depositId }) => {
      const { covenant, record } = await ownership.deposit(depositId)
      return recoveryOf(covenant, record, context.settings.network)
    }),
  ],
})
