/** What an AO owes a deposit, from state alone. */
import type { Duty, Trail } from '../../daemon/plugin.ts'
import type { Status } from '../../protocol/registry/records.ts'
import type { Blocks, Height, Hex } from '../../protocol/units.ts'
import { favoursDepositor, type Kind, type Verdict } from './disputes/verdict.ts'

/** All that the duty depends on. */
export interface Facts {
  /** In this node's finalized index. */
  status: Status
  trail: Pick<Trail, 'position' | 'height'>
  t2: Blocks
  height: Height
  /** The Ethereum block that `status` is at least as new as. */
  finalized: number
  /** The enclave's latest word on the deposit. */
  verdict?: Omit<Verdict, 'attestation'>
}

/** What to do about a dispute. */
export interface Plan {
  kind: Kind
  /** The last block before the TO's claim is valid. Until that confirms, a resolution can still win. */
  deadline: Height
  /** Whether the enclave must be asked, or asked again. */
  ask: boolean
  /** The resolution to get confirmed. */
  send?: Hex
  /** The coin is owed to the depositor, and half of t2 has passed. */
  late: boolean
  duty?: Duty
}

const kinds: Partial<Record<Trail['position'], Kind>> = { UCA: 'challenge', RCA: 'rebalance' }

/** The dispute that a coin is in, if any. */
export function kindOf({ position }: Pick<Trail, 'position'>): Kind | undefined {
  return kinds[position]
}

/** Undefined for a coin that is not in dispute. */
export function decide(facts: Facts): Plan | undefined {
  const { status, trail, t2, height } = facts
  const kind = kindOf(trail)
  if (!kind || trail.height === undefined) return undefined
  const deadline = trail.height + t2 - 1
  // After a reorg, a coin can be in the other kind of dispute.
  const verdict = facts.verdict?.kind === kind ? facts.verdict : undefined
  // The enclave has its own light client. Whichever of the two has come further knows the status.
  const enclaveIsAhead = verdict !== undefined && verdict.blockNumber > facts.finalized
  const ask = !enclaveIsAhead && verdict?.status !== status
  if (!favoursDepositor(kind, enclaveIsAhead ? verdict.status : status)) {
    const duty = ask || enclaveIsAhead ? { name: 'arbitrate', poll: enclaveIsAhead } : undefined
    return { kind, deadline, ask, late: false, duty }
  }
  return {
    kind,
    deadline,
    ask,
    send: verdict?.resolution ?? undefined,
    late: height >= trail.height + Math.ceil(t2 / 2),
    duty: { name: 'resolve', deadline, wakeAt: height + 1, poll: enclaveIsAhead },
  }
}
