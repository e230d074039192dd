import { z } from 'zod'
import { fromEthHex, uintToHex } from '../bytes.ts'
import { chainSchema } from '../light-client/chain-schema.ts'
import * as schema from '../schema.ts'
import type { Hex } from '../units.ts'
import { hashFields } from './fields.ts'

/** The most checkpoint signers of an image. */
export const maxSigners = 16

/** The configuration inside an image. It is part of PCR0, and the host can change none of it. */
export const imageConfigSchema = z
  .strictObject({
    version: z.literal([1, 2]),
    chain: chainSchema,
    registry: schema.address,
    /** The Ethereum accounts that may sign a checkpoint. */
    checkpointSigners: z.array(schema.address).min(1).max(maxSigners),
    /** How many of them must. Version 1 has none, and takes any one. */
    checkpointThreshold: schema.integer(1, maxSigners).optional(),
  })
  .superRefine(({ version, checkpointSigners, checkpointThreshold }, context) => {
    const refuse = (message: string): void =>
      context.addIssue({ code: 'custom', path: ['checkpointThreshold'], message })
    const signers = new Set(checkpointSigners).size
    if (version === 1 && checkpointThreshold !== undefined) refuse('needs version 2')
    else if (version === 2 && checkpointThreshold === undefined) refuse('is needed in version 2')
    else if ((checkpointThreshold ?? 1) > signers) refuse(`is more than the ${signers} different signers`)
  })
/** See {@link imageConfigSchema}. */
export type ImageConfig = z.output<typeof imageConfigSchema>

/**
 * The hash of what an AO key is tied to for life. The fork schedule and the weak-subjectivity period
 * are left out, because upgrades exist to change them.
 */
export function bindingOf(config: ImageConfig): Hex {
  const { chain, registry, checkpointSigners, checkpointThreshold = 1 } = config
  return hashFields('binding', [
    uintToHex(chain.chainId, 8),
    chain.genesisValidatorsRoot,
    uintToHex(chain.genesisTime, 8),
    uintToHex(chain.slotMs, 8),
    fromEthHex(registry),
    ...[...new Set(checkpointSigners)].sort().map(fromEthHex),
    // A threshold of one is version 1's rule, so its keys open under either version.
    ...(checkpointThreshold > 1 ? [uintToHex(checkpointThreshold, 8)] : []),
  ])
}
