/** The transactions that create the contracts, from the code that the build compiled. */
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Abi, ContractFunctionName, ContractFunctionReturnType } from 'viem'
import { decodeFunctionResult, encodeDeployData, encodeFunctionData } from 'viem/utils'
import { builtFile } from '../../config/package-root.ts'
import { Refusal } from '../../protocol/errors.ts'
import { registryAbi } from '../../protocol/registry/abi.ts'
import type { Governance } from '../../protocol/registry/records.ts'
import type { Address, EthHex } from '../../protocol/units.ts'
import type { Execution } from './execution.ts'
import { simulate, type Transaction } from './transact.ts'

/** What a registry is deployed with. */
export type Settings = Pick<
  Governance,
  'token' | 'supplySlot' | 'governor' | 'operator' | 't3' | 'operationTime'
>

/** A compiled contract, of this build unless another's folder is given. */
export function artifactOf(
  contract: string,
  folder = builtFile('contracts'),
): { abi: Abi; bytecode: EthHex } {
  return JSON.parse(readFileSync(join(folder, `${contract}.json`), 'utf8'))
}

/** Creates a contract with these arguments to its constructor. */
export function deployment(contract: string, ...args: unknown[]): Transaction {
  return { data: encodeDeployData({ ...artifactOf(contract), args }) }
}

/** Creates a registry: its proxy, its implementation and, unless one is given, its token. */
export function registryDeployment(
  settings: Omit<Settings, 'token' | 'supplySlot'> & Partial<Settings>,
  folder?: string,
): Transaction {
  const { token = `0x${'00'.repeat(20)}`, supplySlot = `0x${'00'.repeat(32)}` } = settings
  const args = [{ ...settings, token, supplySlot }]
  return { data: encodeDeployData({ ...artifactOf('RegistryProxy', folder), args }) }
}

/** What one of a registry's views gives at the head, by the endpoint's word. */
export async function view<Name extends ContractFunctionName<typeof registryAbi, 'view'>>(
  execution: Execution,
  registry: Address,
  name: Name,
  ...args: unknown[]
): Promise<ContractFunctionReturnType<typeof registryAbi, 'view', Name>> {
  const call = { abi: registryAbi as Abi, functionName: name as string, args }
  const data = await simulate(execution, { to: registry, data: encodeFunctionData(call) })
  return decodeFunctionResult({ ...call, data }) as never
}

/** A registry's settings at the head, by the endpoint's word. Refuses an address that holds no registry. */
export async function settingsOf(execution: Execution, registry: Address): Promise<Settings> {
  try {
    const settings = await view(execution, registry, 'settings')
    const lower = (name: 'token' | 'governor' | 'operator'): Address =>
      settings[name].toLowerCase() as Address
    return { ...settings, token: lower('token'), governor: lower('governor'), operator: lower('operator') }
  } catch (cause) {
    if (cause instanceof Refusal && cause.kind === 'unavailable') throw cause
    throw new Refusal('not-found', `there is no registry at ${registry} on this chain`, { cause })
  }
}
