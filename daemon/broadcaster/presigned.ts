/** The transaction that came signed with a job. It is decoded once, since an urgent job's first send waits for it. */
import { decodeTransaction, type Transaction, txidOf, vsizeOf } from '../../protocol/bitcoin/transaction.ts'
import type { Hex, Txid } from '../../protocol/units.ts'
import type { Anchored, Signed, TopUp } from './interface.ts'

/** A decoded transaction, with what is otherwise worked out from it. */
export interface Given {
  tx: Transaction
  txid: Txid
  vsize: number
}

const decoded = new WeakMap<object, Given>()

/** Of a `signed` job, the first. */
export function givenIn(job: Anchored | TopUp | Signed): Given {
  const known = decoded.get(job)
  if (known) return known
  const tx = decodeTransaction(job.kind === 'signed' ? (job.hexes[0] as Hex) : job.hex)
  const given = { tx, txid: txidOf(tx), vsize: vsizeOf(tx) }
  decoded.set(job, given)
  return given
}
