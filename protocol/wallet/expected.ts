/** What a wallet knows without its node, and holds the node's requests against. */
import { z } from 'zod'
import { Covenant } from '../covenant/covenant.ts'
import { checkInstance, encodeInstance, type Instance } from '../covenant/instance.ts'
import type { Spend } from '../covenant/spend.ts'
import { type Vault, vaultOf } from '../covenant/vault.ts'
import * as schema from '../schema.ts'
import type { Coin, DepositId, Sats, Script } from '../units.ts'

/** The terms that a wallet agreed to, and its coins under them. Take neither from the node that is being checked. */
export interface Expected {
  instance: Instance
  /** Each with the split that the wallet accepts for it, if any. Its remainder is then expected too. */
  deposits: (Coin & { split?: { remainder: Sats; reserves: Script } })[]
}

/** An expected deposit. */
export interface Known {
  covenant: Covenant
  split?: Spend
  /** For the remainder of a split. */
  parent?: DepositId
}

/** An expectation, checked and derived. */
export interface Holdings {
  vault: Vault
  deposits: Map<DepositId, Known>
}

const split = z.object({ remainder: schema.sats, reserves: schema.script }).optional()
const shape = z.object({
  instance: z.unknown(),
  deposits: z.array(z.object({ ...schema.coin.shape, split })).max(10_000),
})

/** A ceremony brings 400 PSBTs for one expectation. */
let last: { key: string; holdings: Holdings } | undefined

/** Refuses an invalid expectation with its cause. */
export function holdingsOf(expected: Expected): Holdings {
  const { instance, deposits: coins } = schema.parse(shape, expected, 'invalid expectation')
  const key = JSON.stringify([schema.parse(schema.instance, instance, 'invalid instance'), coins])
  if (last?.key === key) return last.holdings
  const vault = vaultOf(encodeInstance(checkInstance(instance)))
  const deposits = new Map<DepositId, Known>()
  const add = (known: Known): void => {
    deposits.set(known.covenant.id, { ...deposits.get(known.covenant.id), ...known })
  }
  for (const coin of coins) {
    const covenant = new Covenant(vault, coin)
    const split = coin.split && covenant.split(coin.split.remainder, coin.split.reserves)
    add({ covenant, ...(split && { split }) })
    if (split) add({ covenant: new Covenant(vault, split.firstOutput), parent: covenant.id })
  }
  last = { key, holdings: { vault, deposits } }
  return last.holdings
}
