import type { z } from 'zod'
import { Refusal } from '../../protocol/errors.ts'
import { decodeRevert } from '../../protocol/registry/calls.ts'
import type { Call } from '../../protocol/registry/records.ts'
import type { Address } from '../../protocol/units.ts'
import { isHalt, RpcError } from './errors.ts'
import type { Execution } from './execution.ts'
import type { Failover } from './failover.ts'

/** Runs a call at the head. One that fails on every usable endpoint is a `conflict` refusal that names the contract's error. */
export async function simulate<Result>(
  failover: Failover,
  method: 'eth_call' | 'eth_estimateGas',
  { from, to, data }: Call & { from?: Address },
  result: z.ZodType<Result>,
): Promise<Result> {
  let failure: { execution: Execution; error: RpcError } | undefined

  async function run(execution: Execution): Promise<Result[]> {
    if (execution === failure?.execution) return []
    try {
      return [await execution.call(method, [{ from, to, data }, 'latest'], result)]
    } catch (error) {
      if (!(error instanceof RpcError && (error.revert || isHalt(error)))) throw error
      failure ??= { execution, error }
      return []
    }
  }

  let results = await failover.first(run)
  // Otherwise one endpoint could stop all our calls by claiming that they revert.
  if (results.length === 0) results = (await failover.every(run)).flat()
  if (results.length > 0) return results[0] as Result
  const named = failure?.error.revert && decodeRevert(failure.error.revert)?.message
  throw new Refusal('conflict', `the call would revert: ${named ?? `the endpoint ${failure?.error.message}`}`)
}
