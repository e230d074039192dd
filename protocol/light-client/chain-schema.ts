/** How a chain is described. Apart from `chain.ts`, since `bsad/client` loads it and Lodestar needs Node. */
import { z } from 'zod'
import * as schema from '../schema.ts'

/** The forks whose light-client data we can read, oldest first. Earlier ones name no execution block. */
export const forkNames = ['capella', 'deneb', 'electra', 'fulu', 'gloas', 'heze'] as const
/** One of {@link forkNames}. */
export type ForkName = (typeof forkNames)[number]

/** When each fork begins, and the version that its signatures commit to. A fork left out is not scheduled. */
export const forksSchema = z.partialRecord(
  z.enum(forkNames),
  z.strictObject({ epoch: schema.integer(0, 2 ** 40), version: schema.bytes(4) }),
)

function isInOrder(forks: z.output<typeof forksSchema>): boolean {
  const epochs = forkNames.map((name) => forks[name]?.epoch ?? Number.POSITIVE_INFINITY)
  return forks.capella !== undefined && epochs.every((epoch, index) => epoch >= (epochs[index - 1] ?? 0))
}

/** What a light client must know of a chain before it trusts anything. */
export const chainSchema = z.strictObject({
  chainId: schema.integer(1, Number.MAX_SAFE_INTEGER),
  genesisValidatorsRoot: schema.hash,
  genesisTime: schema.unixTime,
  slotMs: schema.integer(1, 60_000),
  /** How long a finalized header may be built on. */
  weakSubjectivitySeconds: schema.integer(1, 15 * 86_400),
  forks: forksSchema.refine(isInOrder, 'must list every fork from capella on, with epochs in order'),
})
/** A chain's parameters, as plain JSON. */
export type Chain = z.output<typeof chainSchema>
