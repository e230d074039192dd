import { Refusal } from '../../protocol/errors.ts'
import { startLoop } from '../loop.ts'
import { type Endpoint, problemsOf, ranked } from './endpoint.ts'
import { EndpointError, UnusableError } from './errors.ts'
import type { Execution } from './execution.ts'

type Work<Result> = (execution: Execution) => Promise<Result>

/** The execution endpoints as one. */
export interface Failover {
  /**
   * Runs `work`, which should also check what it is told, on one endpoint after another until it succeeds.
   * Endpoints known to be unusable are left out, so in an outage this refuses at once.
   */
  first<Result>(work: Work<Result>): Promise<Result>
  /** Runs `work` on every usable endpoint, and gives the results of those where it succeeded. */
  every<Result>(work: Work<Result>): Promise<Result[]>
  stop(): Promise<void>
}

/** Hundreds of calls at once would earn a rate limit. */
const maxInFlight = 12
/** A spare endpoint is checked this often, so that its failure is known before it is needed. */
const recheckMs = 600_000

const isEndpointsFault = (error: unknown): boolean =>
  error instanceof EndpointError || (error instanceof Refusal && ['invalid', 'limit'].includes(error.kind))

/** Starts failover. An endpoint that has failed stays at the back until it passes `check`, which runs aside. */
export function startFailover(options: {
  endpoints: Endpoint<Execution>[]
  chainId: number
  check: Work<unknown>
  pollMs: number
  signal: AbortSignal
}): Failover {
  const { endpoints, chainId, signal } = options
  const onOurChain = new Set<Endpoint<Execution>>()
  /** When each last passed its check, or was the one that served. */
  const workedAt = new Map<Endpoint<Execution>, number>()
  const waiting: (() => void)[] = []
  let inFlight = 0

  async function attempt<Result>(endpoint: Endpoint<Execution>, work: Work<Result>): Promise<Result[]> {
    if (endpoint.unusable) return []
    if (inFlight < maxInFlight) inFlight++
    else await new Promise<void>((resolve) => waiting.push(resolve))
    try {
      if (endpoint.unusable) return []
      if (!onOurChain.has(endpoint)) await endpoint.client.checkChain(chainId)
      onOurChain.add(endpoint)
      return [await work(endpoint.client)]
    } catch (error) {
      if (signal.aborted || !isEndpointsFault(error)) throw error
      endpoint.failed(error)
      return []
    } finally {
      const next = waiting.shift()
      if (next) next()
      else inFlight--
    }
  }

  const loops = endpoints.map((endpoint) =>
    startLoop({
      pollMs: options.pollMs,
      async run() {
        const idleMs = performance.now() - (workedAt.get(endpoint) ?? Number.NEGATIVE_INFINITY)
        if (endpoint.problem ? !endpoint.due() : idleMs < recheckMs) return
        await endpoint.client.checkChain(chainId)
        onOurChain.add(endpoint)
        endpoint.unusable = false
        await options.check(endpoint.client)
        workedAt.set(endpoint, performance.now())
        // A failure in real work during the check outweighs it.
        if (endpoint.due()) endpoint.recovered()
      },
      onError(error) {
        if (error instanceof UnusableError) onOurChain.delete(endpoint)
        endpoint.failed(error)
      },
    }),
  )

  const unavailable = (): Refusal => new Refusal('unavailable', problemsOf(endpoints))

  return {
    async first<Result>(work: Work<Result>) {
      for (const endpoint of ranked(endpoints)) {
        const results = await attempt(endpoint, work)
        if (results.length === 0) continue
        workedAt.set(endpoint, performance.now())
        return results[0] as Result
      }
      throw unavailable()
    },
    async every(work) {
      const results = (await Promise.all(endpoints.map((endpoint) => attempt(endpoint, work)))).flat()
      if (results.length === 0) throw unavailable()
      return results
    },
    async stop() {
      await Promise.all(loops.map((loop) => loop.stop()))
    },
  }
}
