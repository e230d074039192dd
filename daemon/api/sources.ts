import type { MethodSpec } from '../../protocol/api/method.ts'
import type { RegistryId } from '../../protocol/registry/records.ts'
import type { Address, DepositId, Height, Network } from '../../protocol/units.ts'
import type { Alerts } from '../alerts.ts'
import type { Bitcoin } from '../bitcoin/interface.ts'
import type { Broadcaster } from '../broadcaster/interface.ts'
import type { Registry } from '../ethereum/interface.ts'
import type { Health } from '../health.ts'
import type { Caller } from '../host/interface.ts'
import type { Store } from '../store/store.ts'

/** The parts of the daemon that the API shows. */
export interface Sources {
  config: { network: Network }
  registryId: RegistryId
  store: Store
  health: Health
  alerts: Alerts
  registry: Registry
  bitcoin: Pick<Bitcoin, 'tip' | 'trail'>
  broadcaster: Pick<Broadcaster, 'jobs' | 'feeCoins'>
  synced(): boolean
  /** The node's Ethereum address, if it has keys. */
  address?: Address
  plugins: {
    names: string[]
    methods: { spec: MethodSpec; handle(params: unknown, caller: Caller): Promise<unknown> }[]
    duties(): { plugin: string; depositId: DepositId; name: string; deadline?: Height }[]
  }
  /** Begins a clean stop of the whole daemon. */
  shutdown(): void
}
