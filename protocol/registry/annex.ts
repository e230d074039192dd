/**
 * The journal's entries since revision 2. A node of the first release stops being ready at a kind that it does not
 * know, so these travel behind an entry that restates T3, of which it reads only the first word.
 */
import { decodeAbiParameters, parseAbiParameters } from 'viem/utils'
import { fromEthHex } from '../bytes.ts'
import type { Address, EthHex, Sats } from '../units.ts'
import type { Governance, Limits, ReservesRecord } from './records.ts'

/** What an annex says. */
export type Annex =
  | { type: 'reservesSet'; reserves: ReservesRecord }
  | { type: 'mintCapSet'; mintPerDay: Sats }
  | { type: 'redemptionTermsSet'; terms: Omit<Limits, 'mintPerDay'>; feeRise?: Governance['feeRise'] }
  | { type: 'debtSubtracted'; adapter: Address }

/** A record of the reserves, from the contract's fields. */
export function reservesOf(fields: {
  key: EthHex
  openingTxid: EthHex
  openingVout: number
  first: number
}): ReservesRecord {
  const opening = { txid: fromEthHex(fields.openingTxid), vout: fields.openingVout }
  const record = { script: `5120${fromEthHex(fields.key)}`, first: fields.first }
  return BigInt(fields.openingTxid) === 0n ? record : { ...record, opening }
}

/** The terms of a redemption, from the contract's fields. */
export function redemptionTermsOf(fields: {
  minimum: bigint
  fee: bigint
  earlierFee: bigint
  feeFrom: number
}): Omit<Annex & { type: 'redemptionTermsSet' }, 'type'> {
  const terms = { minRedemption: Number(fields.minimum), redemptionFee: Number(fields.fee) }
  if (fields.earlierFee >= fields.fee) return { terms }
  return { terms, feeRise: { from: Number(fields.earlierFee), at: fields.feeFrom } }
}

const layouts = {
  carrier: parseAbiParameters('uint32, uint8, bytes'),
  reserves: parseAbiParameters('(bytes32 key, bytes32 openingTxid, uint32 openingVout, uint48 first)'),
  mintCap: parseAbiParameters('uint64'),
  terms: parseAbiParameters('(uint64 minimum, uint64 fee, uint64 earlierFee, uint40 feeFrom)'),
  adapter: parseAbiParameters('address'),
}

/** By number, from 1, in the order of `Journal.Annex` in the contract. */
const decoders: ((data: EthHex) => Annex)[] = [
  (data) => ({ type: 'reservesSet', reserves: reservesOf(...decodeAbiParameters(layouts.reserves, data)) }),
  (data) => ({ type: 'mintCapSet', mintPerDay: Number(decodeAbiParameters(layouts.mintCap, data)[0]) }),
  (data) => ({
    type: 'redemptionTermsSet',
    ...redemptionTermsOf(...decodeAbiParameters(layouts.terms, data)),
  }),
  (data) => ({
    type: 'debtSubtracted',
    adapter: decodeAbiParameters(layouts.adapter, data)[0].toLowerCase() as Address,
  }),
]

/** The annex in the payload of a T3Set entry. Undefined if it has none, or one of a later revision. */
export function decodeAnnex(payload: EthHex): Annex | undefined {
  if (fromEthHex(payload).length <= 64) return undefined
  const [, number, data] = decodeAbiParameters(layouts.carrier, payload)
  return decoders[number - 1]?.(data)
}
