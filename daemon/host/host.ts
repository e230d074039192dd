import { setTimeout as sleep } from 'node:timers/promises'
import type { MethodSpec } from '../../protocol/api/method.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { DepositId, Height } from '../../protocol/units.ts'
import { isOnTheClock } from '../deposits.ts'
import type { Event } from '../events.ts'
import { startLoop } from '../loop.ts'
import type { Agenda } from './agenda.ts'
import { contextFactory, type Services } from './context.ts'
import type { Caller, PluginMethod } from './interface.ts'
import { type LoadedPlugin, Runner } from './runner.ts'
import { ownId } from './scope.ts'
import { startWatchdog } from './watchdog.ts'

/** The running plugins. */
export interface Host {
  names: string[]
  methods: { spec: MethodSpec; handle(params: unknown, caller: Caller): Promise<unknown> }[]
  duties(): { plugin: string; depositId: DepositId; name: string; deadline?: Height }[]
  stop(): Promise<void>
}

/** How long one call of a plugin's hook may take. */
const defaultTimeoutMs = 60_000

/** Not every change of the view has an event, such as bitcoind ending its own sync. */
const syncCheckMs = 50

/** A burst of blocks leaves the view half-synced for a moment. For this long, a call waits rather than be refused. */
const catchUpMs = 5_000

function apply(agenda: Agenda, event: Event): void {
  switch (event.name) {
    case 'deposit.moved':
      agenda.wake(event.data.depositId, isOnTheClock(event.data.position))
      break
    case 'deposit.status':
      agenda.wake(event.data.depositId)
      break
    case 'bitcoin.block':
      agenda.reach(event.data.height)
      agenda.poll()
      break
    case 'bitcoin.reorg':
      agenda.reach(event.data.height)
      agenda.review()
      break
    case 'ethereum.finalized':
      agenda.poll()
      break
  }
}

/** Starts the plugins, each on its own, and feeds them events and duties. */
export function startHost(plugins: LoadedPlugin[], services: Services, timeoutMs = defaultTimeoutMs): Host {
  const { store, deposits, alerts, health, settings } = services
  const makeContext = contextFactory(services)
  const runners = plugins.map((loaded) => new Runner(loaded, services, makeContext, timeoutMs))
  const agendas = runners.filter(({ plugin }) => plugin.duty).map(({ agenda }) => agenda)
  let wasSynced = false
  let syncedAt = Number.NEGATIVE_INFINITY

  function work(): void {
    const synced = deposits.synced()
    if (synced && !wasSynced) {
      for (const agenda of agendas) agenda.reach(services.bitcoin.tip().height)
      for (const runner of runners) runner.resume()
    }
    wasSynced = synced
    if (synced) syncedAt = performance.now()
    for (const agenda of agendas) agenda.work()
  }

  const unsubscribe = store.subscribe((events) => {
    for (const agenda of agendas) for (const event of events) apply(agenda, event)
    for (const runner of runners) runner.notify()
    work()
  })
  const syncCheck = setInterval(work, syncCheckMs)

  /** What changed before this start is known from state, not from events. */
  async function wakeUnsettled(): Promise<void> {
    const alerted = alerts.list().flatMap(({ depositId }) => (depositId ? [depositId] : []))
    for (const { id, position } of await deposits.unsettled()) {
      for (const agenda of agendas) agenda.wake(id, isOnTheClock(position))
    }
    for (const id of alerted) for (const agenda of agendas) agenda.wake(id)
  }

  let caughtUp = agendas.length === 0
  const poll = startLoop({
    pollMs: settings.pollMs,
    async run() {
      if (!caughtUp) await wakeUnsettled()
      caughtUp = true
      health.report('plugins')
      for (const agenda of agendas) agenda.poll()
      work()
    },
    onError: (error) => health.report('plugins', `cannot list the unsettled deposits: ${messageOf(error)}`),
  })

  const watchdog = startWatchdog({
    plugins: () => runners.map((runner) => runner.watched()),
    synced: deposits.synced,
    height: () => services.bitcoin.tip().height,
    jobProblem: (plugin, depositId) =>
      services.broadcaster.jobs().find(({ id, problem }) => problem && ownId(plugin, id)?.includes(depositId))
        ?.problem,
    health,
    alerts,
    pollMs: settings.pollMs,
  })

  async function call(
    runner: Runner,
    method: PluginMethod<unknown>,
    params: unknown,
    caller: Caller,
  ): Promise<unknown> {
    while (!deposits.synced() && performance.now() < syncedAt + catchUpMs) await sleep(syncCheckMs)
    try {
      return await method.handle(runner.state, params, caller)
    } catch (cause) {
      // The cause would name this node's files and upstreams. Its operator has it in the health.
      if (caller.scope === 'public' && cause instanceof Refusal && cause.kind === 'unavailable')
        throw new Refusal(
          'unavailable',
          'the node is syncing, or something that it needs is down: try again later',
          { cause },
        )
      throw cause
    }
  }

  return {
    names: runners.map(({ plugin }) => plugin.name),
    methods: runners.flatMap((runner) =>
      (runner.plugin.methods ?? []).map((method) => ({
        spec: method.spec,
        handle: (params, caller) => call(runner, method, params, caller),
      })),
    ),
    duties: () =>
      runners.flatMap(({ plugin, agenda }) =>
        [...agenda.duties].map(([depositId, { name, deadline }]) => ({
          plugin: plugin.name,
          depositId,
          name,
          deadline,
        })),
      ),
    async stop() {
      unsubscribe()
      clearInterval(syncCheck)
      await Promise.all([poll, watchdog, ...runners].map((part) => part.stop()))
    },
  }
}
