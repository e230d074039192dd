/** Says when a call is not getting on. It only reads what the sender has noted, so it works while the sender hangs. */
import type { Outbox } from './outbox.ts'

/** A call that has been asked for, and could not yet be signed. Times are on the monotonic clock. */
export interface Unsent {
  since: number
  /** When the last try failed. Undefined while one is going on. */
  failedAt?: number
  problem?: string
}

const named = (id: string): string => (id.startsWith('\0') ? 'an empty transfer' : JSON.stringify(id))

/** What to tell a person of the calls that cannot go on or have waited `patienceMs`, or undefined if there are none. */
export function stuckCalls(
  calls: { outbox: Pick<Outbox, 'all'>; unsent: Map<string, Unsent> },
  patienceMs: number,
  now: number,
): string | undefined {
  const reasons: string[] = []
  for (const { id, nonce, mined, stuck, problem, since } of calls.outbox.all()) {
    if (mined || (!stuck && now - since < patienceMs)) continue
    const last = problem ? `; last error: ${problem}` : ''
    reasons.push(`transaction ${nonce} (${named(id)}) ${stuck ?? 'is not mined in time'}${last}`)
  }
  for (const [id, { since, failedAt = now, problem }] of calls.unsent) {
    // One that failed once was refused to its caller, who has let it go.
    if (failedAt - since >= patienceMs)
      reasons.push(`call ${named(id)} cannot be sent: ${problem ?? 'its preparation does not end'}`)
  }
  if (reasons.length === 0) return undefined
  return `Ethereum ${reasons[0]}${reasons.length > 1 ? ` (and ${reasons.length - 1} more)` : ''}`
}
