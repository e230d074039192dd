import type { z } from 'zod'
import { severities } from '../../config/alerts.ts'
import { pageByKey } from '../../protocol/api/page.ts'
import { sha256, toHex } from '../../protocol/bytes.ts'
import type { Height, UnixTime } from '../../protocol/units.ts'
import { version } from '../../protocol/version.ts'
import { type Method, serve } from '../../rpc/dispatcher.ts'
import { numberKey } from '../store/store.ts'
import * as methods from './methods.ts'
import type * as shapes from './shapes.ts'
import type { Sources } from './sources.ts'

/** The checks without which a chain is not followed. Any other, such as one endpoint of several, leaves the node ready. */
const vitalChecks = ['bitcoin', 'ethereum.finality', 'ethereum.registry']

const now = (): UnixTime => Math.floor(Date.now() / 1000)

/** How the node is doing. */
export function healthOf({ health, bitcoin, registry, synced }: Sources): z.input<typeof shapes.health> {
  const checks = health.checks()
  return {
    ok: checks.every(({ ok }) => ok),
    ready: synced() && checks.every(({ name, ok }) => ok || !vitalChecks.includes(name)),
    checks,
    bitcoin: bitcoin.tip(),
    ethereum: registry.view(),
  }
}

/** A plugin's key may be of any length, and a cursor may not. */
function shortKey(key: string): string {
  return key.length <= 256 ? key : toHex(sha256(Buffer.from(key)))
}

/** The methods that show the running node. */
export function nodeMethods(sources: Sources): Method[] {
  const { config, registryId, address, plugins, broadcaster, bitcoin, alerts } = sources
  const startedAt = now()

  function byDeadline<Item extends { deadline?: Height }>(
    all: Item[],
    idOf: (item: Item) => string,
    paging: { cursor?: string; limit: number },
  ) {
    const keyOf = (item: Item): string =>
      `${item.deadline === undefined ? 'none' : numberKey(item.deadline)}:${shortKey(idOf(item))}`
    const { items, next } = pageByKey(all, keyOf, paging)
    const { height } = bitcoin.tip()
    const blocksLeft = ({ deadline }: Item): number | undefined =>
      deadline === undefined ? undefined : deadline - height
    return {
      items: items.map((item) => ({ ...item, blocksLeft: blocksLeft(item) })),
      next,
      total: all.length,
    }
  }

  return [
    serve(methods.info, () => ({
      version,
      network: config.network,
      ...registryId,
      address,
      plugins: plugins.names,
      startedAt,
      time: now(),
    })),
    serve(methods.health, () => healthOf(sources)),
    serve(methods.stop, () => {
      setImmediate(() => sources.shutdown())
      return { stopping: true as const }
    }),
    serve(methods.duties, (paging) =>
      byDeadline(plugins.duties(), ({ plugin, depositId }) => `${plugin}:${depositId}`, paging),
    ),
    serve(methods.jobs, (paging) => byDeadline(broadcaster.jobs(), ({ id }) => id, paging)),
    serve(methods.feeCoins, () => broadcaster.feeCoins()),
    serve(methods.alerts, (paging) => {
      const all = alerts.list()
      const page = pageByKey(
        all,
        ({ severity, key }) => `${severities.length - severities.indexOf(severity)}:${shortKey(key)}`,
        paging,
      )
      return { ...page, total: all.length }
    }),
  ]
}
