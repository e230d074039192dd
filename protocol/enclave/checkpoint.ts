/** The two things that an enclave's light client may start from. */
import { hashTypedData, recoverAddress } from 'viem/utils'
import { z } from 'zod'
import { maxDocumentBytes } from '../attestation/document.ts'
import { fromEthHex, toEthHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import * as schema from '../schema.ts'
import type { Address, Hex } from '../units.ts'
import { type ImageConfig, maxSigners } from './image-config.ts'

const block = {
  chainId: schema.integer(1, Number.MAX_SAFE_INTEGER),
  registry: schema.address,
  genesisValidatorsRoot: schema.hash,
  slot: schema.integer(0, 2 ** 45),
  root: schema.hash,
}
/** `r ‖ s ‖ v` over {@link checkpointHash}. */
const signature = schema.bytes(65)
const singlySignedSchema = z.strictObject({ version: z.literal(1), ...block, signature })

/** A finalized beacon block that signers vouch for: one in version 1, any number in version 2. With none it is a proposal. */
export const signedCheckpointSchema = z.discriminatedUnion('version', [
  singlySignedSchema,
  z.strictObject({ version: z.literal(2), ...block, signatures: z.array(signature).max(maxSigners) }),
])
/** See {@link signedCheckpointSchema}. */
export type SignedCheckpoint = z.output<typeof signedCheckpointSchema>
/** The only form that the first release reads. */
export type SinglySigned = z.output<typeof singlySignedSchema>
/** What each signer signs. */
export type Checkpoint = Omit<SinglySigned, 'version' | 'signature'>

/** A light client's whole state, attested by the enclave that reached it. To resume from it needs no bootstrap. */
export const attestedCheckpointSchema = z.strictObject({
  version: z.literal(1),
  /** JSON text, whose hash is in the attestation. */
  state: z.string().max(128 * 1024),
  attestation: schema.bytesUpTo(maxDocumentBytes),
})
/** See {@link attestedCheckpointSchema}. */
export type AttestedCheckpoint = z.output<typeof attestedCheckpointSchema>

/** The EIP-712 digest of a checkpoint. */
export function checkpointHash({ chainId, registry, genesisValidatorsRoot, slot, root }: Checkpoint): Hex {
  return fromEthHex(
    hashTypedData({
      domain: { name: 'bsad checkpoint', version: '1', chainId, verifyingContract: registry },
      types: {
        Checkpoint: [
          { name: 'genesisValidatorsRoot', type: 'bytes32' },
          { name: 'slot', type: 'uint64' },
          { name: 'root', type: 'bytes32' },
        ],
      },
      primaryType: 'Checkpoint',
      message: {
        genesisValidatorsRoot: toEthHex(genesisValidatorsRoot),
        slot: BigInt(slot),
        root: toEthHex(root),
      },
    }),
  )
}

function blockOf({ chainId, registry, genesisValidatorsRoot, slot, root }: Checkpoint): Checkpoint {
  return { chainId, registry, genesisValidatorsRoot, slot, root }
}

/** Signs a checkpoint. `sign` gives an Ethereum signature over a 32-byte hash, with or without `0x`. */
export async function signCheckpoint(
  checkpoint: Checkpoint,
  sign: (hash: Hex) => Promise<string>,
): Promise<SinglySigned> {
  const signed = { version: 1, ...blockOf(checkpoint), signature: await sign(checkpointHash(checkpoint)) }
  return schema.parse(singlySignedSchema, signed, 'invalid checkpoint')
}

/** A checkpoint once for each of its signatures. */
export function splitCheckpoint(checkpoint: SignedCheckpoint): SinglySigned[] {
  if (checkpoint.version === 1) return [checkpoint]
  return checkpoint.signatures.map((signature) => ({ version: 1, ...blockOf(checkpoint), signature }))
}

/** The account that signed a checkpoint. */
async function signerOf(checkpoint: SinglySigned): Promise<Address> {
  try {
    const hash = toEthHex(checkpointHash(checkpoint))
    return (
      await recoverAddress({ hash, signature: toEthHex(checkpoint.signature) })
    ).toLowerCase() as Address
  } catch (cause) {
    throw new InvalidInputError("the checkpoint's signature is malformed", { cause })
  }
}

/** The different accounts that signed a checkpoint. One account can make many signatures of the same block. */
export async function signersOf(checkpoint: SignedCheckpoint): Promise<Address[]> {
  return [...new Set(await Promise.all(splitCheckpoint(checkpoint).map(signerOf)))]
}

/** One checkpoint with a signature of each account that signed any of these. They must all be of one block. */
export async function combineCheckpoints([first, ...others]: [
  SignedCheckpoint,
  ...SignedCheckpoint[],
]): Promise<SignedCheckpoint> {
  const odd = others.find((other) => checkpointHash(other) !== checkpointHash(first))
  if (odd) {
    throw new InvalidInputError(
      `the checkpoints at slots ${first.slot} and ${odd.slot} differ in block, chain or registry: all must sign one proposal`,
    )
  }
  const bySigner = new Map<Address, Hex>()
  for (const part of [first, ...others].flatMap(splitCheckpoint))
    bySigner.set(await signerOf(part), part.signature)
  const signatures = [...bySigner.keys()].sort().map((signer) => bySigner.get(signer))
  return schema.parse(signedCheckpointSchema, { version: 2, ...blockOf(first), signatures }, 'the checkpoint')
}

/** Refuses a checkpoint that is not for an image's chain and registry, or that too few of its signers signed. */
export async function checkCheckpoint(config: ImageConfig, checkpoint: SignedCheckpoint): Promise<void> {
  const { chain, registry, checkpointSigners, checkpointThreshold = 1 } = config
  const refuse = (why: string): InvalidInputError => new InvalidInputError(`the checkpoint ${why}`)
  if (
    checkpoint.chainId !== chain.chainId ||
    checkpoint.genesisValidatorsRoot !== chain.genesisValidatorsRoot
  )
    throw refuse('is for another chain')
  if (checkpoint.registry !== registry) throw refuse('is for another registry')
  const count = (await signersOf(checkpoint)).filter((signer) => checkpointSigners.includes(signer)).length
  if (count === 0) throw refuse("is not signed by one of this image's checkpoint signers")
  if (count < checkpointThreshold)
    throw refuse(`is signed by ${count} of this image's checkpoint signers, and needs ${checkpointThreshold}`)
}
