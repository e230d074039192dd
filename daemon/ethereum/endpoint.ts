import { messageOf } from '../../protocol/errors.ts'
import type { Health } from '../health.ts'
import { UnusableError } from './errors.ts'
import { longestRestMs } from './pacer.ts'

/** One configured URL, and how it has been doing. */
export interface Endpoint<Client> {
  readonly client: Client
  /** Names it in a message. */
  readonly label: string
  /** The name of its health check. */
  readonly check: string
  /** Its last failure, as a sentence that names it. Undefined while it is well. */
  problem?: string
  /** Not worth asking for anything until it has been checked again. */
  unusable: boolean
  /** Whether its rest after the last failure is over. */
  due(): boolean
  /** Reports a failure, and starts a rest that doubles with each one in a row. */
  failed(error: unknown): void
  recovered(): void
}

/** Names an endpoint by its place in the config and its origin: the rest of a URL may be a key. */
export function labelOf(kind: 'beacon' | 'execution', url: string, index: number): string {
  return `${kind} endpoint ${index + 1} (${new URL(url).origin})`
}

/** Tracks the endpoints of one kind, each under its own health check. */
export function trackEndpoints<Client>(options: {
  kind: 'beacon' | 'execution'
  urls: string[]
  connect(url: string): Client
  health: Health
  pollMs: number
}): Endpoint<Client>[] {
  const { kind, health, pollMs } = options
  return options.urls.map((url, index) => {
    const check = `ethereum.${kind}.${index + 1}`
    let restMs = 0
    let restUntil = 0
    const endpoint: Endpoint<Client> = {
      client: options.connect(url),
      label: labelOf(kind, url, index),
      check,
      unusable: false,
      due: () => performance.now() >= restUntil,
      failed(error) {
        const unusable = error instanceof UnusableError
        // Requests that fail together count once.
        if (endpoint.due()) restMs = Math.min(restMs * 2 || pollMs, 16 * pollMs)
        restUntil =
          performance.now() + Math.min(Math.max(restMs, (unusable && error.retryAfterMs) || 0), longestRestMs)
        endpoint.unusable ||= unusable && !error.servesOthers
        endpoint.problem = `${endpoint.label}: ${messageOf(error)}`
        health.report(check, endpoint.problem)
      },
      recovered() {
        restMs = 0
        endpoint.unusable = false
        endpoint.problem = undefined
        health.report(check)
      },
    }
    return endpoint
  })
}

/** The well ones first, then those that answer at all; within each, in the config's order. */
export function ranked<Client>(endpoints: Endpoint<Client>[]): Endpoint<Client>[] {
  const rank = ({ problem, unusable }: Endpoint<Client>): number => Number(!!problem) + Number(unusable)
  return endpoints.toSorted((a, b) => rank(a) - rank(b))
}

/** What is wrong with some endpoints, in one line. */
export function problemsOf(endpoints: Endpoint<unknown>[]): string {
  return endpoints.flatMap((endpoint) => endpoint.problem ?? []).join('; ')
}
