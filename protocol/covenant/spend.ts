import { verifySignature } from '../bitcoin/schnorr.ts'
import type { Tree } from '../bitcoin/taproot.ts'
import {
  decodeTransaction,
  encodeTransaction,
  replaceableSequence,
  type SighashType,
  sighashOf,
  sighashTypes,
  type Transaction,
  txidOf,
} from '../bitcoin/transaction.ts'
import { InvalidInputError } from '../errors.ts'
import type { Coin, Hex, Output, Sats, Signature, Txid, XOnlyKey } from '../units.ts'
import type { Label, Vault } from './vault.ts'

/** The two signatures of a spend: the depositor's, and the TO's or one AO's. */
export type Cosigned = { depositor: Signature } & (
  | { operator: Signature }
  | { oracle: { key: XOnlyKey; signature: Signature } }
)

/** A version-3 transaction that spends one coin by its address's first leaf. */
export class Spend {
  readonly vault: Vault
  readonly from: Label
  readonly coin: Coin
  readonly sighashType: SighashType
  /** Unsigned. */
  readonly transaction: Transaction
  #txid?: Txid
  #sighash?: Hex

  constructor(vault: Vault, from: Label, coin: Coin, sighashType: SighashType, outputs: Output[]) {
    this.vault = vault
    this.from = from
    this.coin = coin
    this.sighashType = sighashType
    const input = { txid: coin.txid, vout: coin.vout, sequence: replaceableSequence }
    this.transaction = { version: 3, inputs: [input], outputs, lockTime: 0 }
  }

  get tree(): Tree {
    return this.vault.tree(this.from)
  }

  /** A resolution's changes when fee inputs are added. */
  get txid(): Txid {
    this.#txid ??= txidOf(this.transaction)
    return this.#txid
  }

  /** The digest that both parties sign. */
  get sighash(): Hex {
    this.#sighash ??= sighashOf(this.transaction, {
      index: 0,
      spent: [{ script: this.tree.script, amount: this.coin.amount }],
      type: this.sighashType,
      leafScript: this.tree.leaves[0].script,
    })
    return this.#sighash
  }

  get fee(): Sats {
    return this.transaction.outputs.reduce((left, { amount }) => left - amount, this.coin.amount)
  }

  /** Where the deposit's value goes. */
  get firstOutput(): Coin {
    return { txid: this.txid, vout: 0, amount: (this.transaction.outputs[0] as Output).amount }
  }

  isSignedBy(key: XOnlyKey, signature: Signature): boolean {
    return verifySignature(key, { digest: this.sighash, signature })
  }

  /** The signed transaction. The signatures are not checked. */
  complete(signatures: Cosigned): Hex {
    const item = (signature: Signature): Hex =>
      this.sighashType === sighashTypes.default ? signature : signature + this.sighashType.toString(16)
    // The script reads its first key's signature from the top of the stack, which is the end of the witness.
    const cosigners =
      'operator' in signatures
        ? [item(signatures.operator)]
        : this.vault.instance.oracleKeys
            .map((key) => (key === signatures.oracle.key ? item(signatures.oracle.signature) : ''))
            .reverse()
    const { script, controlBlock } = this.tree.leaves[0]
    const witness = [...cosigners, item(signatures.depositor), script, controlBlock]
    return encodeTransaction({
      ...this.transaction,
      inputs: this.transaction.inputs.map((input) => ({ ...input, witness })),
    })
  }

  /**
   * Refuses `hex` unless it is this very transaction, signed by the depositor and the TO.
   *
   * The TO chooses the witness, so every form that a block may hold must pass: were an annex or another
   * sighash type refused, the TO could mine a dispute that no AO would hear.
   */
  checkSigned(hex: Hex, what: string): void {
    const tx = decodeTransaction(hex)
    if (txidOf(tx) !== this.txid)
      throw new InvalidInputError(`${what} is not the transaction of this deposit`)
    const items = tx.inputs[0]?.witness ?? []
    const annex = items.length > 1 && items.at(-1)?.startsWith('50') ? items.at(-1) : undefined
    const [operator, depositor, script, controlBlock, ...rest] =
      annex === undefined ? items : items.slice(0, -1)
    const leaf = this.tree.leaves[0]
    if (script !== leaf.script || controlBlock !== leaf.controlBlock || rest.length > 0) {
      throw new InvalidInputError(`${what} does not spend by the leaf of the depositor and the TO`)
    }
    const spent = [{ script: this.tree.script, amount: this.coin.amount }]
    const signs = (key: XOnlyKey, item: Hex = ''): boolean => {
      const type = sighashTypeOf(item)
      if (type === undefined) return false
      const digest = sighashOf(tx, { index: 0, spent, type, leafScript: leaf.script, annex })
      return verifySignature(key, { digest, signature: item.slice(0, 128) })
    }
    const { operatorKey, depositorKey } = this.vault.instance
    if (!signs(operatorKey, operator)) throw new InvalidInputError(`${what} is not signed by the TO`)
    if (!signs(depositorKey, depositor)) throw new InvalidInputError(`${what} is not signed by the depositor`)
  }
}

/** BIP-341: 64 bytes mean the default type; a 65th byte names one of the six others. */
function sighashTypeOf(item: Hex): SighashType | undefined {
  if (item.length === 128) return sighashTypes.default
  const type = item.length === 130 ? Number.parseInt(item.slice(128), 16) : 0
  return Object.values(sighashTypes).find((known) => known === type && known !== sighashTypes.default)
}
