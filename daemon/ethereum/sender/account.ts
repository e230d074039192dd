import { z } from 'zod'
import { type Chain, forkAt, forkNames, slotAt } from '../../../protocol/light-client/chain.ts'
import type { Call } from '../../../protocol/registry/records.ts'
import type { Address } from '../../../protocol/units.ts'
import { isAlreadyKnown, isUnderpriced, RpcError } from '../errors.ts'
import { bigQuantity, type Execution, quantity, toQuantity } from '../execution.ts'
import type { Failover } from '../failover.ts'
import { simulate } from '../simulate.ts'
import { gasLimitFor } from './gas.ts'
import type { Outgoing } from './outbox.ts'
import { marketPrice, type Price, type Wei } from './price.ts'

/** What the endpoints say of our account. All of it is unproven. */
export interface Account {
  readonly address: Address
  /** The count of its transactions. */
  nonce(at: 'latest' | 'pending' | number): Promise<number>
  balance(): Promise<Wei>
  price(): Promise<Price>
  /** A gas limit for a call. One that would revert is a `conflict` refusal. */
  gasFor(call: Call): Promise<number>
  /** The receipt of any version, from any endpoint. */
  receipt(outgoing: Outgoing): Promise<Outgoing['mined']>
  /** Hands it to every endpoint, since one may drop it. Notes how it fared, and gives the reasons if all refuse it. */
  broadcast(outgoing: Outgoing): Promise<string | undefined>
}

const receipt = z.object({ blockNumber: quantity, status: quantity, gasUsed: quantity }).nullable()

function isPastGloas(chain: Chain): boolean {
  const fork = forkAt(chain, slotAt(chain, Date.now() / 1000)) ?? 'capella'
  return forkNames.indexOf(fork) >= forkNames.indexOf('gloas')
}

async function findReceipt(execution: Execution, { versions }: Outgoing): Promise<Outgoing['mined']> {
  let refusal: RpcError | undefined
  for (const { hash, cancels } of versions) {
    const found = await execution.call('eth_getTransactionReceipt', [hash], receipt).catch((error) => {
      // While geth builds its index it refuses the hashes that it does not know, and still finds the others.
      if (!(error instanceof RpcError)) throw error
      refusal = error
    })
    if (found)
      return {
        hash,
        block: found.blockNumber,
        succeeded: found.status === 1 && !cancels,
        gasUsed: found.gasUsed,
      }
  }
  if (refusal) throw refusal
  return undefined
}

async function offer(execution: Execution, { raw }: Outgoing): Promise<RpcError | undefined> {
  try {
    await execution.call('eth_sendRawTransaction', [raw], z.unknown())
    return undefined
  } catch (error) {
    if (!(error instanceof RpcError)) throw error
    return isAlreadyKnown(error) ? undefined : error
  }
}

/** The account at `address`. */
export function connectAccount(failover: Failover, chain: Chain, address: Address): Account {
  return {
    address,
    nonce: (at) =>
      failover.first((execution) =>
        execution.call(
          'eth_getTransactionCount',
          [address, typeof at === 'number' ? toQuantity(at) : at],
          quantity,
        ),
      ),
    balance: () =>
      failover.first((execution) => execution.call('eth_getBalance', [address, 'latest'], bigQuantity)),
    price: () => failover.first(marketPrice),
    async gasFor(call) {
      const gas = await simulate(failover, 'eth_estimateGas', { ...call, from: address }, quantity)
      return gasLimitFor(gas, { beforeGloas: !isPastGloas(chain) })
    },
    receipt: async (outgoing) =>
      (await failover.every((execution) => findReceipt(execution, outgoing))).find(Boolean),
    async broadcast(outgoing) {
      const refusals = await failover.every((execution) => offer(execution, outgoing))
      outgoing.sent = true
      if (refusals.some((refusal) => !refusal || isUnderpriced(refusal))) outgoing.floor = outgoing.price
      const reasons = [...new Set(refusals.map((refusal) => `the endpoint ${refusal?.message}`))]
      outgoing.problem = refusals.includes(undefined) ? undefined : reasons.join('; ')
      return outgoing.problem
    },
  }
}
