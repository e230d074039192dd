import type { Logger } from 'pino'
import type { Registry as Metrics } from 'prom-client'
import type { AlertsConfig } from '../../config/alerts.ts'
import type { RpcConfig } from '../../config/rpc.ts'
import { version } from '../../protocol/version.ts'
import type { Method, Observer } from '../../rpc/dispatcher.ts'
import type { Route } from '../../rpc/http.ts'
import { type Server, startServer } from '../../rpc/server.ts'
import { statusPageRoutes } from '../../rpc/status-page.ts'
import { Turns } from '../../rpc/turns.ts'
import { loadTls, loadTokens } from './credentials.ts'
import { DepositCounts } from './deposit-counts.ts'
import { registerMetrics } from './metrics.ts'
import { healthOf, nodeMethods } from './node.ts'
import { registryMethods } from './registry.ts'
import type { Sources } from './sources.ts'
import { eventMethods } from './subscriptions.ts'
import { startWebhook } from './webhook.ts'

/** What {@link startApi} is given. */
type ApiOptions = Sources & {
  config: { data_dir: string; rpc: RpcConfig; alerts: AlertsConfig }
  logger: Logger
  metrics: Metrics
}

function routesOf(options: ApiOptions): Map<string, Route> {
  const { metrics } = options
  const probe = (passes: (ready: boolean) => boolean): Route => ({
    // A supervisor's probe has no token. What is wrong is for `node.health` to say.
    scope: 'open',
    get() {
      const { ok, ready } = healthOf(options)
      return {
        status: passes(ready) ? 200 : 503,
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ ok, ready }),
      }
    },
  })
  return new Map([
    ...statusPageRoutes(),
    // A restart mends no upstream, so being alive asks for nothing more than an answer.
    ['/healthz', probe(() => true)],
    ['/readyz', probe((ready) => ready)],
    [
      '/metrics',
      {
        scope: 'read',
        get: async () => ({
          headers: { 'content-type': metrics.contentType },
          body: await metrics.metrics(),
        }),
      },
    ],
  ])
}

/** Serves JSON-RPC, the metrics, the health routes and the status page, and posts alerts to the webhook. */
export async function startApi(options: ApiOptions): Promise<Server> {
  const { config, logger, store, plugins } = options
  const { rpc } = config
  const [tokens, tls] = await Promise.all([loadTokens(rpc, config.data_dir), loadTls(rpc)])
  const calls = registerMetrics(options.metrics, options)
  const observer: Observer = {
    answered: (method = '', code) => calls.inc({ method, code }),
    failed: (err, method) => logger.error({ err, method }, 'a request failed'),
  }
  const turns = new Turns()
  const depositCounts = new DepositCounts(options, turns)
  // A plugin is not shown the caller's token.
  const pluginMethods = plugins.methods.map(
    (method): Method => ({ spec: method.spec, handle: (params, caller) => method.handle(params, caller) }),
  )

  const server = await startServer({
    host: rpc.host,
    port: rpc.port,
    tls,
    access: {
      tokens,
      allowPublic: rpc.allow_public,
      hosts: rpc.allowed_hosts,
      origins: rpc.allowed_origins,
      proxies: rpc.trusted_proxies,
    },
    limits: {
      requestBytes: rpc.max_request_bytes,
      batch: rpc.max_batch,
      connections: rpc.max_connections,
      timeoutMs: rpc.timeout_seconds * 1000,
      publicCallsPerSecond: rpc.public_calls_per_second,
      tokenCallsPerSecond: rpc.token_calls_per_second,
    },
    methods: [
      ...nodeMethods(options),
      ...registryMethods(options, depositCounts, turns),
      ...eventMethods(store, turns, observer),
      ...pluginMethods,
    ],
    routes: routesOf(options),
    turns,
    observer,
    version,
  })
  const { webhook_url } = config.alerts
  const webhook =
    webhook_url === undefined ? undefined : startWebhook({ ...config.alerts, webhook_url }, options)
  logger.info({ url: server.url }, 'serving JSON-RPC')

  return {
    url: server.url,
    async stop() {
      await Promise.all([server.stop(), webhook?.stop()])
      await depositCounts.stop()
    },
  }
}
