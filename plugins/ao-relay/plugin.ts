/** The AO's host: it keeps an enclave running, brings it disputes, and gets its resolutions confirmed. */
import { definePlugin, implement, Refusal } from '../../daemon/plugin.ts'
import * as publicMethods from '../../protocol/api/oracle.ts'
import { type RelayConfig, relayConfig } from './config.ts'
import { Exposure } from './disputes/exposure.ts'
import { DisputeQueue } from './disputes/queue.ts'
import { EnclaveClient } from './enclave/client.ts'
import { StatusQueue } from './enclave/status-queue.ts'
import { Supervisor } from './enclave/supervisor.ts'
import * as methods from './methods.ts'
import { type DutyParts, perform } from './perform.ts'

interface Relay extends DutyParts {
  supervisor: Supervisor
  link: EnclaveClient
  line: StatusQueue
  running: Promise<void>
}

export default definePlugin<RelayConfig, Relay>({
  apiVersion: 1,
  name: 'ao-relay',
  config: relayConfig,

  async start(context) {
    const link = new EnclaveClient(context)
    const supervisor = new Supervisor(context, link)
    // A file that cannot be read becomes an alert at the first check that needs it.
    await Promise.allSettled([
      supervisor.identity.load(),
      supervisor.checkpoints.load(),
      supervisor.approvals.list(),
    ])
    context.health('enclave', 'not checked yet')
    const disputeQueue = new DisputeQueue(context, supervisor, link)
    const exposure = new Exposure(context, () => supervisor.identity.key)
    return {
      context,
      disputeQueue,
      exposure,
      supervisor,
      link,
      line: new StatusQueue(),
      running: supervisor.run(),
    }
  },

  stop: (relay) => relay.running,

  events: { 'governance.changed': ({ supervisor }) => supervisor.doubt() },

  duty: (relay, deposit, view) => perform(relay, relay.supervisor.identity.key, deposit, view),

  methods: [
    implement(publicMethods.status, async ({ supervisor, link, line }: Relay, { nonce }, caller) => {
      const status = await line.join(caller.address, () =>
        // Why the enclave is away is for its operator alone.
        link
          .statusFor(caller.address, nonce)
          .catch((error) => (error.kind === 'limit' ? Promise.reject(error) : undefined)),
      )
      // Only news: a stranger must not set the pace at which a known problem is tried again.
      if (supervisor.standing && !(status?.key && status.finalized)) supervisor.doubt()
      return {
        key: supervisor.identity.key ?? null,
        attestation: status?.attestation ?? null,
        schedule: status?.schedule,
        declined: supervisor.checkpoints.declined,
      }
    }),

    implement(publicMethods.identity, async ({ supervisor }: Relay) => {
      const { sealed } = supervisor.identity
      if (!sealed) throw new Refusal('not-found', 'this AO has no key yet')
      return { key: sealed.key, attestation: sealed.attestation }
    }),

    implement(methods.info, async ({ context, supervisor, disputeQueue, exposure }: Relay) => ({
      key: supervisor.identity.key ?? null,
      keyArn: supervisor.identity.sealed?.keyArn ?? null,
      enclave: supervisor.standing ?? null,
      knownForks: context.ethereum.forks(),
      approved: await supervisor.approvals.list().catch(() => undefined),
      problem: supervisor.problem ?? null,
      declined: supervisor.checkpoints.declined,
      deposits: exposure.total.jobs,
      atStake: exposure.total.atStake,
      undecided: disputeQueue.size,
    })),

    implement(
      methods.decision,
      async ({ disputeQueue }: Relay, { depositId }) => (await disputeQueue.verdicts.get(depositId)) ?? null,
    ),

    implement(methods.acceptCheckpoint, async ({ supervisor }: Relay, { checkpoint }) => ({
      started: await supervisor.accept(checkpoint),
    })),

    implement(methods.declineCheckpoint, async ({ supervisor }: Relay, checkpoint) => {
      await supervisor.change(() => supervisor.checkpoints.decline(checkpoint))
      return { declined: true as const }
    }),

    implement(methods.approveVersion, async ({ supervisor }: Relay, image) => {
      await supervisor.change(() => supervisor.approvals.approve(image))
      return { approved: true as const }
    }),

    implement(methods.revokeVersion, async ({ supervisor }: Relay, { pcr0 }) => {
      await supervisor.change(() => supervisor.approvals.revoke(pcr0))
      return { revoked: true as const }
    }),

    implement(methods.retryKey, async ({ supervisor }: Relay) => {
      await supervisor.change(() => supervisor.identity.retryKey())
      return { allowed: true as const }
    }),
  ],
})
