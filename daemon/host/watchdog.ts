/** Raises alerts for work that is owed and stuck. It has its own timer and awaits no plugin, so whatever hangs, it runs. */
import type { DepositId, Height } from '../../protocol/units.ts'
import type { Alert } from '../alert.ts'
import type { Alerts } from '../alerts.ts'
import type { Health } from '../health.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Duty } from './interface.ts'

/** What the watchdog sees of one plugin. */
export interface Watched {
  name: string
  /** Why its start or a loop of its own fails or hangs, by name. */
  faults: ReadonlyMap<string, string>
  duties: ReadonlyMap<DepositId, Duty>
  /** The deposits whose last look failed, and why. */
  failures: ReadonlyMap<DepositId, string>
}

/** What the watchdog works with. */
export interface WatchdogOptions {
  plugins(): Watched[]
  synced(): boolean
  height(): Height
  /** What the broadcaster last said of a plugin's transaction for a deposit. */
  jobProblem(plugin: string, id: DepositId): string | undefined
  health: Health
  alerts: Alerts
  pollMs: number
}

type Finding = Pick<Alert, 'severity' | 'message'>

const prefix = 'watchdog/'
/** A fault is given this many polls to pass, and at most five minutes. */
const patiencePolls = 24
const longestPatienceMs = 300_000
/** Blocks can come in a burst, so even a duty that is late by them is given a few polls. */
const burstPolls = 4
/** A loop may be waiting for a scan of the UTXO set, which takes minutes on mainnet. It then gets this many times as long. */
const scanFactor = 5
/** Each new wording is a post to the webhook, so a catch-up's figures are renewed only this often: hourly by default. */
const figuresPolls = 720

const withoutFigures = (message: string): string => message.replace(/\d+/g, '')

/** Names a duty in an alert. A restart forgets when a duty arose, and learns from these words that it was late. */
function describe(id: DepositId, duty: Duty | undefined, isLate: boolean): string {
  const due =
    duty?.deadline === undefined ? '' : `, ${isLate ? 'late and ' : ''}due by block ${duty.deadline}`
  return `${duty?.name ?? 'the one'} for the deposit ${id}${due}: `
}

/** When each condition began. One that a round does not mention has ended. */
class Onsets {
  #known = new Map<string, { at: number; height: Height }>()
  #seen = new Map<string, { at: number; height: Height }>()

  of(key: string, height: Height): { ms: number; height: Height } {
    const onset = this.#known.get(key) ?? { at: performance.now(), height }
    this.#seen.set(key, onset)
    return { ms: performance.now() - onset.at, height: onset.height }
  }

  endRound(): void {
    this.#known = this.#seen
    this.#seen = new Map()
  }
}

