import { encodeFunctionData, keccak256, stringToHex } from 'viem/utils'
import { artifactOf, deployment } from '../daemon/ethereum/deployment.ts'
import { tokenAbi } from '../protocol/registry/abi.ts'
import { governanceCalls } from '../protocol/registry/calls.ts'
import type { Address, EthHex, Sats } from '../protocol/units.ts'
import type { Contracts } from './contracts.ts'

/** A lending market inside the perimeter. It lends up to 80% of the collateral's value, and pays liquidators 5%. */
export interface Market {
  address: Address
  adapter: Address
  supplyCollateral(key: EthHex, amount: Sats): Promise<void>
  withdrawCollateral(key: EthHex, amount: Sats): Promise<void>
  borrow(key: EthHex, dollars: number): Promise<void>
  /** Pays back debt, with dollars printed for the purpose. */
  repay(key: EthHex, dollars: number): Promise<void>
  setPrice(dollarsPerBitcoin: number): Promise<void>
  /** Pays off debt of an unhealthy account, with printed dollars, and takes `seized` of its collateral. */
  liquidate(key: EthHex, account: Address, seized: Sats): Promise<void>
}

/** Deploys a market and the Morpho adapter for it, and adds that to the registry. */
export async function deployMarket(contracts: Contracts, dollarsPerBitcoin = 100_000): Promise<Market> {
  const { govern, send, token } = contracts
  const address = (await govern(deployment('Market', token, dollarsPerBitcoin))).created as Address
  const id = keccak256(stringToHex('devnet'))
  const adapter = (await govern(deployment('MorphoAdapter', address, id))).created as Address
  await govern(governanceCalls.addAdapter(contracts.registry, adapter))

  const { abi } = artifactOf('Market')
  const call = (functionName: string, ...args: unknown[]) => ({
    to: address,
    data: encodeFunctionData({ abi, functionName, args }),
  })
  return {
    address,
    adapter,
    async supplyCollateral(key, amount) {
      const args = [address, BigInt(amount)] as const
      await send(key, {
        to: token,
        data: encodeFunctionData({ abi: tokenAbi, functionName: 'approve', args }),
      })
      await send(key, call('supplyCollateral', amount))
    },
    withdrawCollateral: async (key, amount) => void (await send(key, call('withdrawCollateral', amount))),
    borrow: async (key, dollars) => void (await send(key, call('borrow', dollars))),
    async repay(key, dollars) {
      await send(key, call('print', dollars))
      await send(key, call('repay', dollars))
    },
    setPrice: async (price) => void (await govern(call('setPrice', price))),
    async liquidate(key, account, seized) {
      await send(key, call('print', 10n ** 18n))
      await send(key, call('liquidate', account, seized))
    },
  }
}
