/** A relay's parts without a daemon round them. */
import { relayConfig } from '../../plugins/ao-relay/config.ts'
import { EnclaveClient } from '../../plugins/ao-relay/enclave/client.ts'
import { Supervisor } from '../../plugins/ao-relay/enclave/supervisor.ts'
import { scheduleOf } from '../../protocol/light-client/chain.ts'
import { day } from './enclave.ts'
import { scratch } from './scratch.ts'

const running: AbortController[] = []

/** Closes the connections of every relay that was started. */
export function stopRelays() {
  for (const abort of running.splice(0)) abort.abort()
}

/** A relay for an enclave of a world, with three Ethereum sources. Given an earlier one's `directory`, it is that one restarted. */
export function relayOf(
  world,
  { socket },
  { directory = scratch(), table = {}, chain = world.ethereum.chain } = {},
) {
  const { region, account, credentials } = world.nitro.aws
  const abort = new AbortController()
  running.push(abort)
  const alerts = new Map()
  const asked: string[] = []
  const source = {
    ask(request) {
      asked.push(request.kind)
      return world.source.ask(request)
    },
  }
  const context: any = {
    config: relayConfig.parse({
      enclave_socket: socket,
      aws_region: region,
      aws_account: account,
      aws_access_key_id: credentials.accessKeyId,
      aws_secret_access_key: 'dummy-secret',
      ...table,
    }),
    settings: { ...world.trust, directory, nitroRoot: world.nitro.root, pollMs: 1000 },
    store: { table: () => ({ get: async () => undefined, put() {} }), commit: async () => {} },
    registry: {
      view: () => ({ finalized: { number: 1 }, fresh: true }),
      governance: () => ({ t3: 30 * day, oracles: [] }),
    },
    ethereum: { sources: () => [source, source, source], forks: () => scheduleOf(chain) },
    alerts: {
      raise: async (alert) => alerts.set(alert.key, alert),
      clear: async (key) => alerts.delete(key),
    },
    logger: { info() {} },
    health() {},
    signal: abort.signal,
  }
  const link = new EnclaveClient(context)
  const supervisor = new Supervisor(context, link)
  const approve = ({ pcr0, pcr1 }) => supervisor.approvals.approve({ pcr0, pcr1 })
  return { directory, link, supervisor, approve, alerts, asked, stop: () => abort.abort() }
}
