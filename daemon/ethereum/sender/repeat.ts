import { toFunctionSelector } from 'viem/utils'
import { registryAbi } from '../../../protocol/registry/abi.ts'
import type { Call } from '../../../protocol/registry/records.ts'
import type { Address } from '../../../protocol/units.ts'

/** The registry's calls that revert once their work is done. */
const guarded = [
  'register',
  'registerRemainder',
  'activate',
  'reject',
  'withdraw',
  'surrender',
  'rebalance',
  'declareReserves',
]

/**
 * Whether a call may be signed at a second nonce. That it was never mined at its first is only an endpoint's word,
 * so a call that could take effect twice, such as a redemption, may not.
 */
export function isSafeToRepeat({ to, data }: Call, registry: Address): boolean {
  return (
    to === registry &&
    registryAbi.some(
      (item) =>
        item.type === 'function' && guarded.includes(item.name) && data.startsWith(toFunctionSelector(item)),
    )
  )
}
