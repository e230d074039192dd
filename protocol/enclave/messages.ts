/** What a host may ask of its enclave, and what it gets back. */
import { z } from 'zod'
import { maxDocumentBytes } from '../attestation/document.ts'
import { chainRequestSchema } from '../light-client/source.ts'
import { statuses } from '../registry/records.ts'
import * as schema from '../schema.ts'
import { attestedCheckpointSchema, signedCheckpointSchema } from './checkpoint.ts'
import { awsAccountSchema, awsCredentialsSchema, keyArnSchema, kmsRegionSchema } from './kms.ts'

/** The most disputes in one request. They must also fit one frame; any one alone does. */
export const maxDisputes = 64

const count = schema.integer(0, Number.MAX_SAFE_INTEGER)
const attestation = schema.bytesUpTo(maxDocumentBytes)
/** A block weighs at most 4,000,000, and a byte weighs at least 1. */
const transaction = schema.bytesUpTo(4_000_000)
const refusal = z.strictObject({
  kind: z.enum(['invalid', 'not-found', 'conflict', 'unavailable', 'limit']),
  message: z.string().max(1000),
})

/** An AO key at rest. Only an enclave under the same release certificate can open it, and nothing replaces a lost one. */
export const sealedIdentitySchema = z.strictObject({
  version: z.literal(1),
  key: schema.key,
  keyArn: keyArnSchema,
  /** The data key, as KMS encrypted it. */
  wrappedKey: schema.bytesUpTo(6144),
  /** The secret key under the data key: AES-256-GCM's nonce, ciphertext and tag. */
  ciphertext: schema.bytes(12 + 32 + 16),
  /** Commits to all of the above. It is also what the TO lists in the registry. */
  attestation,
})
/** See {@link sealedIdentitySchema}. */
export type SealedIdentity = z.output<typeof sealedIdentitySchema>

/** A KMS key that an enclave created, and so one that has never had another policy. */
export const kmsKeySchema = z.strictObject({ keyArn: keyArnSchema, attestation })
/** See {@link kmsKeySchema}. */
export type KmsKey = z.output<typeof kmsKeySchema>

const aws = { region: kmsRegionSchema, account: awsAccountSchema, credentials: awsCredentialsSchema }

const dispute = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('rebalance'), depositId: schema.hash, rebalance: transaction }),
  z.strictObject({
    kind: z.literal('challenge'),
    depositId: schema.hash,
    unbond: transaction,
    challenge: transaction,
  }),
])
/** A deposit's way to UCA or RCA: the transactions, with their witnesses. */
export type Dispute = z.output<typeof dispute>

const status = z.enum(statuses)
const decision = z.discriminatedUnion('outcome', [
  /** For the depositor: the AO's signature of the resolution. */
  z.strictObject({ outcome: z.literal('signed'), status, signature: schema.signature, attestation }),
  /** For the TO, for as long as the status stays. */
  z.strictObject({ outcome: z.literal('upheld'), status, attestation }),
  /** Sync and ask again once an execution block with at least this timestamp is finalized. */
  z.strictObject({ outcome: z.literal('wait'), needsBlockTime: schema.unixTime }),
  /** A fault of this dispute, or no record. A fault of the chain source or the enclave refuses the whole request. */
  z.strictObject({ outcome: z.literal('refused'), ...refusal.shape }),
])
/** The enclave's answer to one dispute. */
export type Decision = z.output<typeof decision>

const finalized = z.strictObject({
  slot: count,
  root: schema.hash,
  blockNumber: count,
  blockTime: schema.unixTime,
})
/** A finalized beacon block, with the number and timestamp of its execution block. */
export type Finalized = z.output<typeof finalized>

/** When this image's version expires; null if the registry does not list it. */
const expiry = schema.unixTime.nullable()
const view = z.strictObject({ finalized, expiry })

/** Every request. After a start the order is `checkpoint`, then `restore`, or `createKey` and `init`. */
export const enclaveMethods = {
  /** Keeps this connection open for further requests, and gives the attested fork schedule. The first release refuses it. */
  open: { params: z.strictObject({}), result: z.strictObject({ schedule: attestation }) },
  /** Starts the light client and syncs it. A `conflict` while it has a usable state. */
  checkpoint: {
    params: z
      .strictObject({
        signed: signedCheckpointSchema.optional(),
        attested: attestedCheckpointSchema.optional(),
      })
      .refine(({ signed, attested }) => !signed !== !attested, 'must have either signed or attested'),
    result: view,
  },
  /** Advances the light client. With `save`, a live version also gives a checkpoint (100 kB) for the host to keep. */
  sync: {
    params: z.strictObject({ save: z.boolean().default(false) }),
    result: view.extend({ checkpoint: attestedCheckpointSchema.nullable() }),
  },
  /**
   * Creates a KMS key, or gives the one that this enclave has created. A refusal means that none was made.
   * `lost` means that one may have been, of no use: the same `attempt` then gets the same answer.
   */
  createKey: {
    params: z.strictObject({ ...aws, attempt: schema.bytes(16) }),
    result: z.union([
      z.strictObject({ kmsKey: kmsKeySchema }),
      z.strictObject({ lost: refusal.shape.message }),
    ]),
  },
  /**
   * Makes an AO key under `kmsKey`, else under a KMS key that it creates. An enclave that has an AO key gives that
   * one again, so a lost reply loses nothing.
   */
  init: {
    params: z.strictObject({ ...aws, kmsKey: kmsKeySchema.optional() }),
    result: sealedIdentitySchema,
  },
  /** Takes up an AO key again. */
  restore: {
    params: z.strictObject({ identity: sealedIdentitySchema, credentials: awsCredentialsSchema }),
    result: z.strictObject({ key: schema.key }),
  },
  /** Always answers, and asks nothing of the chain source. `finalized` is null while a checkpoint is needed. */
  status: {
    params: z.strictObject({ nonce: schema.bytesUpTo(64).min(2, 'must have at least a byte') }),
    result: z.strictObject({
      key: schema.key.nullable(),
      finalized: finalized.nullable(),
      expiry,
      pcr0: schema.bytes(48),
      pcr8: schema.bytes(48),
      attestation,
    }),
  },
  /** Decides disputes, in order, on the state of the last sync. */
  arbitrate: {
    params: z.strictObject({ disputes: z.array(dispute).min(1).max(maxDisputes) }),
    result: z.strictObject({ finalized, decisions: z.array(decision).max(maxDisputes) }),
  },
}

/** The name of a request. */
export type EnclaveMethod = keyof typeof enclaveMethods
/** A request's parameters, as a host gives them. */
export type ParamsOf<Method extends EnclaveMethod> = z.input<(typeof enclaveMethods)[Method]['params']>
/** A request's result. */
export type ResultOf<Method extends EnclaveMethod> = z.output<(typeof enclaveMethods)[Method]['result']>

/** A request's first message, from the host. */
export const requestSchema = z.strictObject({
  method: z.enum(Object.keys(enclaveMethods) as EnclaveMethod[]),
  params: z.unknown(),
})

/** From the enclave: any number of questions about Ethereum, then a result or a refusal. */
export const replySchema = z.union([
  z.strictObject({ ask: chainRequestSchema }),
  z.strictObject({ refusal }),
  z.strictObject({ result: z.looseObject({}) }),
])

/** From the host, to each question. */
export const answerSchema = z.union([
  z.strictObject({ failure: z.string().max(1000) }),
  z.strictObject({ answer: z.unknown() }),
])
