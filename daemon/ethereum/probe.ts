/** A one-shot check of the configured endpoints, for `bsad doctor`. It writes nothing. */

import { formatEther } from 'viem/utils'
import { chainOf, type EthereumConfig } from '../../config/ethereum.ts'
import { messageOf } from '../../protocol/errors.ts'
import { timeOfSlot } from '../../protocol/light-client/chain.ts'
import { isStaleSchedule } from '../../protocol/light-client/formats.ts'
import { UnprovenError } from '../../protocol/light-client/source.ts'
import { FewSignersError, type LightClientState } from '../../protocol/light-client/state.ts'
import { ExpiredCheckpointError } from '../../protocol/light-client/sync.ts'
import type { Address } from '../../protocol/units.ts'
import type { Finding } from '../health.ts'
import { connectBeacon } from './beacon.ts'
import { readCheckpoint } from './checkpoint.ts'
import { labelOf } from './endpoint.ts'
import { EndpointError, RateLimitError, UnusableError } from './errors.ts'
import { bigQuantity, connectExecution, type Execution } from './execution.ts'
import { syncFromCheckpoints } from './finality.ts'
import { NoRegistryError } from './registry/update.ts'
import { tryBeacon, tryExecution, UnknownForkError } from './requirements.ts'
import { marketPrice } from './sender/price.ts'

/** Enough for a burn, or for a mark of several deposits. */
const gasToHold = 1_000_000n

function mendOf(kind: 'beacon' | 'execution', error: unknown): string {
  const key = `ethereum.${kind}_urls`
  if (error instanceof ExpiredCheckpointError) {
    return 'set ethereum.checkpoint to a recent finalized block root, from a source that you trust'
  }
  if (error instanceof UnknownForkError || isStaleSchedule(error)) {
    return `upgrade bsad, or add the fork to ethereum.forks from the network's published config; if that has no new fork, use another endpoint in ${key}`
  }
  if (error instanceof NoRegistryError) return 'check ethereum.registry and ethereum.network'
  if (error instanceof RateLimitError) return `see what else uses its key, or add another endpoint to ${key}`
  if (error instanceof UnusableError)
    return `check that the node is running on this network, and its URL and key in ${key}`
  if (error instanceof UnprovenError)
    return `check this machine's clock and ethereum.forks; if they are right, remove it from ${key}`
  return kind === 'beacon'
    ? `use a synced node with its light-client server on in ${key}, and a recent ethereum.checkpoint`
    : `use a synced node that serves these methods, proofs for 128 blocks and all of the registry's logs, in ${key}`
}

/** Whether an account can pay for a call at today's price. Nothing if no endpoint tells: each has its own finding. */
async function probeEther(executions: Execution[], payer: Address): Promise<Finding[]> {
  for (const execution of executions) {
    const [balance, price] = await Promise.all([
      execution.call('eth_getBalance', [payer, 'latest'], bigQuantity),
      marketPrice(execution),
    ]).catch(() => [])
    if (balance === undefined || !price) continue
    const needed = gasToHold * price.maxFee
    if (balance >= needed) return [{ name: 'ether' }]
    const problem = `${payer} holds ${formatEther(balance)} ether, and a call may need ${formatEther(needed)}`
    return [{ name: 'ether', problem, mend: 'send it ether' }]
  }
  return []
}

/**
 * Syncs from each beacon endpoint, and tries on every endpoint all that the node needs. `sends` is false for a node
 * that sends no transactions. `payer` is an account that must be able to pay for them.
 */
export async function probeEthereum(
  config: EthereumConfig,
  checkpointFile: string,
  { sends = true, payer }: { sends?: boolean; payer?: Address } = {},
): Promise<Finding[]> {
  const chain = chainOf(config)
  const limits = { timeoutMs: config.timeout_seconds * 1000 }
  const now = (): number => Date.now() / 1000
  const saved = await readCheckpoint(checkpointFile, chain).catch(() => undefined)
  let newest: LightClientState['head'] | undefined
  let offered: LightClientState['head'] | undefined

  const probeAll = (
    kind: 'beacon' | 'execution',
    errorsOf: (url: string, index: number) => Promise<unknown[]>,
  ): Promise<Finding[]> =>
    Promise.all(
      config[`${kind}_urls`].map(async (url, index) => {
        const name = labelOf(kind, url, index)
        const errors = await errorsOf(url, index).catch((error) => [error])
        const all = (say: (error: unknown) => string): string => [...new Set(errors.map(say))].join('; ')
        return errors.length > 0
          ? { name, problem: all(messageOf), mend: all((error) => mendOf(kind, error)) }
          : { name }
      }),
    )

  const beacons = await probeAll('beacon', async (url) => {
    const source = connectBeacon(url, limits)
    await source.checkChain(chain).catch((error) => {
      // A light-client gateway may serve nothing else.
      if (error instanceof UnusableError) throw error
    })
    let slot: number
    try {
      const synced = await syncFromCheckpoints({ chain, source, now }, config.checkpoint, saved)
      if (synced.state.head.slot > (newest?.slot ?? -1)) newest = synced.state.head
      slot = synced.servedSlot
    } catch (error) {
      if (error instanceof UnusableError) throw error
      if (!(error instanceof FewSignersError)) return [error, ...(await tryBeacon(source, chain, {}))]
      // The node would wait for the next update. To try the other endpoints, an unproven block will do.
      offered = error.offered
      slot = offered.slot
    }
    const age = Math.round(now() - timeOfSlot(chain, slot))
    const lag = new EndpointError(`its finalized block is ${age} s old: it lags, or finality has stalled`)
    return [...(age > config.max_lag_seconds ? [lag] : []), ...(await tryBeacon(source, chain, { slot }))]
  })
  const blockHash = (newest ?? offered)?.blockHash
  const clients = config.execution_urls.map((url) => connectExecution(url, limits))
  const executions = await probeAll('execution', (_, index) =>
    tryExecution(clients[index] as Execution, {
      chainId: chain.chainId,
      registry: config.registry,
      blockHash,
      sends,
    }),
  )
  const unchecked = {
    name: 'registry',
    problem: 'was not checked, for want of a verified finalized block',
    mend: 'mend a beacon endpoint first',
  }
  const ether = payer ? await probeEther(clients, payer) : []
  return [...beacons, ...executions, ...(blockHash ? [] : [unchecked]), ...ether]
}
