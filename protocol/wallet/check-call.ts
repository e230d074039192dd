/** A wallet's check of a registry call that its account is asked to send. */
import { decodeFunctionData, encodeFunctionData } from 'viem/utils'
import { z } from 'zod'
import { fromEthHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import { registryAbi } from '../registry/abi.ts'
import * as schema from '../schema.ts'
import type { DepositId, EthHex, Sats, Script } from '../units.ts'
import { type Expected, holdingsOf } from './expected.ts'

/** What a call turned out to be. */
export type CheckedCall =
  | { name: 'withdraw' | 'reject' | 'surrender' | 'reorder'; depositIds: DepositId[] }
  | { name: 'redeem'; amount: Sats; script: Script; maxFee?: Sats }

/** A wallet may send the call as it came, so a gas price, an `input` or an `authorizationList` must not ride along. */
const shape = z.strictObject(
  {
    name: z.string().optional(),
    hash: z.string().nullish(),
    from: schema.address,
    to: schema.address,
    data: schema.ethBytesUpTo(65_536),
    value: z.undefined('must be absent: no call of the registry takes ether').optional(),
  },
  {
    error: ({ code }) =>
      code === 'unrecognized_keys' ? 'it has a field other than name, from, to, data and hash' : undefined,
  },
)
/** A mistyped `maxFee` must not pass for no limit. */
const redemptionShape = z.strictObject({
  amount: schema.sats,
  script: schema.script,
  maxFee: schema.sats.optional(),
})
type Redemption = z.output<typeof redemptionShape>

function decode(data: EthHex): ReturnType<typeof decodeFunctionData<typeof registryAbi>> {
  try {
    const call = decodeFunctionData({ abi: registryAbi, data })
    // Bytes that a decoder skips could mean something else to the contract.
    if (encodeFunctionData({ abi: registryAbi, ...call }) !== data) throw new TypeError('not canonical')
    return call
  } catch (cause) {
    throw new InvalidInputError("the call's data is not a plainly encoded call of the registry", { cause })
  }
}

function checkRedeem(
  [amount, to, maxFee]: readonly [bigint, EthHex, bigint?],
  redemption: Redemption | undefined,
): CheckedCall {
  if (!redemption) throw new InvalidInputError('the call is a redeem, and no redemption is expected')
  const wanted = schema.parse(redemptionShape, redemption, 'invalid redemption')
  const script = fromEthHex(to)
  if (amount !== BigInt(wanted.amount))
    throw new InvalidInputError(`the redeem burns ${amount} sats, not ${wanted.amount}`)
  if (script !== wanted.script)
    throw new InvalidInputError(`the redeem pays the script ${script.slice(0, 140)}, not ${wanted.script}`)
  if (wanted.maxFee !== undefined && (maxFee === undefined || maxFee > wanted.maxFee))
    throw new InvalidInputError(`the redeem does not hold its fee to ${wanted.maxFee} sats`)
  return {
    name: 'redeem',
    amount: wanted.amount,
    script,
    ...(maxFee !== undefined && { maxFee: Number(maxFee) }),
  }
}

/**
 * Names the call that a node asks the account to send, or refuses it with the cause. One call may cover deposits of
 * several instances, so `expected` may be a list. A redeem is refused unless it is the given `redemption`.
 */
export function checkCall(
  expected: Expected | Expected[],
  call: { from: string; to: string; data: string },
  limits: { redemption?: { amount: Sats; script: Script; maxFee?: Sats } } = {},
): CheckedCall {
  const { name: label, from, to, data } = schema.parse(shape, call, 'not a call')
  const all = [expected].flat().map(holdingsOf)
  const atRegistry = all.filter(({ vault }) => vault.instance.registry === to)
  if (atRegistry.length === 0) throw new InvalidInputError(`the call goes to ${to}, not to the registry`)
  const own = atRegistry.filter(({ vault }) => vault.instance.account === from)
  if (own.length === 0) throw new InvalidInputError(`the call is from ${from}, not from the account`)

  const { functionName: name, args } = decode(data)
  const plainName = name === 'redeemWithMaxFee' ? 'redeem' : name
  if (label !== undefined && label !== plainName)
    throw new InvalidInputError(`the call is ${plainName}, which is not the name that it came with`)
  if (name === 'redeem' || name === 'redeemWithMaxFee') return checkRedeem(args, limits.redemption)
  if (name !== 'withdraw' && name !== 'reject' && name !== 'surrender' && name !== 'reorder')
    throw new InvalidInputError(`the call is ${name}, which no node asks of a depositor`)
  const depositIds = args[0].map(fromEthHex)
  const foreign = depositIds.find((id) => !own.some(({ deposits }) => deposits.has(id)))
  if (foreign) throw new InvalidInputError(`the ${name} names the deposit ${foreign}, which is not expected`)
  return { name, depositIds }
}
