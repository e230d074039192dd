import { setTimeout as sleep } from 'node:timers/promises'
import { RateLimitError } from './errors.ts'
import type { Limits } from './http.ts'

/** Makes one request to an endpoint, in its turn, and again for as long as it is rate-limited. */
export type Pacer = <Result>(request: () => Promise<Result>) => Promise<Result>

/** The longest that an endpoint is left alone, whatever it asks for. */
export const longestRestMs = 120_000

const leastGapMs = 20
/** Providers count by the second, so a longer gap would gain nothing. */
const windowMs = 1000
/** An endpoint that has refused nothing for this long is asked at full speed again. */
const forgetAfterMs = 30_000
/** Once this many requests are refused with no answer between, the fault is not theirs. */
const refusalsOfAll = 3

/**
 * Requests go out at once until one is rate-limited. From then on they take turns, with a gap that doubles at each
 * refusal and shrinks at each answer. A refused request keeps its turn for a whole window, or cheap ones would starve
 * a dear one, and then goes to the back. It fails once it has been refused, or nothing answered, for `timeoutMs`.
 */
export function createPacer({ timeoutMs, signal }: Limits): Pacer {
  const patienceMs = Math.max(timeoutMs, 2 * windowMs)
  let gapMs = 0
  let nextAt = 0
  let answeredAt = 0
  let refusal: { error: RateLimitError; at: number } | undefined
  /** The requests that have been refused since the last answer. */
  const refused = new Set<unknown>()
  let line: Promise<unknown> = Promise.resolve()

  /** The answer, or nothing if the request was rate-limited. */
  async function attempt<Result>(request: () => Promise<Result>): Promise<Result[]> {
    try {
      const result = await request()
      answeredAt = performance.now()
      refused.clear()
      return [result]
    } catch (error) {
      const now = performance.now()
      if (!(error instanceof RateLimitError)) throw error
      // Requests that are refused together count once.
      if (now >= nextAt) gapMs = Math.min(Math.max(2 * gapMs, 5 * leastGapMs), windowMs)
      // At random, so that nodes which share a key do not keep colliding.
      const pauseMs = Math.max(
        gapMs * (0.5 + Math.random()),
        Math.min(error.retryAfterMs ?? 0, longestRestMs),
      )
      nextAt = Math.max(nextAt, now + pauseMs)
      refusal = { error, at: now }
      if (refused.size < refusalsOfAll) refused.add(request)
      return []
    }
  }

  function giveUp(askedAt: number): never {
    throw Object.assign(new RateLimitError(refusal?.error.message ?? '', refusal?.error.retryAfterMs), {
      servesOthers: answeredAt > askedAt,
    })
  }

  async function takeTurn<Result>(request: () => Promise<Result>, askedAt: number): Promise<Result[]> {
    const turnEnds = Math.max(nextAt, performance.now()) + windowMs
    for (;;) {
      const now = performance.now()
      const overdue = Math.max(nextAt, now) > Math.max(askedAt, answeredAt) + patienceMs
      const hopeless = refused.has(request) || refused.size === refusalsOfAll
      if (nextAt - now > patienceMs || (overdue && hopeless)) giveUp(askedAt)
      if (nextAt > now) await sleep(Math.ceil(nextAt - now) + 1, undefined, { signal }).catch(() => {})
      const last = performance.now() > turnEnds
      const answer = await attempt(request)
      if (answer.length > 0) {
        gapMs = gapMs < leastGapMs ? 0 : gapMs * 0.8
        nextAt = Math.max(nextAt, performance.now() + gapMs)
      }
      if (answer.length > 0 || last) return answer
    }
  }

  return async <Result>(request: () => Promise<Result>) => {
    const askedAt = performance.now()
    if (refusal && askedAt > Math.max(nextAt, refusal.at + forgetAfterMs)) gapMs = 0
    let answer = gapMs === 0 ? await attempt(request) : []
    let refusedSince: number | undefined
    while (answer.length === 0) {
      const turn = line.then(() => takeTurn(request, askedAt))
      line = turn.catch(() => {})
      answer = await turn
      refusedSince ??= performance.now()
      if (answer.length === 0 && performance.now() - refusedSince > patienceMs) giveUp(askedAt)
    }
    return answer[0] as Result
  }
}
