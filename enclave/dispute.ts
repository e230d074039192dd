/** The first half of both algorithms: is this the TO's own move on this deposit? */

import { encodeTransaction } from '../protocol/bitcoin/transaction.ts'
import { covenantOf } from '../protocol/covenant/covenant.ts'
import type { Spend } from '../protocol/covenant/spend.ts'
import type { Dispute } from '../protocol/enclave/messages.ts'
import { InvalidInputError } from '../protocol/errors.ts'
import type { RegistryId, StoredRecord } from '../protocol/registry/records.ts'
import type { Hex, XOnlyKey } from '../protocol/units.ts'

function checkTransaction(spend: Spend, hex: Hex, what: string): void {
  // Four megabytes can hold millions of inputs or witness items, so all but the items is compared before decoding.
  const unsigned = encodeTransaction(spend.transaction)
  const [version, body, lockTime] = [unsigned.slice(0, 8), unsigned.slice(8, -8), unsigned.slice(-8)]
  const start = `${version}0001${body}`
  if (hex === unsigned) throw new InvalidInputError(`${what} is not signed`)
  if (!hex.startsWith(start) || !hex.endsWith(lockTime))
    throw new InvalidInputError(`${what} is not the transaction of this deposit`)
  // Two signatures, the leaf and its control block, and perhaps an annex.
  if (!['04', '05'].includes(hex.slice(start.length, start.length + 2)))
    throw new InvalidInputError(`${what} does not spend by the leaf of the depositor and the TO`)
  spend.checkSigned(hex, what)
}

/** Checks a dispute's transactions against those that its proven record implies, and gives its resolution. */
export function checkDispute(
  dispute: Dispute,
  record: StoredRecord,
  own: RegistryId & { key: XOnlyKey },
): Spend {
  const covenant = covenantOf(record)
  const { chainId, registry, oracleKeys } = covenant.instance
  if (covenant.id !== dispute.depositId) throw new InvalidInputError('the record is of another outpoint')
  if (chainId !== own.chainId || registry !== own.registry)
    throw new InvalidInputError("the deposit's instance is for another chain or registry")
  if (!oracleKeys.includes(own.key))
    throw new InvalidInputError("this AO is not one of the deposit's instance")
  if (dispute.kind === 'rebalance') {
    checkTransaction(covenant.spend('rebalance'), dispute.rebalance, 'the rebalance')
    return covenant.spend('resolveRebalance')
  }
  checkTransaction(covenant.spend('unbond'), dispute.unbond, 'the unbond')
  checkTransaction(covenant.spend('challenge'), dispute.challenge, 'the challenge')
  return covenant.spend('resolveChallenge')
}
