import { setMaxListeners } from 'node:events'
import { mkdir } from 'node:fs/promises'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { DepositId } from '../../protocol/units.ts'
import type { Event } from '../events.ts'
import { type Loop, startLoop } from '../loop.ts'
import { Agenda } from './agenda.ts'
import type { contextFactory, Services } from './context.ts'
import type { Duty, Plugin, PluginContext } from './interface.ts'
import { ownId } from './scope.ts'
import { withTimeout } from './timeout.ts'
import type { Watched } from './watchdog.ts'

/** A plugin with its checked config. */
export interface LoadedPlugin {
  plugin: Plugin
  config: unknown
}

const stopTimeoutMs = 5_000

/** Runs one plugin. Whatever the plugin throws, and however long it hangs, stays in here and shows in the health. */
export class Runner {
  readonly plugin: Plugin
  readonly agenda: Agenda
  readonly #services: Services
  readonly #timeoutMs: number
  readonly #context: PluginContext
  readonly #abort = new AbortController()
  readonly #main: Loop
  /** The last error of its start and of each loop that fails. */
  readonly #faults = new Map([['start', 'it has not finished']])
  /** When each loop's run in progress began. */
  readonly #runningSince = new Map<string, number>()
  #loops: Loop[] = []
  #started?: { state: unknown }
  #lastEvent: number

  constructor(
    { plugin, config }: LoadedPlugin,
    services: Services,
    makeContext: ReturnType<typeof contextFactory>,
    timeoutMs: number,
  ) {
    this.plugin = plugin
    this.#services = services
    this.#timeoutMs = timeoutMs
    this.#lastEvent = services.store.lastEvent()
    setMaxListeners(0, this.#abort.signal)
    this.agenda = new Agenda({
      ready: () => this.#started !== undefined && services.deposits.synced(),
      consider: (id) => this.#consider(id),
      report: () => {
        const { failures } = this.agenda
        const [first] = failures.values()
        this.#report('duties', first === undefined ? undefined : `${failures.size} failing: ${first}`)
      },
    })
    this.#context = makeContext(plugin.name, {
      config,
      signal: this.#abort.signal,
      reconsider: (id) => {
        this.agenda.wake(id)
        this.agenda.work()
      },
      loop: (name, run, pollMs) => this.#startLoop(name, run, pollMs),
    })
    this.#context.health('start', 'starting')
    this.#main = startLoop({
      pollMs: services.settings.pollMs,
      run: () => this.#run(),
      onError: (error) => (this.#started ? this.#fail('events', error) : this.#stall('start', error)),
    })
  }

  /** What `start` made. Until it has, a refusal. */
  get state(): unknown {
    if (!this.#started)
      throw new Refusal(
        'unavailable',
        `the plugin ${this.plugin.name} has not started: see the node's health`,
      )
    return this.#started.state
  }

  /** What the watchdog is shown. */
  watched(): Watched {
    const hung = [...this.#runningSince]
      .filter(([, since]) => performance.now() - since > this.#timeoutMs)
      .map(([name]) => [name, `it has run for more than ${this.#timeoutMs / 1000} s`] as const)
    const { duties, failures } = this.agenda
    return { name: this.plugin.name, faults: new Map([...hung, ...this.#faults]), duties, failures }
  }

  /** Tells it that there are new events in the log. */
  notify(): void {
    if (this.#started) this.#main.wake()
  }

  /** Tells it that the view has become whole, so that loops which found it half-synced run now. */
  resume(): void {
    for (const loop of this.#loops) loop.wake()
  }

  async stop(): Promise<void> {
    this.#abort.abort()
    await Promise.all([this.#main, this.agenda, ...this.#loops].map((part) => part.stop()))
    const started = this.#started
    if (!started) return
    await withTimeout(() => this.plugin.stop?.(started.state), {
      what: 'stop',
      timeoutMs: stopTimeoutMs,
    }).catch((error) => this.#context.logger.warn({ err: error }, 'the plugin did not stop cleanly'))
  }

  #guard<Value>(
    what: string,
    hook: () => Value | Promise<Value>,
    timeoutMs = this.#timeoutMs,
  ): Promise<Value> {
    return withTimeout(hook, { what, timeoutMs, signal: this.#abort.signal })
  }

  #report(check: string, problem?: string): void {
    if (!this.#abort.signal.aborted) this.#context.health(check, problem)
  }

  #logIfBug(what: string, error: unknown): void {
    if (!(error instanceof Refusal)) this.#context.logger.error({ err: error }, `${what} failed`)
  }

  #fail(check: string, error: unknown): void {
    this.#logIfBug(check, error)
    this.#report(check, messageOf(error))
  }

  #stall(task: string, error: unknown): void {
    this.#faults.set(task, messageOf(error))
    this.#fail(task, error)
  }

  #recover(task: string): void {
    this.#faults.delete(task)
    this.#report(task)
  }

  async #run(): Promise<void> {
    if (!this.#started) await this.#start()
    const { store } = this.#services
    if (!this.plugin.events) return
    while (this.#lastEvent < store.lastEvent() && !this.#abort.signal.aborted) {
      for (const event of await store.eventsAfter(this.#lastEvent, 256)) {
        this.#lastEvent = event.number
        if (!this.#abort.signal.aborted) await this.#deliver(event)
      }
    }
  }

  async #start(): Promise<void> {
    // A failed start may have left loops behind.
    await Promise.all(this.#loops.splice(0).map((loop) => loop.stop()))
    await mkdir(this.#context.settings.directory, { recursive: true, mode: 0o700 })
    this.#started = { state: await this.#guard('start', () => this.plugin.start(this.#context)) }
    this.#recover('start')
    this.resume()
    this.agenda.work()
  }

  async #deliver(event: Event): Promise<void> {
    const handler = this.plugin.events?.[event.name] as
      | ((state: unknown, data: unknown) => unknown)
      | undefined
    if (!handler) return
    let data: unknown = event.data
    if (event.name === 'broadcast.settled') {
      const id = ownId(this.plugin.name, event.data.id)
      if (id === undefined) return
      data = { ...event.data, id }
    }
    try {
      await this.#guard(`the handler of ${event.name}`, () => handler(this.state, data))
      this.#report('events')
    } catch (error) {
      this.#fail('events', error)
    }
  }

  async #consider(id: DepositId): Promise<Duty | undefined> {
    const { deposits, bitcoin, registry } = this.#services
    // Read before the deposit, so that the view never claims more than the deposit shows.
    const view = { height: bitcoin.tip().height, ethereum: registry.view() }
    const deposit = await deposits.get(id)
    if (!deposit) return undefined
    return this.#guard(`the duty for ${id}`, () => this.plugin.duty?.(this.state, deposit, view)).catch(
      (error) => {
        this.#logIfBug(`the duty for ${id}`, error)
        throw error
      },
    )
  }

  #startLoop(
    name: string,
    run: () => Promise<void>,
    pollMs = this.#services.settings.pollMs,
  ): { wake(): void } {
    const loop = startLoop({
      pollMs,
      run: async () => {
        if (!this.#started || !this.#services.deposits.synced()) return
        this.#runningSince.set(name, performance.now())
        await this.#guard(name, run, this.#timeoutMs * 10).finally(() => this.#runningSince.delete(name))
        this.#recover(name)
      },
      onError: (error) => this.#stall(name, error),
    })
    this.#loops.push(loop)
    return { wake: loop.wake }
  }
}
