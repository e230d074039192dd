/** The TO's checks of an AO, before its key may go into instances. */
import { randomBytes } from 'node:crypto'
import type { Command } from 'commander'
import { chainOf } from '../../config/ethereum.ts'
import { trustOf } from '../../config/schema.ts'
import * as node from '../../daemon/api/methods.ts'
import * as ao from '../../protocol/api/oracle.ts'
import { meetsDeploymentCriterion } from '../../protocol/covenant/availability.ts'
import { versionExpiry } from '../../protocol/enclave/expiry.ts'
import { Refusal } from '../../protocol/errors.ts'
import { scheduleOf } from '../../protocol/light-client/chain.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import * as schema from '../../protocol/schema.ts'
import { createClient } from '../../rpc/client.ts'
import { configOf } from '../config-option.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { tell } from '../output.ts'
import { type SendOptions, sendOrPrint, withSending } from '../registry/send-or-print.ts'
import { dateOf } from './fields.ts'

async function accept(
  url: string,
  flags: ConnectionFlags & SendOptions & { pcr8: string; pcr1?: string[] },
): Promise<void> {
  // Loaded late: no other command of this group needs the X.509 library.
  const { verifyIdentity, verifySchedule, verifyStatus, verifyWithOrigin } = await import(
    '../../protocol/enclave/attested.ts'
  )
  const pcr8 = schema.parse(schema.bytes(48), flags.pcr8, '--pcr8')
  const pcr1s = flags.pcr1?.map((text) => schema.parse(schema.bytes(48), text, '--pcr1'))
  const config = await configOf(flags)
  const { ethereum } = config
  const { registry } = ethereum
  const { t3, versions } = await (await connect(flags)).call(node.governance, {})

  const oracle = createClient({ url })
  const identity = await oracle.call(ao.identity, {})
  const trust = { ...trustOf(config), pcr8, key: identity.key }
  verifyIdentity(identity.attestation, { ...trust, versions })

  // Anybody can copy an identity. Only the enclave that holds the key can answer a new nonce.
  const nonce = randomBytes(32).toString('hex')
  const { attestation, schedule, declined } = await oracle.call(ao.status, { nonce })
  const refuse = (why: string): Refusal => new Refusal('conflict', `the AO ${why}`)
  if (!attestation) throw refuse('has no enclave that answers')
  const { pcr0, finalized, time } = verifyStatus(attestation, { ...trust, nonce })
  for (const [kind, document, verb] of [
    ['identity', identity.attestation, 'made its key in'],
    ['status', attestation, 'runs'],
  ] as const) {
    const { pcr1 } = verifyWithOrigin(kind, document, trust)
    if (pcr1s && !pcr1s.includes(pcr1)) throw refuse(`${verb} an image with another PCR1, ${pcr1}`)
  }
  const listed = versions.find((version) => version.pcr0 === pcr0)?.expiry
  if (listed === undefined) throw refuse(`runs the version ${pcr0}, which is not listed`)
  const { expiry, cause } = versionExpiry({
    listed,
    attested: verifySchedule(schedule, { pcr0, pcr8 }, trust),
    known: scheduleOf(chainOf(ethereum)),
    reached: finalized?.blockTime ?? time,
  })
  if (!meetsDeploymentCriterion({ expiry, t3, now: time })) {
    throw refuse(
      `runs a version that ${cause ? `${cause}, so it ` : ''}expires at ${dateOf(expiry)}, which is not more than T3 from now`,
    )
  }
  if (declined) throw refuse(`declines the checkpoint at slot ${declined.slot}`)
  if (!finalized || time - finalized.blockTime > ethereum.max_lag_seconds)
    throw refuse('is out of sync with Ethereum')

  tell(`verified the AO key ${identity.key}, held now by the version ${pcr0}`)
  const executionUrl = flags.executionUrl ?? ethereum.execution_urls[0]
  await sendOrPrint(governanceCalls.acceptOracle(registry, identity), { ...flags, executionUrl })
}

/** Adds `accept`. */
export function addAccept(group: Command): void {
  withSending(withConnection(group.command('accept <ao-url>')))
    .description("as the TO's governor: verify the attestations of the AO at this URL, and list its key")
    .requiredOption('--pcr8 <hex>', "the release certificate's measurement, as bsad enclave build printed it")
    .option(
      '--pcr1 <hex>',
      "the release's PCR1, which shows that it was not cut anew; repeat it if the key was made under another kernel",
      (value, earlier: string[] = []) => [...earlier, value],
    )
    .action(accept)
}
