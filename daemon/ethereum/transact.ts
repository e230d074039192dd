/** One transaction at a time, for commands that a person watches. A daemon uses its own sender. */
import { setTimeout as sleep } from 'node:timers/promises'
import { privateKeyToAccount } from 'viem/accounts'
import { z } from 'zod'
import { Refusal } from '../../protocol/errors.ts'
import { decodeRevert } from '../../protocol/registry/calls.ts'
import type { Address, EthHex } from '../../protocol/units.ts'
import { bigQuantity, type Execution, hexData, quantity, RpcError } from './execution.ts'
import { gasLimitFor } from './sender/gas.ts'
import { capped, nodesFeeCap } from './sender/price.ts'

/** A call, or with no `to` a deployment. */
export interface Transaction {
  to?: Address
  data: EthHex
}

/** A mined transaction, by the endpoint's word. */
export interface Receipt {
  hash: EthHex
  block: number
  gas: number
  /** The contract that a deployment made. */
  created?: Address
}

const patienceMs = 600_000

const receipt = z.object({
  status: quantity,
  blockNumber: quantity,
  gasUsed: quantity,
  contractAddress: hexData.nullish(),
})

function nameRevert(error: unknown): never {
  if (!(error instanceof RpcError) || error.revert === undefined) throw error
  const why = decodeRevert(error.revert)?.message ?? `it reverts with ${error.revert.slice(0, 74)}`
  throw new Refusal('conflict', `the contract refuses: ${why}`, { cause: error })
}

/** What a call would return at the head. A revert is a refusal that names the contract's error. */
export function simulate(execution: Execution, call: Transaction & { from?: Address }): Promise<EthHex> {
  return execution.call('eth_call', [call, 'latest'], hexData).catch(nameRevert)
}

/** Signs and sends a transaction, and waits until it is mined. One that would revert is refused, and costs nothing. */
export async function transact(
  execution: Execution,
  key: EthHex,
  transaction: Transaction,
  onSent?: (hash: EthHex) => void,
): Promise<Receipt> {
  const account = privateKeyToAccount(key)
  const [estimate, chainId, nonce, tip, head] = await Promise.all([
    execution
      .call('eth_estimateGas', [{ ...transaction, from: account.address }], quantity)
      .catch(nameRevert),
    execution.call('eth_chainId', [], quantity),
    execution.call('eth_getTransactionCount', [account.address, 'pending'], quantity),
    execution.call('eth_maxPriorityFeePerGas', [], bigQuantity),
    execution.call('eth_getBlockByNumber', ['latest', false], z.object({ baseFeePerGas: bigQuantity })),
  ])
  const gas = BigInt(gasLimitFor(estimate))
  const market = { maxFee: 2n * head.baseFeePerGas + tip, tip }
  // An offer that the cap would keep out of the next block is left whole: the endpoint takes it, or says why not.
  const cap = nodesFeeCap / gas
  const price = cap > head.baseFeePerGas ? capped(market, cap) : market
  const signed = await account.signTransaction({
    ...transaction,
    chainId,
    nonce,
    gas,
    maxPriorityFeePerGas: price.tip,
    maxFeePerGas: price.maxFee,
  })
  const hash = await execution.call('eth_sendRawTransaction', [signed], hexData)
  onSent?.(hash)
  const deadline = Date.now() + patienceMs
  for (let pauseMs = 2; Date.now() < deadline; pauseMs = Math.min(2 * pauseMs, 4000)) {
    // The transaction is out, so a failed look is no reason to give up on it.
    const mined = await execution
      .call('eth_getTransactionReceipt', [hash], receipt.nullable())
      .catch(() => null)
    if (mined?.status === 0) throw new Refusal('conflict', `the transaction ${hash} was mined, and reverted`)
    if (mined) {
      const { blockNumber: block, gasUsed, contractAddress } = mined
      return { hash, block, gas: gasUsed, ...(contractAddress && { created: contractAddress }) }
    }
    await sleep(pauseMs)
  }
  throw new Refusal(
    'unavailable',
    `the transaction ${hash} is not mined yet: look it up before you send another`,
  )
}
