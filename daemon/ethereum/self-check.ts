import type { EthereumConfig } from '../../config/ethereum.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Chain } from '../../protocol/light-client/chain.ts'
import type { LightClientState } from '../../protocol/light-client/state.ts'
import type { Health } from '../health.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Beacon } from './beacon.ts'
import type { Endpoint } from './endpoint.ts'
import { UnusableError } from './errors.ts'
import type { Execution } from './execution.ts'
import { tryBeacon, tryExecution } from './requirements.ts'

type Head = LightClientState['head']

/** An endpoint's settings, and the forks that it announces, can change under a running node. */
const dayMs = 86_400_000
/** At the default poll, what has failed is tried again at least hourly. */
const longestWaitPolls = 720
/** The light client normally has a block within this many polls of the start. */
const pollsForHead = 12
/** A running node needs no bootstrap, so catching up goes first. An enclave and a rebuild do need one. */
const beaconDelayMs = 10_000

/**
 * Tries each endpoint as `bsad doctor` would, at the start and daily, and sooner while something fails.
 * What one lacks shows in the health beside its own check, and stops nothing.
 */
export function startSelfChecks(options: {
  config: EthereumConfig
  chain: Chain
  beacons: Endpoint<Beacon>[]
  executions: Endpoint<Execution>[]
  /** The finalized block, if it is recent. */
  freshHead(): Head | undefined
  sends: boolean
  health: Health
  pollMs: number
}): Loop[] {
  const { config, chain, sends, health, pollMs } = options
  const headDueAt = performance.now() + pollsForHead * pollMs

  function start<Client>(
    endpoint: Endpoint<Client>,
    errorsOf: (client: Client, head?: Head) => Promise<unknown[]>,
    delayMs = 0,
  ): Loop {
    const check = `${endpoint.check}.requirements`
    const firstAt = performance.now() + delayMs
    let hadHead = false
    let nextAt = headDueAt
    let waitPolls = 2
    return startLoop({
      pollMs,
      async run(signal) {
        const head = options.freshHead()
        const dueAt = head && !hadHead ? firstAt : Math.max(firstAt, nextAt)
        if (endpoint.unusable || performance.now() < dueAt) return
        const errors = await errorsOf(endpoint.client, head)
        hadHead = !!head
        waitPolls = errors.length > 0 ? Math.min(2 * waitPolls, longestWaitPolls) : 2
        nextAt = performance.now() + (errors.length > 0 ? waitPolls * pollMs : dayMs)
        // An outage that the endpoint's own check reports says nothing of what it serves.
        if (signal.aborted || (endpoint.unusable && errors[0] instanceof UnusableError)) return
        const problems = [...new Set(errors.map(messageOf))]
        health.report(check, problems.length > 0 ? `${endpoint.label}: ${problems.join('; ')}` : undefined)
      },
      onError: (error) => health.report(check, `${endpoint.label}: ${messageOf(error)}`),
    })
  }

  const needs = { chainId: chain.chainId, registry: config.registry, sends }
  return [
    ...options.beacons.map((endpoint) =>
      start(
        endpoint,
        (beacon, head) =>
          tryBeacon(beacon, chain, { slot: head?.slot, roots: head && [head.root, config.checkpoint] }),
        beaconDelayMs,
      ),
    ),
    ...options.executions.map((endpoint) =>
      start(endpoint, (execution, head) => tryExecution(execution, { ...needs, blockHash: head?.blockHash })),
    ),
  ]
}
