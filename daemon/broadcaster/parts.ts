import type { Logger } from 'pino'
import type { FeesConfig } from '../../config/fees.ts'
import type { Height } from '../../protocol/units.ts'
import type { BitcoindRpc } from '../bitcoin/rpc.ts'
import type { Expectations } from './expectations.ts'
import type { Market } from './fee-function.ts'
import type { JobStore } from './job-store.ts'
import type { Keys } from './keys.ts'
import type { Mempool } from './mempool.ts'
import type { Counters } from './metrics.ts'
import type { Pool } from './pool.ts'
import type { Rebroadcast } from './rebroadcast.ts'

/** What the broadcaster works with. */
export interface Parts {
  config: FeesConfig
  rpc: BitcoindRpc
  mempool: Mempool
  spread: Rebroadcast
  jobStore: JobStore
  expected: Expectations
  pool: Pool
  keys?: Keys
  counters: Counters
  logger: Logger
}

/** The tip and the rates that a try goes by. */
export interface Moment {
  height: Height
  market: Market
}
