import { pino } from 'pino'
import { Registry } from 'prom-client'
import { openAlerts } from '../../daemon/alerts.ts'
import { joinDeposits } from '../../daemon/deposits.ts'
import { createHealth } from '../../daemon/health.ts'
import { startHost } from '../../daemon/host/host.ts'
import { openStore } from '../../daemon/store/store.ts'
import { scratch } from './scratch.ts'

/** A host on a real store, over indexes that the test fills by hand. */
export async function hostOf(plugins, { deposits = {}, synced = true, jobs = [] } = {}) {
  const logger = pino({ level: 'silent' })
  const store = await openStore(scratch(), 'test')
  const tip = { height: 100, hash: '', synced }
  const column = (field) =>
    async function* () {
      for (const [id, row] of Object.entries(deposits)) yield [id, row[field]]
    }
  const registry = {
    view: () => ({ finalized: {}, consistent: true, fresh: true }),
    record: async (id) => ({ id, status: deposits[id]?.[0] }),
    statuses: column(0),
  }
  const bitcoin = {
    tip: () => tip,
    trail: async (id) => ({ position: deposits[id]?.[1] }),
    positions: column(1),
  }
  const services = {
    settings: { directory: scratch(), pollMs: 20 },
    logger,
    store,
    health: createHealth(logger),
    alerts: await openAlerts(store, logger),
    deposits: joinDeposits(registry, bitcoin),
    registry,
    bitcoin,
    metrics: new Registry(),
    broadcaster: { jobs: () => jobs },
  }
  const host = startHost(
    plugins.map((plugin) => ({ plugin: { start: (context) => context, ...plugin }, config: {} })),
    services,
    300,
  )
  running.push(() => host.stop().then(store.close))
  return {
    ...services,
    host,
    tip,
    problem: (name) => services.health.checks().find((check) => check.name === name)?.problem,
    moved: (...ids) =>
      store.commit(
        [],
        ids.map((depositId) => ({
          name: 'deposit.moved',
          data: { depositId, position: deposits[depositId]?.[1] },
        })),
      ),
    block(height) {
      tip.height = height
      return store.commit([], [{ name: 'bitcoin.block', data: { height } }])
    },
  }
}

const running = []

/** Stops every host that was started. */
export const stopHosts = () => Promise.all(running.splice(0).map((stop) => stop()))
