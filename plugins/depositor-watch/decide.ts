/** What a depositor owes a deposit, and what its coin is still worth. Pure. */
import type { ChainView, Duty, Trail } from '../../daemon/plugin.ts'
import { readInstance } from '../../protocol/covenant/instance.ts'
import { mintConfirmations } from '../../protocol/covenant/presets.ts'
import { type DepositRecord, isReleased } from '../../protocol/registry/records.ts'
import type { Blocks, Height } from '../../protocol/units.ts'

/** A deposit, without its covenant. */
export interface Facts {
  record: Pick<DepositRecord, 'status' | 'tweakData' | 'overSeizure' | 'parent' | 'remainder'>
  trail: Trail
}

/** A duty of the depositor's. */
export interface DepositorDuty extends Duty {
  name: 'await-funding' | 'hand-over' | 'unbond' | 'await-t1' | 'finalize' | 'await-resolution' | 'split'
}

/** The confirmations of whatever was mined at `minedAt`. */
export function confirmationsOf(minedAt: Height | undefined, height: Height): Blocks {
  return minedAt === undefined ? 0 : height - minedAt + 1
}

/** The first block that may hold the timeout spend of a coin at UTA, UCA or RCA. */
export function timeoutOf({ record, trail }: Facts): Height {
  const { t1, t2 } = readInstance(record.tweakData)
  return (trail.height ?? 0) + (trail.position === 'UTA' ? t1 : t2)
}

/** The duty for a deposit, by where its coin is and its finalized status. A released status is itself the order to exit. */
export function dutyOf(facts: Facts, { height }: Pick<ChainView, 'height'>): DepositorDuty | undefined {
  const { status, overSeizure, remainder } = facts.record
  switch (facts.trail.position) {
    case 'unknown':
      return status === 'Pending' ? { name: 'await-funding' } : undefined
    case 'VA':
      if (isReleased(status)) return { name: 'unbond', poll: true }
      if (status === 'Pending') return { name: 'hand-over' }
      if (status === 'SpentOnRebalance' && (overSeizure > 0 || remainder))
        return { name: 'split', poll: true }
      return undefined
    case 'UTA': {
      // To finalize a coin that is not released would take it from the holders of its tokens.
      if (!isReleased(status)) return undefined
      const wakeAt = timeoutOf(facts) - 1
      return height < wakeAt ? { name: 'await-t1', wakeAt } : { name: 'finalize', poll: true }
    }
    case 'UCA':
    case 'RCA':
      if (status === 'SpentOnRebalance') return undefined
      return { name: 'await-resolution', deadline: timeoutOf(facts) - 1, poll: true }
    case 'spent':
      return undefined
  }
}

/** Three hours: for a burn to be final, an AO to decide, and its resolution to confirm. */
const winBackBlocks: Blocks = 18

/** The last height at which a burn still wins back a coin at UCA or RCA. */
export function lastBurnOf(facts: Facts): Height {
  const { t2 } = readInstance(facts.record.tweakData)
  return timeoutOf(facts) - 1 - Math.min(winBackBlocks, Math.floor(t2 / 2))
}

/**
 * What a burn against a deposit would get.
 *
 * - `missing`: the chain shows no coin. `shallow`: a reorg could still take it away.
 * - `winnable`: it comes back after a burn. `returned`: it is back already.
 * - `late`: it is in dispute, with too little of t2 left. `lost`: the TO holds it, or can take it now.
 */
export type Prospect = 'missing' | 'shallow' | 'winnable' | 'returned' | 'late' | 'lost'

const homeward = ['finalize', 'cooperative', 'resolveChallenge', 'resolveRebalance']

/** A deposit's prospect. `parent` is the trail of the deposit that a remainder is split from. */
export function prospectOf(facts: Facts, height: Height, parent?: Trail): Prospect {
  const { position, moves } = facts.trail
  const isDeep = (minedAt?: Height): boolean => confirmationsOf(minedAt, height) >= mintConfirmations
  if (position === 'unknown') {
    const moved = parent !== undefined && parent.position !== 'VA' && parent.position !== 'unknown'
    return moved && parent.moves.at(-1)?.name !== 'split' ? 'lost' : 'missing'
  }
  if (position === 'spent') {
    if (!homeward.includes(moves.at(-1)?.name ?? '')) return 'lost'
    return isDeep(facts.trail.height) ? 'returned' : 'shallow'
  }
  if (position === 'UCA' || position === 'RCA') {
    if (height >= timeoutOf(facts) - 1) return 'lost'
    if (height > lastBurnOf(facts)) return 'late'
  }
  return isDeep(moves[0]?.height ?? facts.trail.height) ? 'winnable' : 'shallow'
}
