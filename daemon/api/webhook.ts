import { createHmac } from 'node:crypto'
import { request as httpRequest } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import { type AlertsConfig, severities } from '../../config/alerts.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Alert } from '../alert.ts'
import { startLoop } from '../loop.ts'
import { valuesOf, type Write } from '../store/store.ts'
import { CursorLostError, cursorOf, eventsAfter } from './event-log.ts'
import type { Sources } from './sources.ts'

const timeoutMs = 10_000
const maxRetryMs = 300_000
const pollMs = 30_000
/** How far the saved place may trail, in events that are no alerts. Saving costs a write to disk. */
const maxUnsaved = 1000

/** Resolves with why the post failed, if it did. The reason never holds the URL, which is a secret. */
function post(
  url: string,
  headers: Record<string, string>,
  body: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const target = new URL(url)
  const send = target.protocol === 'https:' ? httpsRequest : httpRequest
  const request = send(target, { method: 'POST', headers, signal, agent: false })
  return new Promise<string | undefined>((resolve) => {
    setTimeout(resolve, timeoutMs, `gave no answer within ${timeoutMs / 1000} s`).unref()
    request.on('error', (error: NodeJS.ErrnoException) =>
      resolve(`is unreachable (${error.code ?? 'no connection'})`),
    )
    request.on('response', ({ statusCode = 0 }) =>
      resolve(statusCode >= 200 && statusCode < 300 ? undefined : `answered HTTP ${statusCode}`),
    )
    request.end(body)
  }).finally(() => request.destroy())
}

/** A line for chat services, which would read `<` as the start of a link or a mention. */
function summaryOf(event: string, { severity, message }: Alert): string {
  const text = `bsad ${event === 'raised' ? severity : 'cleared'}: ${message}`
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;')
}

/** Posts alerts from the event log, in order and at least once, each until it is taken. */
export function startWebhook(
  config: AlertsConfig & { webhook_url: string },
  sources: Sources,
): { stop(): Promise<void> } {
  const { store, alerts, health, registryId, plugins } = sources
  const place = store.table<number>('webhook.place')
  /** The alerts that the receiver believes to stand. */
  const posted = store.table<Alert>('webhook.posted')
  const node = { network: sources.config.network, ...registryId, plugins: plugins.names }
  let at: number | undefined
  let saved = 0

  async function deliver(
    id: string,
    event: 'raised' | 'cleared',
    alert: Alert,
    signal: AbortSignal,
  ): Promise<void> {
    const body = JSON.stringify({ version: 1, id, event, alert, node, text: summaryOf(event, alert) })
    const mac =
      config.webhook_secret && createHmac('sha256', config.webhook_secret).update(body).digest('hex')
    const headers = { 'content-type': 'application/json', ...(mac && { 'bsad-signature': `sha256=${mac}` }) }
    for (let waitMs = config.retry_seconds * 1000; ; waitMs = Math.min(2 * waitMs, maxRetryMs)) {
      const problem = await post(config.webhook_url, headers, body, signal)
      if (problem) signal.throwIfAborted()
      health.report('webhook', problem && `the webhook ${problem}, so alerts are waiting`)
      if (!problem) return
      await sleep(waitMs, undefined, { signal })
    }
  }

  /** Tells the receiver that `key` now stands as `alert`, or no longer stands, unless it knows. */
  async function tell(
    id: string,
    key: string,
    alert: Alert | undefined,
    signal: AbortSignal,
  ): Promise<Write[]> {
    const slot = Buffer.from(key).toString('hex')
    const known = await posted.get(slot)
    if (alert && severities.indexOf(alert.severity) >= severities.indexOf(config.min_severity)) {
      if (JSON.stringify(known) === JSON.stringify(alert)) return []
      await deliver(id, 'raised', alert, signal)
      return [posted.put(slot, alert)]
    }
    if (!known) return []
    await deliver(id, 'cleared', known, signal)
    return [posted.del(slot)]
  }

  async function advance(number: number, writes: Write[]): Promise<void> {
    if (writes.length > 0 || number - saved > maxUnsaved) {
      await store.commit([...writes, place.put('at', number)])
      saved = number
    }
    at = number
  }

  /** With no place in the log, at first or after a very long outage, the receiver is brought up to the present. */
  async function catchUp(signal: AbortSignal): Promise<void> {
    const number = store.lastEvent()
    const standing = new Map(alerts.list().map((alert) => [alert.key, alert]))
    for (const key of new Set([...(await valuesOf(posted)).map((alert) => alert.key), ...standing.keys()])) {
      await store.commit(await tell(`${cursorOf(store, number)}:${key}`, key, standing.get(key), signal))
    }
    await advance(number, [place.put('at', number)])
  }

  async function run(signal: AbortSignal): Promise<void> {
    at ??= await place.get('at')
    if (at === undefined) await catchUp(signal)
    while (at !== undefined && at < store.lastEvent() && !signal.aborted) {
      try {
        for (const { number, name, data } of await eventsAfter(store, at, 200)) {
          const id = cursorOf(store, number)
          if (name === 'alert.raised') await advance(number, await tell(id, data.key, data, signal))
          else if (name === 'alert.cleared')
            await advance(number, await tell(id, data.key, undefined, signal))
          else await advance(number, [])
        }
      } catch (error) {
        if (!(error instanceof CursorLostError)) throw error
        await catchUp(signal)
      }
    }
    health.report('webhook')
  }

  const loop = startLoop({ pollMs, run, onError: (error) => health.report('webhook', messageOf(error)) })
  const unsubscribe = store.subscribe((events) => {
    if (events.some(({ name }) => name.startsWith('alert.'))) loop.wake()
  })
  return {
    async stop() {
      unsubscribe()
      await loop.stop()
    },
  }
}
