import type { z } from 'zod'
import { fromHex } from '../protocol/bytes.ts'
import type { AttestedCheckpoint } from '../protocol/enclave/checkpoint.ts'
import type { EnclaveMethod, enclaveMethods, ResultOf } from '../protocol/enclave/messages.ts'
import { Refusal } from '../protocol/errors.ts'
import { scheduleOf } from '../protocol/light-client/chain.ts'
import type { ChainSource } from '../protocol/light-client/source.ts'
import { isExpired } from '../protocol/light-client/sync.ts'
import { arbitrate } from './arbitration.ts'
import { attestCheckpoint, startFromAttested, startFromSigned } from './checkpoint.ts'
import { createIdentity, type Identity, restoreIdentity } from './key/identity.ts'
import { KmsKeys } from './key/kms-keys.ts'
import type { Self } from './self.ts'
import { Sightings } from './sightings.ts'
import {
  advance,
  checkVersion,
  finalizedOf,
  registryAt,
  syncContext,
  type View,
  versionFault,
} from './view.ts'

/** The answer to each request, given its checked parameters. */
export type Oracle = {
  [Method in EnclaveMethod]: (
    params: z.output<(typeof enclaveMethods)[Method]['params']>,
    source: ChainSource,
  ) => Promise<ResultOf<Method>>
}

const summaryOf = (view: View): ResultOf<'checkpoint'> => ({
  finalized: finalizedOf(view),
  expiry: view.expiry ?? null,
})

/** All of the enclave's state: a view that only moves forward, a key that is set once, its KMS key, and the sightings. */
export function createOracle(self: Self): Oracle {
  const sightings = new Sightings()
  const kmsKeys = new KmsKeys(self)
  let latest: View | undefined
  let identity: Identity | undefined
  let keying = false

  function usableView(): View | undefined {
    const clock = { chain: self.config.chain, now: () => self.nsm.now() }
    return latest && !isExpired(clock, latest.state.head.slot) ? latest : undefined
  }

  function requireView(): View {
    const view = usableView()
    if (view) return view
    const why = latest ? 'is past its weak-subjectivity period' : 'has not started'
    throw new Refusal('unavailable', `the enclave's light client ${why}: it needs a checkpoint`)
  }

  function refuseIfStarted(): void {
    if (usableView())
      throw new Refusal('conflict', "the enclave's light client is running, and takes no checkpoint")
  }

  async function synced(source: ChainSource): Promise<View> {
    const view = await advance(self, syncContext(self, source), requireView())
    // Another request may have come further meanwhile.
    if (!latest || view.state.head.slot > latest.state.head.slot) latest = view
    return latest
  }

  async function keyed(source: ChainSource, obtain: (view: View) => Promise<Identity>): Promise<Identity> {
    if (identity) return identity
    self.checkMeasured()
    if (keying) throw new Refusal('unavailable', 'an init or a restore is under way')
    keying = true
    try {
      identity = await obtain(await synced(source))
      return identity
    } finally {
      keying = false
    }
  }

  return {
    async open() {
      return { schedule: self.attest('schedule', { forks: scheduleOf(self.config.chain) }) }
    },

    async checkpoint({ signed, attested }, source) {
      refuseIfStarted()
      const view = await (signed
        ? startFromSigned(self, source, signed)
        : startFromAttested(self, source, attested as AttestedCheckpoint))
      refuseIfStarted()
      latest = view
      return summaryOf(view)
    },

    async sync({ save }, source) {
      const view = await synced(source)
      // No enclave would take an expired version's checkpoint, and the host would lose its last good one to it.
      const saves = save && !versionFault(view, self.nsm.now())
      const checkpoint = saves ? attestCheckpoint(self, view, identity?.sealed.key ?? null) : null
      return { ...summaryOf(view), checkpoint }
    },

    async createKey(params) {
      self.checkMeasured()
      checkVersion(requireView(), self.nsm.now())
      return kmsKeys.create(params)
    },

    async init(params, source) {
      const make = async (view: View): Promise<Identity> => {
        checkVersion(view, self.nsm.now())
        const keyArn = await kmsKeys.arnFor(params, registryAt(self, source, view.block))
        return createIdentity(self, view, { keyArn, credentials: params.credentials })
      }
      return (await keyed(source, make)).sealed
    },

    async restore(params, source) {
      const { key } = (await keyed(source, (view) => restoreIdentity(self, view, source, params))).sealed
      if (key !== params.identity.key)
        throw new Refusal('conflict', `the enclave already holds the key ${key}`)
      return { key }
    },

    async status({ nonce }) {
      const view = usableView()
      const status = {
        key: identity?.sealed.key ?? null,
        ...(view ? summaryOf(view) : { finalized: null, expiry: null }),
      }
      const attestation = self.attest('status', status, fromHex(nonce))
      return { ...status, pcr0: self.pcr0, pcr8: self.pcr8, attestation }
    },

    async arbitrate({ disputes }, source) {
      if (!identity)
        throw new Refusal('unavailable', 'the enclave holds no key: it needs an init or a restore')
      const view = requireView()
      const decisions = await arbitrate({ self, identity, view, sightings }, source, disputes)
      return { finalized: finalizedOf(view), decisions }
    },
  }
}
