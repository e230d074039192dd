import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Network } from '../../protocol/units.ts'
import { type Loop, startLoop } from '../loop.ts'
import type { Backend, Backends } from './backends.ts'
import type { Failover } from './failover.ts'
import { askNode, type NodeInfo, unfitness } from './node-info.ts'
import type { Reports } from './reports.ts'
import { connectionFindings, type SetupFinding, setupFindings } from './requirements.ts'

/** However slow the poll, a switch must not be much later than it is due. */
const longestPollMs = 10_000
/** A bitcoind may restart with other settings between two polls. */
const recheckMs = 300_000

interface Parts {
  backends: Backends
  failover: Failover
  reports: Reports
  network: Network
  pollMs: number
  patienceMs: number
}

/** Watches one bitcoind, followed or not: whether it answers, hears the network, and has all that a dispute needs. */
export function monitorBackend(parts: Parts, backend: Backend): Pick<Loop, 'stop'> {
  const { backends, failover, reports, network, patienceMs } = parts
  const pollMs = Math.min(parts.pollMs, longestPollMs)
  const standby = `${backend.name}.standby`
  const isFollowed = (): boolean => backend === backends.followed
  let info: NodeInfo | undefined
  let hasAnswered = false
  let recheckAt = 0
  let setupNames: string[] = []

  function report(findings: SetupFinding[], isUrgent: boolean): void {
    for (const { name, problem, mend, unchecked } of findings) {
      // Under a strict relay policy most transactions still pass, and the broadcaster warns of any that does not.
      const severity = isFollowed() && !name.endsWith('.relay') ? 'critical' : 'warning'
      const atOnce = isUrgent && !unchecked
      if (problem === undefined) reports.well(name)
      else reports.ill(name, mend ? `${problem}: ${mend}` : problem, { severity, atOnce })
    }
  }

  /** The check `bitcoin` speaks for the one that is followed. */
  function reportStandby(problem?: string): void {
    if (backends.all.length > 1)
      report([{ name: standby, problem: isFollowed() ? undefined : problem }], !hasAnswered)
  }

  const status = startLoop({
    pollMs,
    async run() {
      const answer = await askNode(backend.rpc)
      const unfit = unfitness(answer, network)
      if (unfit) throw new Refusal('unavailable', `${unfit.problem}: ${unfit.mend}`)
      info = answer
      backend.isDown = false
      hasAnswered = true
      const isAbreast = failover.hear(backend, info)
      reportStandby(
        isAbreast ? undefined : 'bitcoind has less work than this node has seen, so it cannot take over',
      )
      report(connectionFindings(backend.name, info, network), false)
      if (Date.now() >= recheckAt) setup.wake()
    },
    onError(error) {
      info = undefined
      backend.isDown = true
      recheckAt = 0
      failover.lose(backend)
      reportStandby(messageOf(error))
    },
  })

  // Apart, so that a method that hangs delays no switch.
  const setup = startLoop({
    pollMs,
    async run(signal) {
      if (!info || Date.now() < recheckAt) return
      recheckAt = Date.now() + recheckMs
      const findings = await setupFindings(backend, info, network)
      // What fails in an outage says nothing of the settings.
      const isUp = await askNode(backend.rpc).then(Boolean, () => false)
      if (!isUp) recheckAt = 0
      if (!isUp || signal.aborted) return
      const names = findings.map(({ name }) => name)
      for (const name of setupNames) if (!names.includes(name)) reports.well(name)
      setupNames = names
      report(findings, true)
      if (findings.some(({ problem }) => problem))
        recheckAt = Math.min(recheckAt, Date.now() + patienceMs / 4)
    },
    onError: (error) => report([{ name: `${backend.name}.methods`, problem: messageOf(error) }], true),
  })

  return { stop: async () => void (await Promise.all([status.stop(), setup.stop()])) }
}
