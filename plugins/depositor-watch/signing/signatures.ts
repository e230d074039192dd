/** The depositor's signatures and the account's consents: made here if the node has the key, else taken from a wallet. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { encodeFunctionData, parseAbi, recoverAddress } from 'viem/utils'
import type { Table } from '../../../daemon/plugin.ts'
import type { Spend } from '../../../protocol/covenant/spend.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { consentHash, type TypedData } from '../../../protocol/registry/consent.ts'
import type { Address, DepositId, EthHex, Signature } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import type { Context } from '../context.ts'

type Write = ReturnType<Table<unknown>['put']>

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

const erc1271 = parseAbi(['function isValidSignature(bytes32 hash, bytes signature) view returns (bytes4)'])
const erc1271Valid = '0x1626ba7e'

async function isSignedBy(
  context: Context,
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

/** The signatures and the consents, each kept by the digest that it signs. */
export class Signatures {
  readonly #context: Context
  readonly #ownership: Ownership
  readonly #signatures: Table<Signature>
  readonly #consents: Table<EthHex>
  /** Settles when the signing in progress is over. */
  #signing: Promise<unknown> = Promise.resolve()

  constructor(context: Context, ownership: Ownership) {
    this.#context = context
    this.#ownership = ownership
    this.#signatures = context.store.table('signatures')
    this.#consents = context.store.table('consents')
  }

  /** Whether a spend's signature is kept. */
  async has(spend: Spend): Promise<boolean> {
    return Boolean(await this.#signatures.get(spend.sighash))
  }

  /** The write that keeps a wallet's signature. None if it has one: a consent may already cover the first. */
  async putSignature(spend: Spend, signature: Signature): Promise<Write[]> {
    return (await this.has(spend)) ? [] : [this.#signatures.put(spend.sighash, signature)]
  }

  /**
   * Gives the signatures of these spends, or nothing while a wallet still owes one.
   * Each is made once and kept, one caller at a time: a second one would differ, and void a consent that covers the first.
   */
  signAll(spends: Signable[]): Promise<Signed | undefined> {
    const signed = this.#signing.then(() => this.#signInTurn(spends))
    this.#signing = signed.catch(() => {})
    return signed
  }

  /** The account's signature of a consent, or nothing while its wallet owes it. */
  async signConsent({ account, data }: NonNullable<Needs['consent']>): Promise<EthHex | undefined> {
    const hash = consentHash(data)
    return account === this.#ownership.own?.account
      ? this.#context.signer?.signEthereum(hash)
      : this.#consents.get(hash)
  }

  /** The write that keeps a wallet's consent. Refuses unless the account signed it, by its key or by EIP-1271. */
  async putConsent(needed: Needs['consent'], signature: EthHex): Promise<Write> {
    if (!needed) throw new Refusal('conflict', 'no consent is wanted now')
    const hash = consentHash(needed.data)
    if (!(await isSignedBy(this.#context, needed.account, hash, signature))) {
      throw new InvalidInputError(
        `the consent is not signed by ${needed.account}, or it has lapsed: ask depositor.requests again`,
      )
    }
    return this.#consents.put(hash, signature)
  }

  async #signInTurn(spends: Signable[]): Promise<Signed | undefined> {
    const { signer, store } = this.#context
    const known = new Map<string, Signature>()
    const writes = []
    for (const { sighash, vault } of spends.map(({ spend }) => spend)) {
      let signature = await this.#signatures.get(sighash)
      if (!signature) {
        if (!signer || !this.#ownership.holdsKey(vault)) return undefined
        signature = await signer.signScriptPath('depositor', sighash)
        writes.push(this.#signatures.put(sighash, signature))
        await nextTurn()
      }
      known.set(sighash, signature)
    }
    await store.commit(writes)
    return (spend) => known.get(spend.sighash) as Signature
  }
}
