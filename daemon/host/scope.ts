/** A plugin's own view of the shared services: its ids, keys and tables are kept apart from every other plugin's. */
import type { Registry as Metrics } from 'prom-client'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { Alerts } from '../alerts.ts'
import type { Broadcaster } from '../broadcaster/interface.ts'
import type { Sender } from '../ethereum/interface.ts'
import { gaugesIn } from '../gauge.ts'
import type { Store } from '../store/store.ts'
import type { PluginContext, PluginStore } from './interface.ts'

/** The id by which the rest of the daemon knows one of a plugin's. */
export const qualified = (plugin: string, id: string): string => `${plugin}/${id}`

/** A qualified id as its plugin knows it, or undefined if it is another's. */
export function ownId(plugin: string, id: string): string | undefined {
  return id.startsWith(`${plugin}/`) ? id.slice(plugin.length + 1) : undefined
}

/** The plugin's own tables. */
export function scopeStore(plugin: string, store: Store): PluginStore {
  const space = `plugin/${plugin}/`
  return {
    table(name) {
      if (!/^[\w-]+$/.test(name)) throw new InvalidInputError(`${JSON.stringify(name)} is not a table name`)
      return store.table(space + name)
    },
    async commit(writes) {
      if (writes.some(({ key }) => !key.startsWith(space)))
        throw new InvalidInputError(`${plugin} may write to its own tables only`)
      if (writes.length > 0) await store.commit(writes)
    },
  }
}

/** The plugin's own alerts. */
export function scopeAlerts(plugin: string, alerts: Alerts): Alerts {
  return {
    raise: (alert) => alerts.raise({ ...alert, key: qualified(plugin, alert.key) }),
    clear: (key) => alerts.clear(qualified(plugin, key)),
    list: () =>
      alerts.list().flatMap((alert) => {
        const key = ownId(plugin, alert.key)
        return key === undefined ? [] : [{ ...alert, key }]
      }),
  }
}

/** The plugin's own jobs. */
export function scopeBroadcaster(plugin: string, broadcaster: Broadcaster): Broadcaster {
  return {
    submit: (job) => broadcaster.submit({ ...job, id: qualified(plugin, job.id) }),
    cancel: (id) => broadcaster.cancel(qualified(plugin, id)),
    job(id) {
      const job = broadcaster.job(qualified(plugin, id))
      return job && { ...job, id }
    },
    jobs: () =>
      broadcaster.jobs().flatMap((job) => {
        const id = ownId(plugin, job.id)
        return id === undefined ? [] : [{ ...job, id }]
      }),
    expect: (owner, need) => broadcaster.expect(qualified(plugin, owner), need),
    feeCoins: () => broadcaster.feeCoins(),
  }
}

/** The plugin's own Ethereum calls. */
export function scopeSender(plugin: string, sender: Sender): Sender {
  return {
    send: (id, call) => sender.send(qualified(plugin, id), call),
    sending: (id) => sender.sending(qualified(plugin, id)),
  }
}

/** The plugin's own metrics. */
export function scopeGauge(plugin: string, metrics: Metrics): PluginContext['gauge'] {
  return (name, help, read) => {
    const metric = `bsad_${plugin}_${name}`.replace(/\W/g, '_')
    // A start that failed may have registered it.
    metrics.removeSingleMetric(metric)
    gaugesIn(metrics)(metric, help, [], () => {
      try {
        return Number(read())
      } catch {
        // One plugin's fault must not fail the whole scrape.
        return Number.NaN
      }
    })
  }
}
