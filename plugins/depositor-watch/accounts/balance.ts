/** An account's tokens against its deposits. */
import { decodeFunctionResult, encodeFunctionData, parseAbi } from 'viem/utils'
import { Refusal } from '../../../protocol/errors.ts'
import { registryAbi, tokenAbi } from '../../../protocol/registry/abi.ts'
import { maxSats } from '../../../protocol/text.ts'
import type { Address, EthHex, Sats } from '../../../protocol/units.ts'
import type { Context } from '../context.ts'

function read<Value>(decode: (data: EthHex) => Value, data: EthHex): Value {
  try {
    return decode(data)
  } catch (cause) {
    throw new Refusal('unavailable', "Ethereum's answer about the account's balance is malformed", { cause })
  }
}

const debtAdapterAbi = parseAbi(['function netBalanceOf(address account) view returns (int256)'])

/**
 * The account's tokens as the registry counts them, at the unproven head: its wallet's, and what the adapters add once
 * its debts are subtracted. Debt never counts against a wallet that is enough alone. An adapter that fails is a refusal.
 */
export async function tokensOf(context: Context, account: Address): Promise<Sats> {
  const { token, adapters, debtAdapters = [] } = context.registry.governance()
  const balanceAt = async (to: Address): Promise<bigint> => {
    const abi = [...tokenAbi, ...debtAdapterAbi]
    const functionName = debtAdapters.includes(to) ? 'netBalanceOf' : 'balanceOf'
    const data = encodeFunctionData({ abi, functionName, args: [account] })
    const answer = await context.ethereum.headCall({ to, data })
    return read((data) => decodeFunctionResult({ abi, functionName, data }), answer)
  }
  const [wallet, ...positions] = await Promise.all([balanceAt(token), ...adapters.map(balanceAt)])
  const elsewhere = positions.reduce((sum, balance) => sum + balance, 0n)
  return Math.min(maxSats, Number(elsewhere > 0n ? wallet + elsewhere : wallet))
}

/**
 * The tokens that the account's Active deposits do not need; negative if it is short.
 * Of the finalized and the latest sum of its deposits, the greater counts: a surrender frees nothing until it is final.
 */
export async function spareTokensOf(context: Context, account: Address): Promise<Sats> {
  const { registry, ethereum, settings } = context
  // Tokens first: a mint between the two reads then understates the answer.
  const tokens = await tokensOf(context, account)
  const call = { abi: registryAbi, functionName: 'accountOf', args: [account] } as const
  const answer = await ethereum.headCall({ to: settings.registry, data: encodeFunctionData(call) })
  const [latest] = read((data) => decodeFunctionResult({ ...call, data }), answer)
  return tokens - Math.max(Number(latest), (await registry.account(account)).active)
}
