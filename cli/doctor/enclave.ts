import { randomBytes } from 'node:crypto'
import { connect } from 'node:net'
import { type Config, trustOf } from '../../config/schema.ts'
import type { Finding } from '../../daemon/health.ts'
import type { RelayConfig } from '../../plugins/ao-relay/config.ts'
import { verifyStatement } from '../../protocol/enclave/attested.ts'
import { callEnclave } from '../../protocol/enclave/call.ts'
import type { ResultOf } from '../../protocol/enclave/messages.ts'
import { messageOf } from '../../protocol/errors.ts'

const patienceMs = 20_000

function judge(status: ResultOf<'status'>, config: Config, relay: RelayConfig): Omit<Finding, 'name'> {
  try {
    const trust = { ...trustOf(config), pcr8: null }
    verifyStatement('status', status.attestation, trust)
  } catch (error) {
    return {
      problem: messageOf(error),
      mend: "run the TO's signed image for this registry, without --debug-mode",
    }
  }
  if (!status.finalized) {
    const mend = 'start bsad run, approve the image with bsad oracle approve, and accept a recent checkpoint'
    return { problem: 'has no checkpoint, so it can decide nothing', mend }
  }
  if (status.expiry === null || status.expiry < Date.now() / 1000)
    return {
      problem: `runs the version ${status.pcr0}, which is unlisted or expired`,
      mend: 'run a listed image',
    }
  if (!status.key)
    return { problem: 'holds no key', mend: 'start bsad run, and see its alerts for what KMS said' }
  if (relay.key && relay.key !== status.key)
    return { problem: `holds the AO key ${status.key}, not ${relay.key}`, mend: 'restart the enclave' }
  return {}
}

/** Asks the enclave for its attested status. */
export async function probeEnclave(config: Config, relay: RelayConfig): Promise<Finding> {
  const socket = connect(relay.enclave_socket)
  socket.setTimeout(patienceMs, () => socket.destroy(new Error(`no answer in ${patienceMs / 1000} s`)))
  try {
    const status = await callEnclave(socket, 'status', { nonce: randomBytes(32).toString('hex') })
    return { name: 'enclave', ...judge(status, config, relay) }
  } catch (error) {
    const mend = `start the enclave and bsad enclave proxy, which must listen at ${relay.enclave_socket}`
    return { name: 'enclave', problem: messageOf(error), mend }
  }
}
