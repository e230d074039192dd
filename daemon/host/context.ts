import 'reflect-metadata'
import { join } from 'node:path'
import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import { container, type DependencyContainer } from 'tsyringe'
import { createClient } from '../../rpc/client.ts'
import type { Alerts } from '../alerts.ts'
import type { Bitcoin } from '../bitcoin/interface.ts'
import type { Broadcaster } from '../broadcaster/interface.ts'
import type { Deposits } from '../deposits.ts'
import type { Ethereum, Registry, Sender } from '../ethereum/interface.ts'
import type { Health } from '../health.ts'
import type { Signer } from '../keys/interface.ts'
import type { Store } from '../store/store.ts'
import type { PluginContext, Settings } from './interface.ts'
import { qualified, scopeAlerts, scopeBroadcaster, scopeGauge, scopeSender, scopeStore } from './scope.ts'

/** What the daemon lends to its plugins. `settings.directory` is the folder that holds each plugin's own. */
export interface Services {
  settings: Settings
  logger: Logger
  store: Store
  health: Health
  alerts: Alerts
  metrics: Metrics
  deposits: Deposits
  bitcoin: Bitcoin
  registry: Registry
  ethereum: Ethereum
  signer: Signer | undefined
  broadcaster: Broadcaster
  sender: Sender
}

/** The members of a context that its runner supplies. */
type Own = Pick<PluginContext, 'config' | 'signal' | 'reconsider' | 'loop'>

/** The members that are the same for every plugin. */
type Shared = Pick<
  PluginContext,
  'deposit' | 'synced' | 'bitcoin' | 'registry' | 'ethereum' | 'signer' | 'peer'
>

function registerAll(target: DependencyContainer, members: object): void {
  // A factory, because tsyringe takes an undefined value for a missing provider.
  for (const [name, member] of Object.entries(members)) target.register(name, { useFactory: () => member })
}

/** Makes plugins' contexts. The shared members sit in one container, and each plugin's own in a child of it. */
export function contextFactory(services: Services): (name: string, own: Own) => PluginContext {
  const { deposits, bitcoin, registry, ethereum, signer, settings } = services
  const shared: Shared = {
    deposit: deposits.get,
    synced: deposits.synced,
    bitcoin,
    registry,
    ethereum,
    signer,
    peer: (url, token) => createClient({ url, token }),
  }
  const root = container.createChildContainer()
  registerAll(root, shared)

  return (name, own) => {
    const child = root.createChildContainer()
    const scoped: Omit<PluginContext, keyof Shared> = {
      ...own,
      container: child,
      settings: { ...settings, directory: join(settings.directory, name) },
      logger: services.logger.child({ plugin: name }),
      store: scopeStore(name, services.store),
      alerts: scopeAlerts(name, services.alerts),
      broadcaster: scopeBroadcaster(name, services.broadcaster),
      sender: scopeSender(name, services.sender),
      gauge: scopeGauge(name, services.metrics),
      health: (check, problem) => services.health.report(qualified(name, check), problem),
    }
    registerAll(child, scoped)
    const names = [...Object.keys(shared), ...Object.keys(scoped)]
    return Object.fromEntries(
      names.map((member) => [member, child.resolve(member)]),
    ) as unknown as PluginContext
  }
}
