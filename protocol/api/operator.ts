/** What a depositor asks of the TO. They are public: each is authorized by the signatures in it, or gives nothing away. */
import { z } from 'zod'
import { maxCeremonyDeposits } from '../covenant/ceremony.ts'
import * as schema from '../schema.ts'
import { defineMethod } from './method.ts'

const { signature, hash: depositId } = schema

/** The account's EIP-712 signature, or its EIP-1271 one, and when it lapses. */
const consent = { deadline: schema.unixTime, consent: schema.ethBytesUpTo(2048) }
const resolutions = { resolveChallenge: signature, resolveRebalance: signature }
const held = { challenge: signature, rebalance: signature }
const accepted = z.object({ accepted: z.literal(true) })

/** The TO's key and limits. */
export const terms = defineMethod({
  name: 'to.terms',
  summary: "The TO's key, the AO keys that it accepts, and its limits on a ceremony.",
  scope: 'public',
  params: z.strictObject({}),
  result: z.object({
    operatorKey: schema.key,
    oracleKeys: z.array(schema.key),
    minT1: z.int(),
    minT2: z.int(),
    maxT1: z.int().optional(),
    maxT2: z.int().optional(),
    minHopFee: schema.sats.optional(),
    maxHopFee: schema.sats,
    minDeposit: schema.sats,
    maxDeposits: z.int(),
  }),
})

/** Ceremony steps 3 and 4. */
export const register = defineMethod({
  name: 'to.register',
  summary: 'Asks the TO to sign the unbonds and register the deposits. Safe to repeat.',
  scope: 'public',
  params: z.strictObject({
    instance: schema.instance,
    deposits: z.array(schema.coin.extend(resolutions)).min(1).max(maxCeremonyDeposits),
    birthHeight: schema.height,
    ...consent,
  }),
  result: z.object({ instanceId: schema.hash, depositIds: z.array(depositId) }),
})

/** Ceremony step 5. */
export const handOver = defineMethod({
  name: 'to.handOver',
  summary:
    'Gives the TO the challenge and rebalance signatures of finalized Pending deposits. Safe to repeat.',
  scope: 'public',
  params: z.strictObject({
    deposits: z
      .array(z.strictObject({ depositId, ...held }))
      .min(1)
      .max(maxCeremonyDeposits),
  }),
  result: accepted,
})

/** The exit that skips t1. */
export const cooperativeUnbond = defineMethod({
  name: 'to.cooperativeUnbond',
  summary:
    "The TO's signature for paying a finalized Withdrawn or Rejected deposit straight to its return script.",
  scope: 'public',
  params: z.strictObject({ depositId }),
  result: z.object({ signature }),
})

/** The first step of a collaborative rebalance. */
export const splitOffer = defineMethod({
  name: 'to.splitOffer',
  summary: 'The split that the TO offers for an over-seized deposit, or null if it offers none.',
  scope: 'public',
  params: z.strictObject({ depositId }),
  result: z.object({ remainder: schema.sats, reserves: schema.script, lastHeight: schema.height }).nullable(),
})

/** The second step: the remainder's own ceremony. */
export const registerRemainder = defineMethod({
  name: 'to.registerRemainder',
  summary: "Asks the TO to register the offered split's remainder. Safe to repeat.",
  scope: 'public',
  params: z.strictObject({ depositId, ...resolutions, ...held, birthHeight: schema.height, ...consent }),
  result: z.object({ remainderId: depositId }),
})

/** The last step, once the remainder's record is final. */
export const completeSplit = defineMethod({
  name: 'to.completeSplit',
  summary: "Gives the TO the depositor's signature of the split. Safe to repeat.",
  scope: 'public',
  params: z.strictObject({ depositId, signature }),
  result: accepted,
})
