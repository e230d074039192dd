/** The depositor's signatures and the account's consents: made here if the node has the key, else taken from a wallet. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { encodeFunctionData, parseAbi, recoverAddress } from 'viem/utils'
import type { Spend } from '../../protocol/covenant/spend.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { consentHash, type TypedData } from '../../protocol/registry/consent.ts'
import type { Address, DepositId, EthHex, Signature } from '../../protocol/units.ts'
import type { Holder } from './holder.ts'
import { holdsKey } from './ownership.ts'

/** A transaction that the depositor is to sign, with the TO's signature if that comes first. */
export interface Signable {
  name: string
  depositId: DepositId
  spend: Spend
  operator?: Signature
}

/** What a ceremony or a deposit needs signed at its present step. */
export interface Needs {
  spends: Signable[]
  consent?: { account: Address; data: TypedData }
}

/** The depositor's signature of a spend that was asked for. */
export type Signed = (spend: Spend) => Signature

async function signInTurn(holder: Holder, spends: Signable[]): Promise<Signed | undefined> {
  const { context, signatures: table } = holder
  const known = new Map<string, Signature>()
  const writes = []
  for (const { sighash, vault } of spends.map(({ spend }) => spend)) {
    let signature = await table.get(sighash)
    if (!signature) {
      if (!context.signer || !holdsKey(holder, vault)) return undefined
      signature = await context.signer.signScriptPath('depositor', sighash)
      writes.push(table.put(sighash, signature))
      await nextTurn()
    }
    known.set(sighash, signature)
  }
  await context.store.commit(writes)
  return (spend) => known.get(spend.sighash) as Signature
}

/**
 * Gives the signatures of these spends, or nothing while a wallet still owes one.
 * Each is made once and kept, one caller at a time: a second one would differ, and void a consent that covers the first.
 */
export function signAll(holder: Holder, spends: Signable[]): Promise<Signed | undefined> {
  const signed = holder.signing.then(() => signInTurn(holder, spends))
  holder.signing = signed.catch(() => {})
  return signed
}

/** The account's signature of a consent, or nothing while its wallet owes it. */
export async function signConsent(
  { context, own, consents }: Holder,
  { account, data }: NonNullable<Needs['consent']>,
): Promise<EthHex | undefined> {
  const hash = consentHash(data)
  return account === own?.account ? context.signer?.signEthereum(hash) : consents.get(hash)
}

const erc1271 = parseAbi(['function isValidSignature(bytes32 hash, bytes signature) view returns (bytes4)'])
const erc1271Valid = '0x1626ba7e'

async function isSignedBy(
  { context }: Holder,
  account: Address,
  hash: EthHex,
  signature: EthHex,
): Promise<boolean> {
  const signer = await recoverAddress({ hash, signature }).catch(() => undefined)
  if (signer?.toLowerCase() === account) return true
  try {
    const data = encodeFunctionData({ abi: erc1271, args: [hash, signature] })
    return (await context.ethereum.headCall({ to: account, data })).startsWith(erc1271Valid)
  } catch (error) {
    if (error instanceof Refusal && error.kind === 'conflict') return false
    throw error
  }
}

/** Refuses a wallet's consent unless the account signed it, by its key or by EIP-1271. Gives the digest that it signs. */
export async function checkConsent(
  holder: Holder,
  needed: Needs['consent'],
  signature: EthHex,
): Promise<EthHex> {
  if (!needed) throw new Refusal('conflict', 'no consent is wanted now')
  const hash = consentHash(needed.data)
  if (!(await isSignedBy(holder, needed.account, hash, signature))) {
    throw new InvalidInputError(
      `the consent is not signed by ${needed.account}, or it has lapsed: ask depositor.requests again`,
    )
  }
  return hash
}