/** Starts the watchdog. */
export function startWatchdog(options: WatchdogOptions): Loop {
  const { alerts, health, pollMs } = options
  const patienceMs = Math.min(patiencePolls * pollMs, longestPatienceMs)
  const onsets = new Onsets()

  /** The messages of the alerts from before a restart. Each stands for as long as its cause, with no new wait. */
  const inherited = new Map(alerts.list().map(({ key, message }) => [key, message]))
  const stands = (key: string): boolean => alerts.list().some((alert) => alert.key === prefix + key)
  let syncedAt: number | undefined
  let unsynced: { message: string; at: number } | undefined
  const lasts = (condition: string, factor = 1): boolean =>
    onsets.of(condition, options.height()).ms >= factor * patienceMs

  /** Whether half of the blocks that a duty had when it arose are gone. */
  function isLate(key: string, name: string, deadline: Height): boolean {
    const height = options.height()
    const { height: since } = onsets.of(`${key} ${name} ${deadline}`, height)
    const halfGone = height >= deadline || (height > since && height - since >= deadline - height)
    return halfGone && onsets.of(`${key} late`, height).ms >= burstPolls * pollMs
  }

  /** One alert for all of a plugin's duties, since a mass exit would otherwise bury the reader. */
  function stuckDuties({ name: plugin, duties, failures }: Watched): Finding | undefined {
    const stuck: { id: DepositId; duty?: Duty; problem?: string; late: boolean }[] = []
    const before = inherited.get(`${prefix}${plugin}/duties`)
    for (const id of new Set([...duties.keys(), ...failures.keys()])) {
      const duty = duties.get(id)
      const key = `${plugin} ${id}`
      const problem = failures.get(id) ?? duty?.problem
      const isTroubled = problem !== undefined && (lasts(key) || before !== undefined)
      const late =
        duty?.deadline !== undefined &&
        (isLate(key, duty.name, duty.deadline) || !!before?.includes(describe(id, duty, true)))
      if (late || isTroubled) stuck.push({ id, duty, problem, late })
    }
    const deadlineOf = (duty?: Duty): Height => duty?.deadline ?? Number.MAX_SAFE_INTEGER
    const [first] = stuck.sort((a, b) => deadlineOf(a.duty) - deadlineOf(b.duty))
    if (!first) return undefined
    const { id, duty, problem, late } = first
    const cause = problem ?? options.jobProblem(plugin, id) ?? 'no block has met it yet'
    const count = stuck.length === 1 ? 'a duty is' : `${stuck.length} duties are`
    return {
      // A look that failed may hide a deadline.
      severity:
        duty?.deadline !== undefined || stuck.some(({ id }) => failures.has(id)) ? 'critical' : 'warning',
      message: `${count} not progressing: ${describe(id, duty, late)}${cause}`,
    }
  }

  function whyUnsynced(): string {
    const problems = health.checks().flatMap(({ name, problem }) => (problem ? `${name}: ${problem}` : []))
    const message = `no role acts, and no deadline is guarded, until both chains are read. ${problems.join('; ')}`
    const at = performance.now()
    if (
      !unsynced ||
      withoutFigures(unsynced.message) !== withoutFigures(message) ||
      at - unsynced.at >= figuresPolls * pollMs
    )
      unsynced = { message, at }
    return unsynced.message
  }

  /** Duties and loops run only on a whole view, so just after a restart their silence proves nothing. */
  function isUntried(key: string): boolean {
    if (!inherited.has(key) || key === `${prefix}sync` || key.endsWith('/start')) return false
    return syncedAt === undefined || performance.now() - syncedAt < patienceMs
  }

  function* findings(): Generator<[key: string, Finding]> {
    const plugins = options.plugins()
    if (plugins.length > 0 && !options.synced() && (lasts('sync') || stands('sync')))
      yield ['sync', { severity: 'critical', message: whyUnsynced() }]
    else unsynced = undefined
    const isScanning = health.checks().some(({ name, ok }) => name === 'bitcoin.scripts' && !ok)
    for (const plugin of plugins) {
      for (const [task, fault] of plugin.faults) {
        const key = `${plugin.name}/${task}`
        const severity = task === 'start' ? 'critical' : 'warning'
        if (lasts(key, isScanning && task !== 'start' ? scanFactor : 1) || stands(key))
          yield [key, { severity, message: `${key} is not progressing: ${fault}` }]
      }
      const duties = stuckDuties(plugin)
      if (duties) yield [`${plugin.name}/duties`, duties]
    }
  }

  return startLoop({
    pollMs,
    async run() {
      const found = new Map([...findings()].map(([key, finding]) => [prefix + key, finding]))
      onsets.endRound()
      if (options.synced()) syncedAt ??= performance.now()
      for (const { key } of alerts.list()) {
        if (!key.startsWith(prefix) || found.has(key) || isUntried(key)) continue
        inherited.delete(key)
        await alerts.clear(key)
      }
      for (const [key, finding] of found) await alerts.raise({ key, ...finding })
    },
    // Only the store can fail here, and that stops the daemon.
    onError() {},
  })
}
