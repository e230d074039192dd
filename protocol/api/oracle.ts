/** What anybody may ask of an AO. Only what is attested can be believed: see `enclave/attested.ts`. */
import { z } from 'zod'
import { maxDocumentBytes } from '../attestation/document.ts'
import * as schema from '../schema.ts'
import { defineMethod } from './method.ts'

const attestation = schema.bytesUpTo(maxDocumentBytes)

/** A TO-signed checkpoint that an AO's operator will not start from. */
export const declinedSchema = z.object({
  slot: z.int().min(0),
  root: schema.hash,
  reason: z.string().max(200),
  since: schema.unixTime,
})

/** Whether an AO could resolve a dispute now. */
export const status = defineMethod({
  name: 'ao.status',
  summary:
    "The enclave's status, attested over the caller's nonce, and the checkpoint that the operator declines, if any.",
  scope: 'public',
  params: z.strictObject({ nonce: schema.bytesUpTo(64).min(32, 'must be 16 to 64 random bytes') }),
  result: z.object({
    key: schema.key
      .nullable()
      .describe("The operator's word for which AO this is; null before it has a key."),
    attestation: attestation.nullable().describe('Null while the enclave does not answer.'),
    schedule: attestation
      .optional()
      .describe("The image's attested fork schedule. The first release's enclaves and relays give none."),
    declined: declinedSchema.nullable(),
  }),
})

/** What the TO verifies before it accepts an AO. */
export const identity = defineMethod({
  name: 'ao.identity',
  summary: "The AO's key, and the attestation of its birth inside an enclave.",
  scope: 'public',
  params: z.strictObject({}),
  result: z.object({ key: schema.key, attestation }),
})
