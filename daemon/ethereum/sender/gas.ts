import { Refusal } from '../../../protocol/errors.ts'

/** EIP-7825. */
const executionGasCap = 2 ** 24
/** From Gloas on, new state costs gas beyond that cap (EIP-8037), and only the block's limit bounds a transaction. */
const blockGas = 60_000_000

/**
 * The limit that the daemon and the commands sign for an estimate, and never below it.
 * A node gives an estimate over 2^24 only after Gloas,
 * so it is believed unless the caller knows that the chain is `beforeGloas`.
 */
export function gasLimitFor(estimate: number, { beforeGloas = false } = {}): number {
  const maxGas = estimate > executionGasCap && !beforeGloas ? blockGas : executionGasCap
  if (estimate > maxGas)
    throw new Refusal('limit', `the call needs ${estimate} gas, and a transaction may use ${maxGas}`)
  // Calls that are mined first change what this one costs.
  return Math.min(Math.ceil(estimate * 1.25) + 50_000, maxGas)
}
