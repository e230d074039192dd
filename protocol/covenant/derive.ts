import { z } from 'zod'
import { addressOf, scriptOf } from '../bitcoin/address.ts'
import { encodeTransaction } from '../bitcoin/transaction.ts'
import { InvalidInputError } from '../errors.ts'
import * as schema from '../schema.ts'
import type { Coin, DepositId, Hex, InstanceId, Network, Txid } from '../units.ts'
import { Covenant, type PresignedName, presignedNames } from './covenant.ts'
import { checkInstance, encodeInstance, type Instance } from './instance.ts'
import { type Label, labels, Vault } from './vault.ts'

const inputSchema = schema.instance.omit({ returnScript: true }).extend({
  network: schema.network,
  returnAddress: z.string(),
  deposits: z.array(schema.coin).max(10_000).default([]),
})

/** An instance and its deposits, as people write them. */
export type DeriveInput = z.output<typeof inputSchema>

/** Everything that follows from an instance and its deposits. */
export interface Derived {
  instanceId: InstanceId
  tweakData: Hex
  addresses: Record<Label, { address: string; descriptor: string }>
  deposits: {
    depositId: DepositId
    transactions: Record<PresignedName, { txid: Txid; unsignedHex: Hex; sighash: Hex }>
  }[]
}

function table<Key extends string, Value>(
  keys: readonly Key[],
  value: (key: Key) => Value,
): Record<Key, Value> {
  return Object.fromEntries(keys.map((key) => [key, value(key)])) as Record<Key, Value>
}

/** Derives the addresses and transactions of an input from outside, or refuses it with its cause. */
export function derive(input: unknown): Derived {
  const { network, returnAddress, deposits, ...fields } = schema.parse(inputSchema, input, 'invalid instance')
  const vault = new Vault(
    encodeInstance(checkInstance({ ...fields, returnScript: scriptOf(returnAddress, network) })),
  )
  const covenants = deposits.map((coin) => new Covenant(vault, coin))
  if (new Set(covenants.map(({ id }) => id)).size < covenants.length) {
    throw new InvalidInputError('invalid instance: deposits has a duplicate outpoint')
  }
  return {
    instanceId: vault.id,
    tweakData: vault.tweakData,
    addresses: table(labels, (label) => ({
      address: addressOf(vault.tree(label).script, network),
      descriptor: vault.descriptor(label),
    })),
    deposits: covenants.map((covenant) => ({
      depositId: covenant.id,
      transactions: table(presignedNames, (name) => {
        const { txid, transaction, sighash } = covenant.spend(name)
        return { txid, unsignedHex: encodeTransaction(transaction), sighash }
      }),
    })),
  }
}

/** The input from which {@link derive} gives an instance and its deposits. */
export function deriveInputOf(
  { returnScript, ...fields }: Instance,
  coins: Coin[],
  network: Network,
): DeriveInput {
  const deposits = coins.map(({ txid, vout, amount }) => ({ txid, vout, amount }))
  return { network, ...fields, returnAddress: addressOf(returnScript, network), deposits }
}
