import type { Logger } from 'pino'
import type { Alert } from './alert.ts'
import type { Store, Table } from './store/store.ts'

/** The standing alerts. */
export interface Alerts {
  /** Does nothing if the same alert already stands. */
  raise(alert: Omit<Alert, 'since'>): Promise<void>
  /** Does nothing if no such alert stands. */
  clear(key: string): Promise<void>
  list(): Alert[]
}

const logLevels = { info: 'info', warning: 'warn', critical: 'error' } as const

/** Loads the alerts that stood when the daemon last ran. */
export async function openAlerts(store: Store, logger: Logger): Promise<Alerts> {
  const table: Table<Alert> = store.table('alerts')
  const standing = new Map<string, Alert>()
  for await (const [key, alert] of table.entries()) standing.set(key, alert)

  return {
    async raise(raised) {
      const old = standing.get(raised.key)
      if (old?.message === raised.message && old.severity === raised.severity) return
      const alert = { ...raised, since: old?.since ?? Math.floor(Date.now() / 1000) }
      standing.set(alert.key, alert)
      logger[logLevels[alert.severity]]({ alert: alert.key }, alert.message)
      await store.commit([table.put(alert.key, alert)], [{ name: 'alert.raised', data: alert }])
    },
    async clear(key) {
      if (!standing.delete(key)) return
      await store.commit([table.del(key)], [{ name: 'alert.cleared', data: { key } }])
    },
    list: () => [...standing.values()],
  }
}
