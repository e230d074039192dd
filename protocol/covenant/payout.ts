/** The format of a payout from the reserves: output 0 is the change, then the redemptions in order, then the marker. */
import { fromEthHex, uintToHex } from '../bytes.ts'
import type { Address, Output, Script } from '../units.ts'

/** The redemptions that a payout pays: `count` of them, from number `first`. */
export interface Paid {
  first: number
  count: number
}

/** `OP_RETURN`, a push of 32 bytes, "BSA", the version, and the registry. */
export const markerStart = (registry: Address): Script => `6a2042534101${fromEthHex(registry)}`

/** The output that names a payout's redemptions. */
export function markerOf(registry: Address, { first, count }: Paid): Output {
  return { script: markerStart(registry) + uintToHex(first, 6) + uintToHex(count, 2), amount: 0 }
}

/**
 * What a transaction's marker says, and where it is. Anyone can write one and send coins to the reserves,
 * so it counts only if the first input spent from them, which takes their key.
 */
export function readMarker(outputs: Output[], registry: Address): (Paid & { vout: number }) | undefined {
  const start = markerStart(registry)
  const vout = outputs.findIndex(({ script }) => script.startsWith(start))
  const fields = outputs[vout]?.script.slice(start.length)
  if (fields?.length !== 16) return undefined
  return {
    first: Number.parseInt(fields.slice(0, 12), 16),
    count: Number.parseInt(fields.slice(12), 16),
    vout,
  }
}
