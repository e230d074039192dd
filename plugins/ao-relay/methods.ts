/** What an AO's own operator may ask of it. The public methods are in `protocol/api/oracle.ts`. */
import { z } from 'zod'
import { defineMethod } from '../../protocol/api/method.ts'
import { declinedSchema } from '../../protocol/api/oracle.ts'
import { signedCheckpointSchema } from '../../protocol/enclave/checkpoint.ts'
import { forkNames } from '../../protocol/light-client/chain-schema.ts'
import { statuses } from '../../protocol/registry/records.ts'
import * as schema from '../../protocol/schema.ts'

const fork = z.object({ name: z.string(), epoch: z.int(), version: schema.bytes(4), time: schema.unixTime })
const image = z.strictObject({ pcr0: schema.bytes(48), pcr1: schema.bytes(48) })

/** The relay at a glance. */
export const info = defineMethod({
  name: 'ao.info',
  summary: 'The AO key, the enclave as last checked, and what is at stake.',
  scope: 'read',
  params: z.strictObject({}),
  result: z.object({
    key: schema.key.nullable(),
    keyArn: z.string().nullable(),
    enclave: z
      .object({
        pcr0: schema.bytes(48),
        expiry: schema.unixTime
          .nullable()
          .describe("The registry's date, or that of an earlier fork that the image cannot follow."),
        cause: z.string().optional().describe('Only if a fork decides the expiry.'),
        forks: z
          .array(fork)
          .optional()
          .describe('The attested fork schedule. An enclave of the first release has none.'),
        finalized: z.object({
          slot: z.int(),
          root: schema.hash,
          blockNumber: z.int(),
          blockTime: schema.unixTime,
        }),
      })
      .nullable()
      .describe('Null while it cannot decide disputes.'),
    knownForks: z
      .array(fork.extend({ name: z.enum(forkNames) }))
      .optional()
      .describe("This node's own fork schedule."),
    approved: z
      .array(image)
      .optional()
      .describe('The images that may have the credentials and the identity.'),
    problem: z.string().nullable(),
    declined: declinedSchema.nullable(),
    deposits: z.int().describe('Funded deposits that may need this AO.'),
    atStake: schema.sats,
    undecided: z.int().describe('Disputes that wait for the enclave.'),
  }),
})

/** A decision, for audit. */
export const decision = defineMethod({
  name: 'ao.decision',
  summary: "The enclave's latest attested decision on a deposit, or null if it has made none.",
  scope: 'read',
  params: z.strictObject({ depositId: schema.hash }),
  result: z
    .object({
      kind: z.enum(['challenge', 'rebalance']),
      status: z.enum(statuses),
      blockNumber: z.int(),
      resolution: z
        .string()
        .nullable()
        .describe('The signed transaction, or null if the TO was in the right.'),
      attestation: z.string(),
    })
    .nullable(),
})

/** The operator's consent to a checkpoint. */
export const acceptCheckpoint = defineMethod({
  name: 'ao.acceptCheckpoint',
  summary: 'Lets the enclave start from a signed checkpoint, and ends any decline.',
  scope: 'admin',
  params: z.strictObject({ checkpoint: signedCheckpointSchema }),
  result: z.object({
    started: z
      .boolean()
      .describe('False if the enclave is down or needs none: the checkpoint is then kept for later.'),
  }),
})

/** The operator's refusal of a checkpoint. */
export const declineCheckpoint = defineMethod({
  name: 'ao.declineCheckpoint',
  summary: 'Bars a checkpoint, and tells depositors so through ao.status until one is accepted.',
  scope: 'admin',
  params: z.strictObject({
    slot: declinedSchema.shape.slot,
    root: schema.hash,
    reason: z
      .string()
      .trim()
      .min(1)
      .max(200)
      .regex(/^\P{Cc}*$/u, 'must be one line of text'),
  }),
  result: z.object({ declined: z.literal(true) }),
})

/** The operator's consent to an image. */
export const approveVersion = defineMethod({
  name: 'ao.approveVersion',
  summary: 'Lets an enclave that attests these PCRs have the AWS credentials and the sealed identity.',
  scope: 'admin',
  params: image,
  result: z.object({ approved: z.literal(true) }),
})

/** The end of that consent. */
export const revokeVersion = defineMethod({
  name: 'ao.revokeVersion',
  summary: 'Withdraws an approval. An enclave that holds the key keeps it until it ends.',
  scope: 'admin',
  params: image.pick({ pcr0: true }),
  result: z.object({ revoked: z.literal(true) }),
})

/** The operator's consent to one more KMS key. */
export const retryKey = defineMethod({
  name: 'ao.retryKey',
  summary: 'Lets an AO that has no identity make one more KMS key, after an attempt that may have left one.',
  scope: 'admin',
  params: z.strictObject({}),
  result: z.object({ allowed: z.literal(true) }),
})
