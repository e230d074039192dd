import type { BitcoindRpc } from './rpc.ts'

/** The configured bitcoinds, of which one at a time is followed. */
export interface Bitcoinds {
  /** Reaches the one that is followed at the time of each call. */
  readonly rpc: BitcoindRpc
  /** All the others, some of which may be down. A name holds no secret. */
  fallbacks(): { name: string; rpc: BitcoindRpc }[]
  /** Calls `listener` each time that another one is followed. Returns the way to stop. */
  onSwitch(listener: () => void): () => void
}
