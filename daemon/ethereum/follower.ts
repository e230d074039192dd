import { setMaxListeners } from 'node:events'
import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import { chainOf, type EthereumConfig } from '../../config/ethereum.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import { timeOfSlot } from '../../protocol/light-client/chain.ts'
import type { Alerts } from '../alerts.ts'
import type { Health } from '../health.ts'
import type { Signer } from '../keys/interface.ts'
import { startLoop } from '../loop.ts'
import type { Store } from '../store/store.ts'
import { connectBeacon } from './beacon.ts'
import { problemsOf, trackEndpoints } from './endpoint.ts'
import { connectExecution } from './execution.ts'
import { startFailover } from './failover.ts'
import { followFinality } from './finality.ts'
import type { Ethereum, RegistryIndex, Sender } from './interface.ts'
import { liveEthereum } from './live.ts'
import { registerMetrics } from './metrics.ts'
import { readRegistry } from './registry/reader.ts'
import { openRegistryTables } from './registry/tables.ts'
import { createUpdater, proveJournal } from './registry/update.ts'
import { startSelfChecks } from './self-check.ts'
import { startSender } from './sender/sender.ts'
import { watchStaleness } from './staleness.ts'

/** All that the daemon has of Ethereum. */
export interface EthereumFollower {
  registry: RegistryIndex
  ethereum: Ethereum
  sender: Sender
  stop(): Promise<void>
}

/** An ordinary update spans an epoch or two. */
const catchUpBlocks = 128

const keylessSender: Sender & { stop(): Promise<void> } = {
  async send() {
    throw new Refusal('unavailable', 'this node has no keys, so it cannot send Ethereum transactions')
  },
  sending: async () => undefined,
  async stop() {},
}

/**
 * Follows finality and the registry. It reports to `health` as `ethereum.finality`, `ethereum.registry`,
 * `ethereum.catch-up` and `ethereum.sender`, and for each endpoint as `ethereum.beacon.N` or `ethereum.execution.N`.
 */
export async function followEthereum(options: {
  config: EthereumConfig
  /** Outside the database's folder, so that it outlives it. */
  checkpointFile: string
  /** Absent on a watch-only node. */
  signer?: Signer
  store: Store
  logger: Logger
  health: Health
  alerts: Alerts
  metrics: Metrics
  pollMs: number
}): Promise<EthereumFollower> {
  const { config, signer, store, logger, health } = options
  const { registry: address, max_lag_seconds: maxLagSeconds } = config
  const chain = chainOf(config)
  const abort = new AbortController()
  setMaxListeners(0, abort.signal)
  const limits = { timeoutMs: config.timeout_seconds * 1000, signal: abort.signal }
  // Nothing on Ethereum changes more than once a slot.
  const slotPollMs = Math.max(options.pollMs, chain.slotMs)

  const beacons = trackEndpoints({
    ...options,
    kind: 'beacon',
    urls: config.beacon_urls,
    connect: (url) => connectBeacon(url, limits),
  })
  const executions = trackEndpoints({
    ...options,
    kind: 'execution',
    urls: config.execution_urls,
    connect: (url) => connectExecution(url, limits),
  })
  const tables = await openRegistryTables(store)
  const registry = readRegistry(tables, maxLagSeconds)
  let onAdvance = (): void => {}
  const finality = await followFinality({
    ...options,
    chain,
    endpoints: beacons,
    checkpoint: config.checkpoint,
    lagSeconds: maxLagSeconds / 2,
    pollMs: slotPollMs,
    onAdvance: () => onAdvance(),
  })
  const failover = startFailover({
    endpoints: executions,
    chainId: chain.chainId,
    check: async (execution) => {
      const head = finality.head()
      if (head) await proveJournal(execution, head.blockHash, address)
    },
    pollMs: options.pollMs,
    signal: abort.signal,
  })
  const update = createUpdater({
    store,
    tables,
    failover,
    address,
    onPage(block, last) {
      if (last - block <= catchUpBlocks) return
      health.report('ethereum.finality', finalityProblem())
      // Rounded, since each change is logged.
      const left = Number((last - block).toPrecision(2))
      health.report('ethereum.catch-up', `is reading the registry's logs: about ${left} blocks are left`)
    },
  })

  /** An older one may have left every proof window, through nobody's fault. */
  function freshHead(): ReturnType<typeof finality.head> {
    const head = finality.head()
    return head && Date.now() / 1000 - timeOfSlot(chain, head.slot) <= maxLagSeconds ? head : undefined
  }

  function finalityProblem(): string | undefined {
    const head = finality.head()
    if (beacons.every(({ problem }) => problem)) return `no beacon endpoint is usable: ${problemsOf(beacons)}`
    if (!head) return 'waiting for the first finalized block'
    if (freshHead()) return undefined
    return `no block has been finalized since slot ${head.slot}: finality has stalled, too few of the committee sign, or every beacon endpoint lags`
  }

  function registryProblem(): string | undefined {
    const { block, unread } = tables.state().progress
    if (!block) return 'the registry has not been synced yet'
    if (unread === 0) return undefined
    return `${unread} of the registry's journal entries cannot be read by this release: upgrade bsad, and move its database away`
  }

  function catchUpProblem(): string | undefined {
    const { block, understood, applied } = tables.state().progress
    if (!block || understood === applied) return undefined
    return "is reading the registry's old logs again, for what an earlier release left out"
  }

  const report = (): void => {
    health.report('ethereum.finality', finalityProblem())
    health.report('ethereum.registry', registryProblem())
    health.report('ethereum.catch-up', catchUpProblem())
  }
  report()
  const loop = startLoop({
    pollMs: slotPollMs,
    async run(signal) {
      health.report('ethereum.finality', finalityProblem())
      await update(finality.head()?.blockHash, signal)
      report()
    },
    onError(error) {
      if (!(error instanceof Refusal)) logger.error({ err: error }, 'the registry update failed')
      health.report('ethereum.registry', messageOf(error))
    },
  })
  onAdvance = loop.wake

  const selfChecks = startSelfChecks({ ...options, chain, beacons, executions, freshHead, sends: !!signer })
  const staleness = watchStaleness({ ...options, registry })

  const sender = signer
    ? await startSender({
        ...options,
        signer,
        chain,
        failover,
        registry,
        pollMs: slotPollMs,
      })
    : keylessSender
  registerMetrics(options.metrics, registry, { beacon: beacons, execution: executions })

  return {
    registry,
    ethereum: liveEthereum({ address, chain, tables, failover, beacons, executions }),
    sender,
    async stop() {
      const stopping = [loop, finality, failover, sender, staleness, ...selfChecks].map((part) => part.stop())
      abort.abort()
      await Promise.all(stopping)
    },
  }
}
