import { InvalidInputError } from '../protocol/errors.ts'
import * as schema from '../protocol/schema.ts'
import type { Outpoint } from '../protocol/units.ts'

/** The value of `--opening`. */
export function outpointOf(text: string): Outpoint {
  const [, txid, vout] = /^\s*(\S+):(\d{1,9})\s*$/.exec(text) ?? []
  if (!txid) throw new InvalidInputError('--opening must be TXID:VOUT')
  return { txid: schema.parse(schema.hash, txid, "--opening's txid"), vout: Number(vout) }
}
