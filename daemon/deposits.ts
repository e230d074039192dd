import { type Covenant, covenantOf } from '../protocol/covenant/covenant.ts'
import type { Status } from '../protocol/registry/records.ts'
import type { DepositId } from '../protocol/units.ts'
import type { Bitcoin, Position } from './bitcoin/interface.ts'
import type { Registry } from './ethereum/interface.ts'
import type { Deposit } from './host/interface.ts'

/** The two indexes, joined. */
export interface Deposits {
  get(id: DepositId): Promise<Deposit | undefined>
  /** Whether both indexes are whole, so that a role may act on them. */
  synced(): boolean
  /** The deposits to which some role may owe something. */
  unsettled(): Promise<{ id: DepositId; position: Position }[]>
}

/** Whether a coin is on a timelock, so that somebody's deadline is running. */
export function isOnTheClock(position: Position): boolean {
  return position === 'UTA' || position === 'UCA' || position === 'RCA'
}

/** Minted and resting in its vault, or over on both chains. Nearly every deposit is one or the other. */
function isSettled(status: Status, position: Position): boolean {
  if (status === 'Pending') return false
  return status === 'Active' ? position === 'VA' : position === 'spent' || position === 'unknown'
}

/** Joins the registry's records with their coins. */
export function joinDeposits(
  registry: Registry & { statuses(): AsyncIterable<[DepositId, Status]> },
  bitcoin: Bitcoin & { positions(): AsyncIterable<[DepositId, Position]> },
): Deposits {
  return {
    async get(id) {
      const [record, trail] = await Promise.all([registry.record(id), bitcoin.trail(id)])
      if (!record || !trail) return undefined
      let covenant: Covenant | undefined
      return {
        record,
        trail,
        get covenant() {
          covenant ??= covenantOf(record)
          return covenant
        },
      }
    },
    synced() {
      const { finalized, consistent } = registry.view()
      return bitcoin.tip().synced && consistent && finalized !== undefined
    },
    async unsettled() {
      const positions = new Map<DepositId, Position>()
      for await (const [id, position] of bitcoin.positions()) positions.set(id, position)
      const found: { id: DepositId; position: Position }[] = []
      for await (const [id, status] of registry.statuses()) {
        const position = positions.get(id)
        if (position && !isSettled(status, position)) found.push({ id, position })
      }
      return found
    },
  }
}
