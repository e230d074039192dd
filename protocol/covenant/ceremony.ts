/** The checks that each party makes before it signs, registers or funds. Each refuses with its cause. */

import { findInvalid } from '../bitcoin/schnorr.ts'
import { type Transaction, txidOf } from '../bitcoin/transaction.ts'
import { InvalidInputError } from '../errors.ts'
import type { Governance, RegistryId, StoredRecord } from '../registry/records.ts'
import type { Coin, Hex, Signature, UnixTime, XOnlyKey } from '../units.ts'
import { Covenant, type PresignedName } from './covenant.ts'
import type { Instance } from './instance.ts'
import { exitTime, type Preset } from './presets.ts'
import type { Vault } from './vault.ts'

/** The most deposits in one ceremony. */
export const maxCeremonyDeposits = 100

/** The transactions that the depositor signs. */
export type DepositorSigned = Exclude<PresignedName, 'unbond'>

/** Checks an instance against this party's own chain, registry and limits. */
export function checkTerms(instance: Instance, own: RegistryId & { preset: Preset }): void {
  const { minT1, minT2, maxHopFee } = own.preset
  const refuse = (why: string): InvalidInputError => new InvalidInputError(`the instance ${why}`)
  if (instance.chainId !== own.chainId) throw refuse(`is for chain ${instance.chainId}, not ${own.chainId}`)
  if (instance.registry !== own.registry)
    throw refuse(`is for the registry ${instance.registry}, not ${own.registry}`)
  if (instance.t1 < minT1) throw refuse(`has a t1 of ${instance.t1} blocks, below the least of ${minT1}`)
  if (instance.t2 < minT2) throw refuse(`has a t2 of ${instance.t2} blocks, below the least of ${minT2}`)
  if (instance.hopFee > maxHopFee)
    throw refuse(`has a hopFee of ${instance.hopFee} sats, above the most of ${maxHopFee}`)
}

/** Checks that the registry lists every AO key of an instance. */
export function checkOraclesAccepted(instance: Instance, governance: Governance): void {
  const unknown = instance.oracleKeys.find((key) => !governance.oracles.some((oracle) => oracle.key === key))
  if (unknown) throw new InvalidInputError(`the AO key ${unknown} is not accepted by the registry`)
}

/** The depositor's check that nothing which protects an exit can change before one started `now` is over. */
export function checkHorizon(
  instance: Instance,
  terms: { preset: Preset; governance: Governance; now: UnixTime; running: { key: XOnlyKey; pcr0: Hex }[] },
): void {
  const { governance, now } = terms
  const duration = exitTime(instance, terms.preset)
  const within = `within the exit time of ${duration} s`
  if (governance.t3 <= duration) throw new InvalidInputError(`T3 is ${governance.t3} s, which is ${within}`)
  for (const key of instance.oracleKeys) {
    const pcr0 = terms.running.find((oracle) => oracle.key === key)?.pcr0
    const version = governance.versions.find((listed) => listed.pcr0 === pcr0)
    if (!version) throw new InvalidInputError(`the AO ${key} runs no version that the registry lists`)
    if (version.expiry <= now + duration)
      throw new InvalidInputError(`the version of the AO ${key} expires ${within}`)
  }
  const change = governance.queue.find(({ maturesAt }) => maturesAt <= now + duration)
  if (change) throw new InvalidInputError(`the queued change ${change.id} (${change.kind}) matures ${within}`)
}

/** The deposits of a signed funding transaction. Its txid must not be malleable, since every signature is over it. */
export function depositsOf(funding: Transaction, vault: Vault): Coin[] {
  // A witness is valid only on a segwit input, and then its scriptSig is fixed too.
  const malleable = funding.inputs.findIndex(({ witness }) => !witness?.length)
  if (malleable >= 0) {
    throw new InvalidInputError(
      `input ${malleable} of the funding transaction is not a signed segwit input, so its txid could change`,
    )
  }
  const txid = txidOf(funding)
  const { script } = vault.tree('VA')
  const coins = funding.outputs.flatMap((output, vout) =>
    output.script === script ? [{ txid, vout, amount: output.amount }] : [],
  )
  if (coins.length === 0)
    throw new InvalidInputError('the funding transaction pays nothing to the vault address')
  return coins
}

/** The covenants of a ceremony's coins, which must be distinct, large enough and not too many. */
export function covenantsOf(vault: Vault, coins: Coin[]): Covenant[] {
  if (coins.length < 1 || coins.length > maxCeremonyDeposits) {
    throw new InvalidInputError(`a ceremony has 1 to ${maxCeremonyDeposits} deposits, not ${coins.length}`)
  }
  const covenants = new Map<Hex, Covenant>()
  for (const coin of coins) {
    const covenant = new Covenant(vault, coin)
    if (covenants.has(covenant.id))
      throw new InvalidInputError(`the deposit ${coin.txid}:${coin.vout} is a duplicate`)
    covenants.set(covenant.id, covenant)
  }
  return [...covenants.values()]
}

/** Checks the named signatures of the depositor, for deposits of one vault. */
export function checkDepositorSignatures<Name extends DepositorSigned>(
  vault: Vault,
  names: readonly Name[],
  deposits: { covenant: Covenant; signatures: Record<Name, Signature> }[],
): void {
  const invalid = findInvalid(
    vault.instance.depositorKey,
    deposits.flatMap(({ covenant, signatures }) =>
      names.map((name) => ({
        name,
        covenant,
        digest: covenant.spend(name).sighash,
        signature: signatures[name],
      })),
    ),
  )
  if (invalid) {
    const { txid, vout } = invalid.covenant.coin
    throw new InvalidInputError(`the depositor's ${invalid.name} signature for ${txid}:${vout} is not valid`)
  }
}

/** The TO's check of the deposits in a registration: their number and size, and both resolutions of each. */
export function checkResolutions(
  vault: Vault,
  deposits: (Coin & { resolveChallenge: Signature; resolveRebalance: Signature })[],
): Covenant[] {
  const covenants = covenantsOf(vault, deposits)
  checkDepositorSignatures(
    vault,
    ['resolveChallenge', 'resolveRebalance'],
    deposits.map((signatures, index) => ({ covenant: covenants[index] as Covenant, signatures })),
  )
  return covenants
}

/** The depositor's check that a finalized record is the deposit it agreed to, and holds a way out of every address. */
export function checkRecord(covenant: Covenant, record: StoredRecord, status: 'Pending' | 'Active'): void {
  const { txid, vout, amount } = covenant.coin
  const refuse = (why: string): InvalidInputError =>
    new InvalidInputError(`the record of ${txid}:${vout} ${why}`)
  if (record.status !== status) throw refuse(`is ${record.status}, not ${status}`)
  if (record.tweakData !== covenant.vault.tweakData) throw refuse('is of another instance')
  if (record.txid !== txid || record.vout !== vout) throw refuse('is of another outpoint')
  if (record.amount !== amount) throw refuse(`has an amount of ${record.amount} sats, not ${amount}`)
  if (!covenant.spend('unbond').isSignedBy(covenant.instance.operatorKey, record.signatures.unbond)) {
    throw refuse("has no valid unbond signature of the TO's")
  }
  checkDepositorSignatures(
    covenant.vault,
    ['resolveChallenge', 'resolveRebalance'],
    [{ covenant, signatures: record.signatures }],
  )
}
