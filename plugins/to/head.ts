/** Questions to the registry at Ethereum's head. The answers are unproven: they can make the TO wait, and never make it pay. */

import { decodeFunctionResult, encodeFunctionData } from 'viem/utils'
import {
  registryAbi as abi,
  decodeMintAllowance,
  type EthHex,
  mintAllowanceCall,
  type Sats,
  type XOnlyKey,
} from '../../protocol/index.ts'
import type { Operator } from './operator.ts'

const ask = ({ ethereum, settings }: Operator, data: EthHex): Promise<EthHex> =>
  ethereum.headCall({ to: settings.registry, data })

/** Whether this node is still the operator, and the registry names no other reserves. */
export async function isPayerAtHead(operator: Operator): Promise<boolean> {
  const settings = { abi, functionName: 'settings' } as const
  const named = decodeFunctionResult({ ...settings, data: await ask(operator, encodeFunctionData(settings)) })
  if (named.operator.toLowerCase() !== operator.account) return false
  if (!operator.registry.governance().revision) return true
  const reserves = { abi, functionName: 'reserves' } as const
  const { key } = decodeFunctionResult({
    ...reserves,
    data: await ask(operator, encodeFunctionData(reserves)),
  })
  return BigInt(key) === 0n || operator.reserves.endsWith(key.slice(2))
}

/** Whether the governor has not removed an AO. */
export async function isAcceptedAtHead(operator: Operator, key: XOnlyKey): Promise<boolean> {
  const call = { abi, functionName: 'attestationHashOf', args: [`0x${key}`] } as const
  return BigInt(decodeFunctionResult({ ...call, data: await ask(operator, encodeFunctionData(call)) })) !== 0n
}

/** What the governor's cap lets the TO mint now. */
export async function mintAllowanceAtHead({ ethereum, registry, settings }: Operator): Promise<Sats> {
  if (!registry.governance().limits?.mintPerDay) return Number.POSITIVE_INFINITY
  return decodeMintAllowance(await ethereum.headCall(mintAllowanceCall(settings.registry)))
}
