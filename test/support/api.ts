import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { Registry } from 'prom-client'
import { WebSocket } from 'ws'
import { alertsConfig } from '../../config/alerts.ts'
import { cookieFileOf, rpcConfig } from '../../config/rpc.ts'
import { openAlerts } from '../../daemon/alerts.ts'
import { startApi } from '../../daemon/api/api.ts'
import { applyEntries } from '../../daemon/ethereum/registry/apply.ts'
import { readRegistry } from '../../daemon/ethereum/registry/reader.ts'
import { openRegistryTables } from '../../daemon/ethereum/registry/tables.ts'
import { createHealth } from '../../daemon/health.ts'
import { createLogger } from '../../daemon/logger.ts'
import { openStore } from '../../daemon/store/store.ts'
import { waitFor } from '../../devnet/wait.ts'
import { syntheticJournal, targetAfter } from './journal.ts'
import { scratch } from './scratch.ts'

/** A token of each scope. */
export const tokens = Object.fromEntries(
  ['public', 'read', 'wallet', 'admin'].map((scope) => [scope, `${scope}-token-`.padEnd(40, 'x')]),
)

export const callOf = (method, params = undefined as any, id = 1 as any) => ({
  jsonrpc: '2.0',
  id,
  method,
  params,
})

/** One HTTP request, with headers exactly as given. */
export async function send(url, { method = 'POST', body = undefined as any, token = '', headers = {} }) {
  const sent = request(url, {
    method,
    agent: false,
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
  })
  sent.end(typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body))
  const [response] = await once(sent, 'response')
  sent.on('error', () => {})
  const text = Buffer.concat(await response.toArray()).toString()
  const json = text && response.headers['content-type'] === 'application/json' ? JSON.parse(text) : undefined
  return { status: response.statusCode, headers: response.headers, text, json }
}

/** A bare WebSocket that keeps what it is sent. */
export async function openSocket(url, options = {} as any) {
  const { token = tokens.read, protocols = [], ...rest } = options
  const socket = new WebSocket(url, protocols, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
    ...rest,
  })
  const messages: any[] = []
  socket.on('message', (bytes) => messages.push(JSON.parse(String(bytes))))
  const closed = new Promise((resolve) => socket.on('close', resolve))
  await once(socket, 'open')
  socket.on('error', () => {})
  let lastId = 0
  const events = () =>
    messages.filter(({ method }) => method === 'events.event').map(({ params }) => params.event)
  return {
    socket,
    messages,
    closed,
    call(method, params = {}) {
      const id = ++lastId
      socket.send(JSON.stringify(callOf(method, params, id)))
      return waitFor(method, () => messages.find((message) => message.id === id), { pollMs: 2 })
    },
    events: (count) => waitFor(`${count} events`, () => events().length >= count && events(), { pollMs: 2 }),
  }
}

/**
 * The API over a real store, registry index, alerts and health. The Bitcoin index, the broadcaster and
 * the plugins are `state`, which a test sets.
 */
export async function startApiNode({
  rpc = {},
  alerts: alertsTable = {},
  methods = [] as any[],
  directory = scratch(),
  port = 0,
  start = startApi,
} = {}) {
  const log: string[] = []
  const logger = createLogger('trace', { write: (line) => log.push(line) })
  const store = await openStore(join(directory, 'db'), 'test')
  const tables = await openRegistryTables(store)
  const registry = readRegistry(tables, Number.MAX_SAFE_INTEGER)
  const [health, alerts] = [createHealth(logger), await openAlerts(store, logger)]
  const state = {
    height: 200,
    synced: true,
    stops: 0,
    trails: new Map(),
    duties: [] as any[],
    jobs: [] as any[],
  }
  const named = Object.fromEntries(Object.entries(tokens).map(([scope, token]) => [scope, { scope, token }]))
  const server = await start({
    config: {
      network: 'regtest',
      data_dir: directory,
      rpc: { ...rpcConfig.parse({ tokens: named, ...rpc }), port },
      alerts: alertsConfig.parse(alertsTable),
    },
    ...{ logger, store, registry, health, alerts, metrics: new Registry() },
    registryId: { chainId: 31337, registry: `0x${'11'.repeat(20)}` },
    bitcoin: {
      tip: () => ({ height: state.height, hash: 'ab'.repeat(32), synced: state.synced }),
      trail: async (id) => state.trails.get(id),
    },
    broadcaster: { jobs: () => state.jobs, feeCoins: () => ({ free: 3, total: 90_000 }) },
    synced: () => state.synced,
    plugins: { names: ['test'], methods, duties: () => state.duties },
    shutdown: () => state.stops++,
  }).catch(async (error) => {
    await store.close()
    throw error
  })
  const { url } = server
  const journal = syntheticJournal()
  let block = 0
  let stopping: Promise<void> | undefined

  const post = (body, options = {}) => send(url, { body, token: tokens.admin, ...options })
  return {
    ...{ url, directory, log, store, registry, health, alerts, state, post, journal },
    port: Number(new URL(url).port),
    cookie: readFileSync(cookieFileOf(directory), 'utf8'),
    get: (path, options = {}) => send(url + path, { method: 'GET', ...options }),
    async call(method, params = {}) {
      const { json } = await post(callOf(method, params))
      if (json.error) throw Object.assign(new Error(json.error.message), json.error)
      return json.result
    },
    /** Finalizes a ceremony of each size, each for a new account, and gives every record. */
    async register(...sizes) {
      const entries = [
        ...(block ? [] : [journal.initialized()]),
        ...sizes.flatMap((size) => journal.ceremony(size)),
      ]
      await applyEntries(tables, entries, targetAfter(entries, ++block))
      return registry.records({ from: 0, limit: 10_000 })
    },
    /** Confirms a deposit's moves after its funding. */
    move(depositId, position, ...names) {
      const moves = ['funding', ...names].map((name, i) => ({
        name,
        txid: `${i}`.repeat(64),
        height: 190 + i,
      }))
      state.trails.set(depositId, { position, height: moves.at(-1)!.height, moves })
      return store.commit([], [{ name: 'deposit.moved', data: { depositId, position, undone: false } }])
    },
    /** Publishes a block event for each height. */
    blocks: (...heights) =>
      store.commit(
        [],
        heights.map((height) => ({ name: 'bitcoin.block', data: { height, hash: 'ab'.repeat(32) } })),
      ),
    stop() {
      stopping ??= server.stop().then(() => store.close())
      return stopping
    },
  }
}

/** Gives a way to start nodes that are stopped after each test. */
export function nodesForEachTest() {
  const nodes: any[] = []
  afterEach(() => Promise.all(nodes.splice(0).map((node) => node.stop())))
  return async (options = {}) => {
    const node = await startApiNode(options)
    nodes.push(node)
    return node
  }
}
