/** The AO's host: it keeps an enclave running, brings it disputes, and gets its resolutions confirmed. */
import { definePlugin, implement, Refusal } from '../../daemon/plugin.ts'
import * as publicMethods from '../../protocol/oracle-methods.ts'
import { type RelayConfig, relayConfig } from './config.ts'
import { attend, type Desk } from './desk.ts'
import { Docket } from './docket.ts'
import { Exposure } from './exposure.ts'
import { Keeper } from './keeper.ts'
import { Link } from './link.ts'
import * as methods from './methods.ts'
import { StatusLine } from './status-line.ts'

interface Relay extends Desk {
  keeper: Keeper
  link: Link
  line: StatusLine
  running: Promise<void>
}

export default definePlugin<RelayConfig, Relay>({
  apiVersion: 1,
  name: 'ao-relay',
  config: relayConfig,

  async start(context) {
    const link = new Link(context)
    const keeper = new Keeper(context, link)
    // A file that cannot be read becomes an alert at the first check that needs it.
    await Promise.allSettled([keeper.identity.load(), keeper.checkpoints.load(), keeper.approvals.list()])
    context.health('enclave', 'not checked yet')
    const docket = new Docket(context, keeper, link)
    const exposure = new Exposure(context, () => keeper.identity.key)
    return { context, docket, exposure, keeper, link, line: new StatusLine(), running: keeper.run() }
  },

  stop: (relay) => relay.running,

  events: { 'governance.changed': ({ keeper }) => keeper.doubt() },

  duty: (relay, deposit, view) => attend(relay, relay.keeper.identity.key, deposit, view),

  methods: [
    implement(publicMethods.status, async ({ keeper, link, line }: Relay, { nonce }, caller) => {
      const status = await line.join(caller.address, () =>
        // Why the enclave is away is for its operator alone.
        link
          .statusFor(caller.address, nonce)
          .catch((error) => (error.kind === 'limit' ? Promise.reject(error) : undefined)),
      )
      // Only news: a stranger must not set the pace at which a known problem is tried again.
      if (keeper.standing && !(status?.key && status.finalized)) keeper.doubt()
      return {
        key: keeper.identity.key ?? null,
        attestation: status?.attestation ?? null,
        schedule: status?.schedule,
        declined: keeper.checkpoints.declined,
      }
    }),

    implement(publicMethods.identity, async ({ keeper }: Relay) => {
      const { sealed } = keeper.identity
      if (!sealed) throw new Refusal('not-found', 'this AO has no key yet')
      return { key: sealed.key, attestation: sealed.attestation }
    }),

    implement(methods.info, async ({ context, keeper, docket, exposure }: Relay) => ({
      key: keeper.identity.key ?? null,
      keyArn: keeper.identity.sealed?.keyArn ?? null,
      enclave: keeper.standing ?? null,
      knownForks: context.ethereum.forks(),
      approved: await keeper.approvals.list().catch(() => undefined),
      problem: keeper.problem ?? null,
      declined: keeper.checkpoints.declined,
      deposits: exposure.total.jobs,
      atStake: exposure.total.atStake,
      undecided: docket.size,
    })),

    implement(
      methods.decision,
      async ({ docket }: Relay, { depositId }) => (await docket.verdicts.get(depositId)) ?? null,
    ),

    implement(methods.acceptCheckpoint, async ({ keeper }: Relay, { checkpoint }) => ({
      started: await keeper.accept(checkpoint),
    })),

    implement(methods.declineCheckpoint, async ({ keeper }: Relay, checkpoint) => {
      await keeper.change(() => keeper.checkpoints.decline(checkpoint))
      return { declined: true as const }
    }),

    implement(methods.approveVersion, async ({ keeper }: Relay, image) => {
      await keeper.change(() => keeper.approvals.approve(image))
      return { approved: true as const }
    }),

    implement(methods.revokeVersion, async ({ keeper }: Relay, { pcr0 }) => {
      await keeper.change(() => keeper.approvals.revoke(pcr0))
      return { revoked: true as const }
    }),

    implement(methods.retryKey, async ({ keeper }: Relay) => {
      await keeper.change(() => keeper.identity.retryKey())
      return { allowed: true as const }
    }),
  ],
})
