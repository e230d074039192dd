import type { Logger } from 'pino'
import type { DependencyContainer } from 'tsyringe'
import type { z } from 'zod'
import type { MethodSpec, Scope } from '../../protocol/api/method.ts'
import type { Covenant } from '../../protocol/covenant/covenant.ts'
import type { Preset } from '../../protocol/covenant/presets.ts'
import type { DepositRecord, RegistryId } from '../../protocol/registry/records.ts'
import type { DepositId, Height, Hex, Network } from '../../protocol/units.ts'
import type { Alerts } from '../alerts.ts'
import type { Bitcoin, Trail } from '../bitcoin/interface.ts'
import type { Broadcaster } from '../broadcaster/interface.ts'
import type { Ethereum, EthereumView, Registry, Sender } from '../ethereum/interface.ts'
import type { EventData, EventName } from '../events.ts'
import type { Signer } from '../keys/interface.ts'
import type { Table, Write } from '../store/store.ts'

/** A deposit on both chains. */
export interface Deposit {
  record: DepositRecord
  trail: Trail
  /** Its instance, addresses and five transactions. Derived on first use. */
  readonly covenant: Covenant
}

/** The moment at which a duty is decided. */
export interface ChainView {
  height: Height
  ethereum: EthereumView
}

/** What a role owes a deposit now. */
export interface Duty {
  /** Shown to operators, such as `challenge`. */
  name: string
  /** The last block in which it can be met. The most urgent duties are looked at first. */
  deadline?: Height
  /** Look again at this height, even if the deposit has not changed. */
  wakeAt?: Height
  /** Look again at every Bitcoin block, every finalized update, and on a slow poll. */
  poll?: boolean
  /** Why it is not progressing. If that lasts, or the deadline nears, the daemon raises an alert with it. */
  problem?: string
}

/** A plugin's own part of the database. Like the rest, it may be lost: keep nothing here that money depends on. */
export interface PluginStore {
  table<Value>(name: string): Table<Value>
  commit(writes: Write[]): Promise<void>
}

/** Another bsad, over JSON-RPC. Its refusals are thrown as refusals; no answer is an `unavailable` one. */
export interface Peer {
  call<Spec extends MethodSpec>(
    spec: Spec,
    params: z.input<Spec['params']>,
  ): Promise<z.output<Spec['result']>>
}

/** The chains and the trust that this node is configured for. */
export interface Settings extends RegistryId {
  network: Network
  /** The limits that this node enforces on instances. */
  preset: Preset
  /** SHA-256 of the root certificate that Nitro documents must chain to. */
  nitroRoot: Hex
  /** The plugin's own folder, for files that must outlive the database. */
  directory: string
  /** How often slow polls run. */
  pollMs: number
}

/** What a plugin is given. */
export interface PluginContext<Config = unknown> {
  config: Config
  settings: Settings
  logger: Logger
  store: PluginStore
  /** The plugin's own child container, in which the members of this context are registered by name. */
  container: DependencyContainer
  /** Aborted when the daemon stops. */
  signal: AbortSignal
  /** Undefined for a deposit that is not in the finalized registry, or whose coin has not been looked for yet. */
  deposit(id: DepositId): Promise<Deposit | undefined>
  /** Whether both indexes are whole, so that a role may act on them. */
  synced(): boolean
  bitcoin: Bitcoin
  registry: Registry
  ethereum: Ethereum
  /** Undefined on a node with no keys. */
  signer: Signer | undefined
  /** Job ids, call ids and alert keys are the plugin's own: the host keeps them apart from other plugins'. */
  broadcaster: Broadcaster
  sender: Sender
  alerts: Alerts
  /** Reports a problem in the daemon's health, or with none that `name` is well. */
  health(name: string, problem?: string): void
  /** Serves the metric `bsad_PLUGIN_NAME`, which is read at each scrape. Give NaN for a value that is not known. */
  gauge(name: string, help: string, read: () => number): void
  /** Asks for `duty` to be called for this deposit. */
  reconsider(id: DepositId): void
  /** Runs a task once synced, on a slow poll and whenever woken, until the daemon stops. A failure shows in the health, and one that lasts in an alert. */
  loop(name: string, run: () => Promise<void>, pollMs?: number): { wake(): void }
  peer(url: string, token?: string): Peer
}

/** Who called a method. */
export interface Caller {
  scope: Scope
  /** The caller's IP address. */
  address: string
}

/** A method with its handler. */
export interface PluginMethod<State, Spec extends MethodSpec = MethodSpec> {
  spec: Spec
  handle(state: State, params: z.output<Spec['params']>, caller: Caller): Promise<z.input<Spec['result']>>
}

/** A plugin's manifest. `State` is whatever `start` makes; every other hook is handed it. */
export interface Plugin<Config = unknown, State = unknown> {
  apiVersion: 1
  /** Its table in the config is `[plugins.NAME]`. */
  name: string
  config: z.ZodType<Config>
  /** A config that enables it without keys is refused. */
  needsKeys?: boolean
  start(context: PluginContext<Config>): State | Promise<State>
  stop?(state: State): void | Promise<void>
  /** Called in order, one at a time, for events committed while the daemon runs. */
  events?: { [Name in EventName]?: (state: State, data: EventData[Name]) => void | Promise<void> }
  /**
   * Does what is owed to a deposit now and says what that is, or nothing. It must be safe to repeat.
   * It is called, only on a synced view, for every unsettled deposit at start, after each change
   * to a deposit, and when a duty asks. If it throws, it is called again on the next poll.
   */
  duty?(state: State, deposit: Deposit, view: ChainView): Promise<Duty | undefined>
  methods?: PluginMethod<State>[]
}
