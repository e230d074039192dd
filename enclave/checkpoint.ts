/** Starting the light client: from its signers' word, or from what an enclave attested before it stopped. */
import { checkAttester } from '../protocol/enclave/attested.ts'
import {
  type AttestedCheckpoint,
  checkCheckpoint,
  type SignedCheckpoint,
} from '../protocol/enclave/checkpoint.ts'
import { hashFields, textField } from '../protocol/enclave/fields.ts'
import { InvalidInputError } from '../protocol/errors.ts'
import type { ChainSource } from '../protocol/light-client/source.ts'
import { lightClientStateSchema } from '../protocol/light-client/state.ts'
import { bootstrap } from '../protocol/light-client/sync.ts'
import { readExpiry } from '../protocol/registry/layout.ts'
import * as schema from '../protocol/schema.ts'
import type { Hex, XOnlyKey } from '../protocol/units.ts'
import type { Self } from './self.ts'
import { advance, finalizedOf, registryAt, syncContext, type View } from './view.ts'

const stateHashOf = (state: string): Hex => hashFields('light-client', [textField(state)])

/** Syncs from a checkpoint that enough of the image's signers made for this chain and registry. */
export async function startFromSigned(
  self: Self,
  source: ChainSource,
  checkpoint: SignedCheckpoint,
): Promise<View> {
  await checkCheckpoint(self.config, checkpoint)
  const context = syncContext(self, source)
  const state = await bootstrap(context, checkpoint.root)
  // The operator agreed to a slot and a root together.
  if (state.head.slot !== checkpoint.slot)
    throw new InvalidInputError(
      `the checkpoint names slot ${checkpoint.slot}, but its block is at slot ${state.head.slot}`,
    )
  return advance(self, context, { state })
}

/** Syncs from the state that a listed version under this image's certificate attested. */
export async function startFromAttested(
  self: Self,
  source: ChainSource,
  checkpoint: AttestedCheckpoint,
): Promise<View> {
  const said = self.recall('checkpoint', checkpoint.attestation)
  if (said.stateHash !== stateHashOf(checkpoint.state))
    throw new InvalidInputError("the checkpoint's state is not the one that was attested")
  const state = schema.parse(lightClientStateSchema, JSON.parse(checkpoint.state), "the checkpoint's state")
  const maxAgeSeconds = Math.min(said.periodSeconds, self.config.chain.weakSubjectivitySeconds)
  const view = await advance(self, { ...syncContext(self, source), maxAgeSeconds }, { state })
  checkAttester(said, await readExpiry(registryAt(self, source, view.block), said.pcr0))
  return view
}

/** A view's state, for the host to keep and bring back. */
export function attestCheckpoint(self: Self, view: View, key: XOnlyKey | null): AttestedCheckpoint {
  const state = JSON.stringify(view.state)
  const attestation = self.attest('checkpoint', {
    key,
    finalized: finalizedOf(view),
    // The specification's period depends on the total stake, of which the light-client protocol proves nothing.
    periodSeconds: self.config.chain.weakSubjectivitySeconds,
    stateHash: stateHashOf(state),
  })
  return { version: 1, state, attestation }
}
