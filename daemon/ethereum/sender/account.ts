import { z } from 'zod'
import { Refusal } from '../../../protocol/errors.ts'
import { type Chain, forkAt, forkNames, slotAt } from '../../../protocol/light-client/chain.ts'
import type { Call } from '../../../protocol/registry/records.ts'
import type { Address } from '../../../protocol/units.ts'
import { bigQuantity, type Execution, quantity, RpcError, toQuantity } from '../execution.ts'
import type { Failover } from '../failover.ts'
import { simulate } from '../simulate.ts'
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
  /** Hands it to every endpoint, since one may drop it. Gives the reason if all refuse it. */
  broadcast(outgoing: Outgoing): Promise<string | undefined>
}

/** EIP-7825. */
const executionGasCap = 2 ** 24
/** From Gloas on, new storage costs gas beyond that cap (EIP-8037), and only the block's limit bounds a transaction. */
const blockGas = 60_000_000

const receipt = z.object({ blockNumber: quantity, status: quantity, gasUsed: quantity }).nullable()

function isPastGloas(chain: Chain): boolean {
  const fork = forkAt(chain, slotAt(chain, Date.now() / 1000)) ?? 'capella'
  return forkNames.indexOf(fork) >= forkNames.indexOf('gloas')
}

async function findReceipt(execution: Execution, { versions }: Outgoing): Promise<Outgoing['mined']> {
  for (const { hash, cancels } of versions) {
    const found = await execution.call('eth_getTransactionReceipt', [hash], receipt)
    if (found)
      return {
        hash,
        block: found.blockNumber,
        succeeded: found.status === 1 && !cancels,
        gasUsed: found.gasUsed,
      }
  }
  return undefined
}

async function offer(execution: Execution, { raw }: Outgoing): Promise<string | undefined> {
  try {
    await execution.call('eth_sendRawTransaction', [raw], z.unknown())
    return undefined
  } catch (error) {
    if (!(error instanceof RpcError)) throw error
    return /already (known|imported)|known transaction/i.test(error.message) ? undefined : error.message
  }
}

/** The account at `address`, which pays at most `cap` per gas. */
export function connectAccount(failover: Failover, chain: Chain, address: Address, cap: Wei): Account {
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
    price: () => failover.first((execution) => marketPrice(execution, cap)),
    async gasFor(call) {
      const gas = await simulate(failover, 'eth_estimateGas', { ...call, from: address }, quantity)
      const maxGas = gas > executionGasCap && isPastGloas(chain) ? blockGas : executionGasCap
      if (gas > maxGas)
        throw new Refusal('limit', `the call needs ${gas} gas, and a transaction may use ${maxGas}`)
      // Calls that are mined first change what this one costs.
      return Math.min(Math.ceil(gas * 1.25) + 50_000, maxGas)
    },
    receipt: async (outgoing) =>
      (await failover.every((execution) => findReceipt(execution, outgoing))).find(Boolean),
    async broadcast(outgoing) {
      const refusals = await failover.every((execution) => offer(execution, outgoing))
      outgoing.sent = true
      outgoing.problem = refusals.includes(undefined) ? undefined : refusals[0]
      return outgoing.problem
    },
  }
}
