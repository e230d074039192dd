import { z } from 'zod'
import { dustLimit } from '../../protocol/bitcoin/address.ts'
import { decodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import type { Hex } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { AnyKey } from '../keys/interface.ts'
import type { Need } from './fee-reserve.ts'
import type { Job } from './interface.ts'
import { givenIn } from './presigned.ts'
import type { ScriptOf } from './templates.ts'

/** The weight limit of a standard transaction, and the most that a package may have. */
const maxBytes = 400_000
const maxPackage = 25
const maxParts = 1000

const hex = schema.bytesUpTo(maxBytes)
const key = z.custom<AnyKey>(
  (name) =>
    typeof name === 'string' && /^(operator|depositor|fees|reserves|retired:[0-9a-f]{64})$/.test(name),
  'must be operator, depositor, fees, reserves, or retired: and a public key',
)
const coin = schema.coin.shape
const common = { id: z.string().min(1).max(256), deadline: schema.height.optional(), atStake: schema.sats }
const kind = <Name extends string, Shape extends z.ZodRawShape>(name: Name, shape: Shape) =>
  z.object({ ...common, kind: z.literal(name), ...shape })

const jobSchema = z.discriminatedUnion('kind', [
  kind('anchored', {
    hex,
    fee: schema.sats,
    anchor: z.object({ vout: coin.vout, key, keep: z.boolean().optional() }),
  }),
  kind('topUp', { hex, fee: schema.sats }),
  kind('sweep', {
    coin: z.object({ ...coin, script: schema.script }),
    leaf: z.object({ script: hex, controlBlock: hex }),
    key,
    sequence: schema.integer(0, 0xffff),
    to: schema.script,
    whole: z.literal(true).optional(),
  }),
  kind('payment', {
    inputs: z
      .array(z.object({ ...coin, key }))
      .min(1)
      .max(maxParts),
    outputs: z
      .array(z.object({ script: hex, amount: schema.sats }))
      .min(1)
      .max(maxParts),
    lapsesOnRestart: z.literal(true).optional(),
  }),
  kind('signed', { hexes: z.array(hex).min(1).max(maxPackage) }),
])

function faultOf(job: Job, scriptOf: ScriptOf | undefined): string | undefined {
  if (job.kind === 'signed') {
    const isEmpty = (hex: Hex): boolean => decodeTransaction(hex).inputs.length === 0
    return job.hexes.some(isEmpty) ? 'has a transaction with no input' : undefined
  }
  if (!scriptOf) return 'needs a signature or a fee coin, and this node has no keys'
  // It refuses a key that this node does not keep.
  for (const { key } of job.kind === 'payment' ? job.inputs : job.kind === 'sweep' ? [job] : []) scriptOf(key)
  if (job.kind === 'sweep') return job.coin.amount > dustLimit(job.to) ? undefined : 'sweeps only dust'
  if (job.kind === 'payment') {
    const [inputs, outputs] = [sumOf(job.inputs), sumOf(job.outputs)]
    if (job.inputs.some(({ key }) => key === 'fees')) return 'spends a fee coin'
    return inputs === outputs ? undefined : `spends ${inputs} sats and pays ${outputs}, which must be equal`
  }
  const { tx } = givenIn(job)
  if (tx.version !== 3) return 'is not a version-3 transaction'
  if (job.kind === 'topUp') return tx.inputs.length === 1 ? undefined : 'must have exactly one input'
  const { vout, key } = job.anchor
  return tx.outputs[vout]?.script === scriptOf(key) ? undefined : `has no output ${vout} to the ${key} key`
}

/** A job as it is stored, with only its own fields. One that could never be sent is refused. */
export function checkJob(given: Job, scriptOf: ScriptOf | undefined): Job {
  // Through JSON, so that it equals its stored form.
  const job: Job = JSON.parse(JSON.stringify(schema.parse(jobSchema, given, 'the job')))
  const fault = faultOf(job, scriptOf)
  if (fault) throw new InvalidInputError(`the job ${JSON.stringify(job.id)} ${fault}`)
  return job
}

const needSchema = z.object({ jobs: schema.integer(0, 0xffff_ffff), atStake: schema.sats })

/** Refuses a need that is not whole numbers, which would stop the pool from being split for anyone. */
export const checkNeed = (need: Need): Need => schema.parse(needSchema, need, 'the need')
