import type { Position, Trail } from '../../daemon/plugin.ts'
import { type Blocks, type Height, isReleased, mintConfirmations, type Status } from '../../protocol/index.ts'

/** All that the TO's duty depends on. */
export interface Facts {
  /** Finalized and proven. */
  status: Status
  trail: Pick<Trail, 'position' | 'height'>
  height: Height
  t1: Blocks
  t2: Blocks
  /** Finality is recent. */
  fresh: boolean
  /** The unproven status at Ethereum's head, where {@link needsHint} asks for it; undefined if Ethereum did not answer. */
  hint?: Status
  /** This node has sent an activation, which may yet be mined. */
  activationSent: boolean
  /** For a Pending deposit: an admission check that it would fail today. */
  inadmissible?: string
  /** It has been registered for longer than the TO waits for a funding. */
  isOld?: boolean
}

/** What the TO does now. `reject` comes on top of it where {@link shouldReject} says so. */
export type Action =
  | { name: 'await-confirmations' | 'await-t2'; wakeAt: Height }
  | { name: 'await-finality'; deadline?: Height }
  | { name: 'challenge'; deadline: Height }
  | { name: 'activate' | 'rebalance' | 'claim' | 'refund' }

/** Whether a burn or rejection that is not yet final would change the decision. */
export function needsHint({ status, trail, height, t2, activationSent }: Facts): boolean {
  if (trail.position === 'UTA') return status === 'Active' || (status === 'Pending' && activationSent)
  return status === 'Active' && isDisputed(trail.position) && height >= claimHeight(trail, t2)
}

/** Whether the TO closes the record, so that it is never minted against. That leaves the depositor its exit. */
export function shouldReject({ status, trail, inadmissible, isOld }: Facts): boolean {
  if (status !== 'Pending') return false
  if (inadmissible) return true
  return trail.position === 'unknown' ? isOld === true : trail.position !== 'VA'
}

const isDisputed = (position: Position): boolean => position === 'UCA' || position === 'RCA'

/** The tip at which a claim may enter the mempool, to be mined as t2 ends. */
const claimHeight = (trail: Facts['trail'], t2: Blocks): Height => (trail.height ?? 0) + t2 - 1

function atVault({ status, trail, height, inadmissible }: Facts): Action | undefined {
  if (status === 'SpentOnRebalance') return { name: 'rebalance' }
  if (status !== 'Pending' || inadmissible) return undefined
  const wakeAt = (trail.height ?? height) + mintConfirmations - 1
  return height < wakeAt ? { name: 'await-confirmations', wakeAt } : { name: 'activate' }
}

function unbonding({ status, trail, height, t1, hint, activationSent }: Facts): Action | undefined {
  if (isReleased(status)) return undefined
  const since = trail.height ?? height
  // The depositor's finalize is valid from block `since + t1`.
  const deadline = since + t1 - 1
  // With no activation, nothing was minted. The wait is for the rejection, or for an activation from before a lost disk.
  if (status === 'Pending' && !activationSent) return { name: 'await-finality' }
  const releaseComing = status !== 'SpentOnRebalance' && hint !== undefined && isReleased(hint)
  if (releaseComing && height < since + Math.floor(t1 / 2)) return { name: 'await-finality', deadline }
  return { name: 'challenge', deadline }
}

function disputed({ status, trail, height, t2, fresh, hint }: Facts): Action {
  const wakeAt = claimHeight(trail, t2)
  if (height < wakeAt) return { name: 'await-t2', wakeAt }
  if (isReleased(status)) return { name: 'refund' }
  if (status === 'SpentOnRebalance') return { name: 'claim' }
  // Waiting costs the TO nothing, while a claim against a burn that it has not seen would take the coin twice.
  return status === 'Active' && fresh && hint === 'Active' ? { name: 'claim' } : { name: 'await-finality' }
}

/** The TO's duty to one deposit. */
export function decide(facts: Facts): Action | undefined {
  switch (facts.trail.position) {
    case 'VA':
      return atVault(facts)
    case 'UTA':
      return unbonding(facts)
    case 'UCA':
    case 'RCA':
      return disputed(facts)
    case 'unknown':
    case 'spent':
      return undefined
  }
}
