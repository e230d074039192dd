import { isDeepStrictEqual } from 'node:util'
import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import type { FeesConfig } from '../../config/fees.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Network } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { Alerts } from '../alerts.ts'
import type { Bitcoinds } from '../bitcoin/bitcoinds.ts'
import type { Bitcoin } from '../bitcoin/interface.ts'
import { askUtxo } from '../bitcoin/lookups.ts'
import type { Health } from '../health.ts'
import type { Signer } from '../keys/interface.ts'
import { startLoop } from '../loop.ts'
import type { Store } from '../store/store.ts'
import { shareOf } from './abortable.ts'
import { checkJob, checkNeed } from './check.ts'
import { sendAhead } from './deliver.ts'
import { Expectations } from './expectations.ts'
import { budgetFor } from './fee-function.ts'
import { FeeWatch } from './fee-watch.ts'
import type { Broadcaster, FeeCoins, Job, JobState } from './interface.ts'
import { contestedOf, type Entry, JobStore, type Pledge, splitId } from './job-store.ts'
import { keysOf } from './keys.ts'
import { Mempool } from './mempool.ts'
import { registerMetrics } from './metrics.ts'
import type { Parts } from './parts.ts'
import { Pool } from './pool.ts'
import { Rebroadcast } from './rebroadcast.ts'
import { Rounds } from './rounds.ts'
import { settle } from './settle.ts'
import { Splitter } from './splitter.ts'
import { startWatchdog } from './watchdog.ts'

/** What the broadcaster needs. */
export interface BroadcasterOptions {
  config: FeesConfig
  network: Network
  bitcoin: Bitcoin & Bitcoinds
  /** Without one, only `signed` jobs are taken. */
  signer?: Signer
  store: Store
  logger: Logger
  health: Health
  alerts: Alerts
  metrics: Metrics
  /** How often the mempool is checked for what has dropped out of it. */
  pollMs: number
  /** How long a problem may last before it is an alert. */
  patienceMs?: number
}

function stateOf(config: FeesConfig, entry: Entry, stall: string | undefined): JobState {
  const { job, accepted, budget = budgetFor(config, job) } = entry
  const { id, deadline } = job
  const problem = stall ?? entry.problem
  const sent = accepted && {
    txid: accepted.txid,
    fee: accepted.fee,
    feeRate: Math.round((100 * accepted.fee) / Math.max(1, accepted.vsize)) / 100,
  }
  return {
    id,
    budget,
    ...(deadline === undefined ? {} : { deadline }),
    ...sent,
    ...(problem ? { problem } : {}),
  }
}

/** Takes up the jobs that were open when the daemon last ran. It starts whether or not bitcoind answers. */
export async function startBroadcaster(
  options: BroadcasterOptions,
): Promise<Broadcaster & { stop(): Promise<void> }> {
  const { config, bitcoin, store, logger, health, pollMs } = options
  const rpc = shareOf(bitcoin.rpc)
  const keys = options.signer && (await keysOf(options.signer, options.network))
  const jobStore = await JobStore.open(store)
  const expected = await Expectations.open(store)
  const pool = new Pool(config, jobStore, expected)
  const mempool = new Mempool(rpc)
  const spread = new Rebroadcast({ bitcoinds: bitcoin, mempool, jobStore, logger, pollMs })
  const jobs = (): JobState[] => jobStore.submitted().map((entry) => stateOf(config, entry, watchdog.stall()))
  const feeCoins = (): FeeCoins => ({
    ...(keys && { address: keys.address }),
    free: pool.usefulCount(),
    total: sumOf(pool.all()),
  })
  const counters = registerMetrics(options.metrics, { jobs, feeCoins })
  const parts: Parts = { config, rpc, mempool, spread, jobStore, expected, pool, keys, counters, logger }
  const lookAgain = (how?: { anew: boolean }): void => {
    rounds.invalidate(how)
    loop.wake()
  }
  // A job that went out before the coins were found may have paid less than is due.
  const onKnown = (): void => lookAgain({ anew: true })
  const watch = keys && new FeeWatch({ bitcoin, script: keys.scriptOf('fees'), health, pollMs, onKnown })
  const splitter = new Splitter(parts)
  const rounds = new Rounds(parts, { pollMs, splitter, tip: bitcoin.tip, coins: async () => watch?.coins() })
  const watchdog = startWatchdog(parts, { ...options, rounds, splitter })
  const loop = startLoop({
    pollMs,
    async run(signal) {
      const fault = await rounds.run(signal)
      await watchdog.check()
      health.report('broadcaster', fault)
    },
    onError(error) {
      if (!(error instanceof Refusal)) logger.error({ err: error }, 'the broadcaster failed')
      health.report('broadcaster', messageOf(error))
    },
  })
  const unswitch = bitcoin.onSwitch(() => {
    spread.startOver()
    lookAgain({ anew: true })
  })
  const unsubscribe = store.subscribe((events) => {
    for (const event of events) {
      if (event.name === 'bitcoin.reorg')
        for (const entry of jobStore.entries.values())
          entry.readTo = Math.min(entry.readTo, event.data.height)
      if (event.name === 'script.changed' && event.data.script === keys?.scriptOf('fees')) lookAgain()
      else if (event.name.startsWith('bitcoin.')) loop.wake()
    }
  })

  /** Refuses a job that would not conflict with a payment that it replaces, since both could then confirm. */
  async function makeWay(job: Job): Promise<Pledge | undefined> {
    const contested = contestedOf(job)
    const old = jobStore.entries.get(job.id)
    if (old && !isDeepStrictEqual(old.contested, contested)) await settle(parts, bitcoin.tip, [old])
    const pledge = await jobStore.pledgeOf(job)
    if (!pledge || isDeepStrictEqual(pledge.contested, contested)) return pledge
    if (!(await askUtxo(rpc, pledge.contested, false))) return undefined
    throw new Refusal(
      'conflict',
      `the payment ${job.id} may still confirm: its replacement must have the same first input`,
    )
  }

  return {
    async submit(given) {
      const job = checkJob(given, keys?.scriptOf)
      if (job.id === splitId) throw new Refusal('conflict', `the job id ${splitId} is reserved`)
      if (isDeepStrictEqual(jobStore.entries.get(job.id)?.job, job)) return
      let pledge: Pledge | undefined
      // Again, if a version was signed meanwhile.
      for (let signed: unknown = null; signed !== jobStore.entries.get(job.id)?.version; ) {
        signed = jobStore.entries.get(job.id)?.version
        pledge = await makeWay(job)
      }
      const entry = jobStore.enter(job, bitcoin.tip().height, pledge)
      await jobStore.save(entry)
      void sendAhead(parts, entry)
      rounds.add(entry)
      loop.wake()
    },
    async cancel(id) {
      const entry = jobStore.entries.get(id)
      if (!entry || id === splitId) return
      await jobStore.close([{ entry }])
      lookAgain()
    },
    job(id) {
      const entry = id === splitId ? undefined : jobStore.entries.get(id)
      return entry && stateOf(config, entry, watchdog.stall())
    },
    jobs,
    expect(owner, need) {
      if (expected.set(owner, checkNeed(need))) lookAgain()
    },
    feeCoins,
    async stop() {
      unsubscribe()
      unswitch()
      const stopped = Promise.all([watch?.stop(), loop.stop(), watchdog.stop(), spread.stop()])
      rpc.close()
      await stopped
    },
  }
}
