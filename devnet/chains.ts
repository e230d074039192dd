import { join } from 'node:path'
import type { Address } from '../protocol/units.ts'
import { type Bitcoind, startBitcoind } from './bitcoind.ts'
import { type Contracts, deployContracts } from './contracts.ts'
import { type Nitro, startNitro } from './enclave.ts'
import { type EthereumDevnet, type EthereumOptions, startEthereum } from './ethereum.ts'
import { deployMarket, type Market } from './market.ts'

/** Everything that nodes stand on. */
export interface Chains {
  bitcoind: Bitcoind
  ethereum: EthereumDevnet
  nitro: Nitro
  /** Governed by anvil's first account. */
  contracts: Contracts
  market: Market
}

/** How the chains differ from the usual. */
export interface ChainOptions {
  directory: string
  bitcoindArgs?: string[]
  /** Another build's `dist/contracts`, to deploy in place of this one's. */
  artifacts?: string
  ethereum?: Omit<EthereumOptions, 'directory'>
}

/** Like `Promise.all`, but a failure waits for the rest, so that nothing is still starting while it is being stopped. */
export async function together<Tasks extends readonly unknown[] | []>(
  tasks: Tasks,
): Promise<{ -readonly [Index in keyof Tasks]: Awaited<Tasks[Index]> }> {
  await Promise.allSettled(tasks)
  return Promise.all(tasks)
}

/** Starts both chains and simulated AWS, and deploys the contracts. `keep` is handed each part that must be stopped. */
export async function startChains(
  options: ChainOptions,
  operator: Address,
  keep: <Part extends { stop(): Promise<void> }>(part: Part) => Part,
): Promise<Chains> {
  const { directory, artifacts } = options
  async function startEthereumSide(): Promise<Pick<Chains, 'ethereum' | 'contracts' | 'market'>> {
    const ethereum = keep(
      await startEthereum({ ...options.ethereum, directory: join(directory, 'ethereum') }),
    )
    const governorKey = (ethereum.accounts[0] as EthereumDevnet['accounts'][number]).privateKey
    const contracts = await deployContracts({ url: ethereum.executionUrl, governorKey, operator, artifacts })
    return { ethereum, contracts, market: await deployMarket(contracts) }
  }
  const [bitcoind, ethereumSide, nitro] = await together([
    startBitcoind({ directory: join(directory, 'bitcoin'), args: options.bitcoindArgs }).then(keep),
    startEthereumSide(),
    startNitro().then(keep),
  ])
  return { bitcoind, nitro, ...ethereumSide }
}
