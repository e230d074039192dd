/** When a version stops serving: at the registry's date, or at an Ethereum fork that its light client cannot follow. */
import type { ScheduledFork } from '../light-client/chain.ts'
import type { UnixTime } from '../units.ts'

/** A fork as an image attests it. A later release may name one that this release does not know. */
export type AttestedFork = Omit<ScheduledFork, 'name'> & { name: string }

/** The end of a version's service. */
export interface VersionExpiry {
  expiry: UnixTime
  /** Only if a fork comes before the registry's date. It completes "the version …". */
  cause?: string
}

/** All that a version's expiry depends on. */
export interface VersionFacts {
  /** The registry's date. */
  listed: UnixTime
  /** The image's schedule. Undefined if it attests none, or if its host withholds it. */
  attested?: AttestedFork[]
  /** This node's schedule. */
  known: ScheduledFork[]
  /** The time of the enclave's attested finalized block, or the present if it has none. */
  reached: UnixTime
}

const isSame = (a: AttestedFork, b: AttestedFork): boolean =>
  a.name === b.name && a.epoch === b.epoch && a.version === b.version

function stopsOf({ attested, known, reached }: VersionFacts): VersionExpiry[] {
  const at = ({ time }: AttestedFork, cause: string): VersionExpiry => ({ expiry: Math.floor(time), cause })
  if (!attested) {
    // Trusted only with the forks that it has passed, so a host gains nothing by withholding a schedule.
    return known
      .filter(({ time }) => time > reached)
      .map((fork) => at(fork, `attests no fork schedule, so it may not follow Ethereum's fork ${fork.name}`))
  }
  const lacking = known.filter((fork) => !attested.some((other) => isSame(fork, other)))
  // A fork that the chain never makes stops a light client just as surely.
  const extra = attested.filter((fork) => !known.some((other) => isSame(fork, other)))
  return [
    ...lacking.map((fork) => at(fork, `lacks Ethereum's fork ${fork.name} at epoch ${fork.epoch}`)),
    ...extra.map((fork) =>
      at(fork, `expects a fork ${fork.name} at epoch ${fork.epoch}, which this node does not know`),
    ),
  ]
}

/** The registry's date, or the first moment at which the image's schedule and this node's part, if that is earlier. */
export function versionExpiry(facts: VersionFacts): VersionExpiry {
  return stopsOf(facts).reduce((first, stop) => (stop.expiry < first.expiry ? stop : first), {
    expiry: facts.listed,
  })
}
