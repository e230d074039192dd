import type { Facts } from '../../plugins/depositor-watch/decide.ts'
import { testVault } from './parties.ts'

// t1 is 6 and t2 is 12. The coin was funded in block 100, and made its last move in block 200.
const { tweakData } = testVault()
export const txid = 'aa'.repeat(32)

/** A deposit of this status, whose coin is at this position. */
export function facts(status, position, { last = 'other', at = 200, ...record } = {}) {
  const moves =
    position === 'VA'
      ? [{ name: 'funding', txid, height: at }]
      : [
          { name: 'funding', txid, height: 100 },
          { name: last, txid, height: at },
        ]
  const trail = position === 'unknown' ? { position, moves: [] } : { position, height: at, moves }
  return { record: { status, tweakData, overSeizure: 0, ...record }, trail } as Facts
}
