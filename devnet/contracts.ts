import { privateKeyToAddress } from 'viem/accounts'
import { decodeFunctionResult, encodeFunctionData } from 'viem/utils'
import { registryDeployment, settingsOf } from '../daemon/ethereum/deployment.ts'
import { connectExecution, type Execution, quantity } from '../daemon/ethereum/execution.ts'
import { type Receipt, simulate, type Transaction, transact } from '../daemon/ethereum/transact.ts'
import { presets } from '../protocol/covenant/presets.ts'
import { tokenAbi } from '../protocol/registry/abi.ts'
import type { RegistryId } from '../protocol/registry/records.ts'
import type { Address, EthHex, Sats, Seconds } from '../protocol/units.ts'

/** A registry and its token on a devnet, and a way to drive them. */
export interface Contracts extends RegistryId {
  token: Address
  deploymentBlock: number
  execution: Execution
  /** Sends a transaction with this key and waits for its block. A revert is a refusal that names the contract's error. */
  send(key: EthHex, transaction: Transaction): Promise<Receipt>
  /** The same, as the governor. */
  govern(transaction: Transaction): Promise<Receipt>
  /** An account's tokens at the head. */
  balanceOf(account: Address): Promise<Sats>
}

/** Deploys a registry and its token in one transaction, with regtest's `T_op`. T3 is 30 days unless given. */
export async function deployContracts(options: {
  url: string
  governorKey: EthHex
  operator: Address
  t3?: Seconds
  /** Another build's `dist/contracts`, to deploy that release's code. */
  artifacts?: string
}): Promise<Contracts> {
  const { governorKey, operator, t3 = 30 * 86_400 } = options
  const execution = connectExecution(options.url, { timeoutMs: 60_000 })
  const send: Contracts['send'] = (key, transaction) => transact(execution, key, transaction)
  const { operationTime } = presets.regtest
  const governor = privateKeyToAddress(governorKey)
  const receipt = await send(
    governorKey,
    registryDeployment({ governor, operator, t3, operationTime }, options.artifacts),
  )
  const registry = receipt.created as Address
  const { token } = await settingsOf(execution, registry)
  return {
    chainId: await execution.call('eth_chainId', [], quantity),
    registry,
    token,
    deploymentBlock: receipt.block,
    execution,
    send,
    govern: (transaction) => send(governorKey, transaction),
    async balanceOf(account) {
      const call = { abi: tokenAbi, functionName: 'balanceOf', args: [account] } as const
      const data = await simulate(execution, { to: token, data: encodeFunctionData(call) })
      return Number(decodeFunctionResult({ ...call, data }))
    },
  }
}
