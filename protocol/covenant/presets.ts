import type { Blocks, Network, Sats, Seconds } from '../units.ts'

/** The limits that each party enforces for itself on an instance. */
export interface Preset {
  /** `T_op`: the longest that a depositor needs to notice, burn and get an unbond confirmed. */
  operationTime: Seconds
  minT1: Blocks
  minT2: Blocks
  maxHopFee: Sats
}

/** The limits of each network. */
export const presets: Record<Network, Preset> = {
  mainnet: { operationTime: 86_400, minT1: 144, minT2: 144, maxHopFee: 5_000 },
  testnet4: { operationTime: 7_200, minT1: 24, minT2: 24, maxHopFee: 5_000 },
  signet: { operationTime: 7_200, minT1: 24, minT2: 24, maxHopFee: 5_000 },
  regtest: { operationTime: 60, minT1: 2, minT2: 2, maxHopFee: 5_000 },
}

/** The confirmations at which a deposit is minted against, and below which nobody burns against it. */
export const mintConfirmations: Blocks = 6

/** A slow block: a quarter above the target, so that a run of bad luck still fits. */
export const slowBlockTime: Seconds = 750

/** The longest that an exit takes, challenge and resolution included. */
export function exitTime(timelocks: { t1: Blocks; t2: Blocks }, preset: Preset): Seconds {
  return (timelocks.t1 + timelocks.t2) * slowBlockTime + preset.operationTime
}
