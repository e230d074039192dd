import { z } from 'zod'
import * as schema from '../../../protocol/schema.ts'

/** Version 1 of the recovery file. */
export const recoveryFile = z.object({
  format: z.literal('bsad-recovery'),
  version: z.literal(1),
  instructions: z.array(z.string()),
  network: schema.network,
  depositId: schema.hash,
  coin: schema.coin,
  instance: schema.instance,
  returnAddress: z.string(),
  descriptors: z.object({
    VA: z.string(),
    UTA: z.string(),
    UCA: z.string(),
    RCA: z.string(),
    anchor: z.string(),
  }),
  ethereum: z.object({
    chainId: z.int(),
    from: schema.address,
    to: schema.address,
    status: z.string(),
    withdraw: z.string(),
    reject: z.string(),
  }),
  unbond: z.object({ txid: schema.hash, psbt: z.string() }),
  feeChild: z.string(),
  finalize: z.array(z.object({ feeRate: z.number(), psbt: z.string() })),
})

/** A recovery file's content. */
export type RecoveryFile = z.output<typeof recoveryFile>
