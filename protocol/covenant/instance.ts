import { dustLimit } from '../bitcoin/address.ts'
import { isKey } from '../bitcoin/schnorr.ts'
import { fromEthHex, fromHex, sha256, toEthHex, toHex, uintToHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import * as schema from '../schema.ts'
import type { Address, Blocks, Hex, InstanceId, Sats, Script, XOnlyKey } from '../units.ts'

/** The terms between one depositor, the TO and the AOs. They fix four addresses. */
export interface Instance {
  chainId: number
  registry: Address
  account: Address
  t1: Blocks
  t2: Blocks
  hopFee: Sats
  depositorKey: XOnlyKey
  operatorKey: XOnlyKey
  /** Ascending. */
  oracleKeys: XOnlyKey[]
  returnScript: Script
}

const version = '01'

/** Refuses an invalid instance with its cause, and gives a valid one with its AO keys in order. */
export function checkInstance(fields: unknown): Instance {
  const instance = schema.parse(schema.instance, fields, 'invalid instance')
  const named: [string, XOnlyKey][] = [
    ['depositorKey', instance.depositorKey],
    ['operatorKey', instance.operatorKey],
    ...instance.oracleKeys.map((key, index): [string, XOnlyKey] => [`oracleKeys[${index}]`, key]),
  ]
  const seen = new Map<XOnlyKey, string>()
  for (const [name, key] of named) {
    if (!isKey(key)) throw new InvalidInputError(`invalid instance: ${name} is not on the curve`)
    if (seen.has(key)) {
      throw new InvalidInputError(
        `invalid instance: ${name} is a duplicate of ${seen.get(key)}; all keys must be distinct`,
      )
    }
    seen.set(key, name)
  }
  dustLimit(instance.returnScript, 'invalid instance: returnScript')
  return { ...instance, oracleKeys: instance.oracleKeys.toSorted() }
}

/** The `tweakData` of a checked instance. */
export function encodeInstance(instance: Instance): Hex {
  return [
    version,
    uintToHex(instance.chainId, 8),
    fromEthHex(instance.registry),
    fromEthHex(instance.account),
    uintToHex(instance.t1, 2),
    uintToHex(instance.t2, 2),
    uintToHex(instance.hopFee, 4),
    instance.depositorKey,
    instance.operatorKey,
    uintToHex(instance.oracleKeys.length, 1),
    ...instance.oracleKeys,
    uintToHex(instance.returnScript.length / 2, 1),
    instance.returnScript,
  ].join('')
}

/** Reads `tweakData` without the costly check of its keys, for a look at the terms of a registered instance. */
export function readInstance(tweakData: Hex): Instance {
  let offset = 0
  const take = (bytes: number): Hex => {
    if (offset + bytes * 2 > tweakData.length)
      throw new InvalidInputError('invalid instance: tweakData ends early')
    offset += bytes * 2
    return tweakData.slice(offset - bytes * 2, offset)
  }
  const uint = (bytes: number): number => Number.parseInt(take(bytes), 16)
  if (take(1) !== version) throw new InvalidInputError('invalid instance: tweakData has an unknown version')
  return {
    chainId: uint(8),
    registry: toEthHex(take(20)),
    account: toEthHex(take(20)),
    t1: uint(2),
    t2: uint(2),
    hopFee: uint(4),
    depositorKey: take(32),
    operatorKey: take(32),
    oracleKeys: Array.from({ length: uint(1) }, () => take(32)),
    returnScript: take(uint(1)),
  }
}

/** Reads and checks `tweakData`. Only the one canonical encoding of a valid instance is accepted. */
export function decodeInstance(tweakData: Hex): Instance {
  const instance = checkInstance(readInstance(tweakData))
  if (encodeInstance(instance) !== tweakData) {
    throw new InvalidInputError('invalid instance: tweakData has trailing bytes or AO keys out of order')
  }
  return instance
}

/** The id of the instance with this `tweakData`. */
export function instanceIdOf(tweakData: Hex): InstanceId {
  return toHex(sha256(fromHex(tweakData)))
}
