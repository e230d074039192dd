import { base64 } from '@scure/base'
import { Transaction as Psbt, TaprootControlBlock } from '@scure/btc-signer'
import { RawPSBTV0 } from '@scure/btc-signer/psbt.js'
import { fromHex, toHex } from '../bytes.ts'
import type { Timeout } from '../covenant/covenant.ts'
import type { Spend } from '../covenant/spend.ts'
import { InvalidInputError, messageOf } from '../errors.ts'
import { cleanHex, stripSpace } from '../text.ts'
import type { Hex, Output, Sats, Signature, XOnlyKey } from '../units.ts'
import type { Leaf, Tree } from './taproot.ts'
import {
  decodeTransaction,
  rawOf,
  replaceableSequence,
  type SighashType,
  sighashTypes,
  type Transaction,
} from './transaction.ts'

const options = { allowUnknownInputs: true, allowUnknownOutputs: true, allowUnknownVersion: true }

const magic = '70736274ff'

/** Which output of an anchored transaction is the anchor. */
export const anchorIndex = 1

/** How a transaction's one input is spent. */
interface LeafSpend {
  tree: Tree
  leaf: Leaf
  amount: Sats
  sighashType: SighashType
  /** Wallets find their key by this list. */
  keys: XOnlyKey[]
  signatures: Record<XOnlyKey, Signature>
}

type PsbtInput = Parameters<typeof RawPSBTV0.encode>[0]['inputs'][number]

const noOrigin = { fingerprint: 0, path: [] }

/** By the library's codec: its builder would check every key several times, which is most of a PSBT's cost. */
function encodePsbt(tx: Transaction, input: PsbtInput): string {
  const outputs = tx.outputs.map(() => ({}))
  return base64.encode(RawPSBTV0.encode({ global: { unsignedTx: rawOf(tx) }, inputs: [input], outputs }))
}

function leafInput({ tree, leaf, amount, sighashType, keys, signatures }: LeafSpend): PsbtInput {
  const leafHash = fromHex(leaf.hash)
  const controlBlock = TaprootControlBlock.decode(fromHex(leaf.controlBlock))
  const suffix = sighashType === sighashTypes.default ? '' : sighashType.toString(16)
  return {
    witnessUtxo: { script: fromHex(tree.script), amount: BigInt(amount) },
    ...(suffix ? { sighashType } : {}),
    tapInternalKey: fromHex(tree.internalKey),
    tapMerkleRoot: fromHex(tree.merkleRoot),
    tapLeafScript: [[controlBlock, fromHex(`${leaf.script}c0`)]] as PsbtInput['tapLeafScript'],
    tapBip32Derivation: keys.map((key) => [fromHex(key), { hashes: [leafHash], der: noOrigin }]),
    tapScriptSig: Object.entries(signatures).map(([key, signature]) => [
      { pubKey: fromHex(key), leafHash },
      fromHex(signature + suffix),
    ]),
  }
}

/** A spend as a BIP-371 PSBT in base64, with the signatures known so far, by key. */
export function psbtOf(spend: Spend, signatures: Record<XOnlyKey, Signature> = {}): string {
  const { depositorKey, operatorKey, oracleKeys } = spend.vault.instance
  const disputed = spend.from === 'UCA' || spend.from === 'RCA'
  return encodePsbt(
    spend.transaction,
    leafInput({
      tree: spend.tree,
      leaf: spend.tree.leaves[0],
      amount: spend.coin.amount,
      sighashType: spend.sighashType,
      keys: [depositorKey, ...(disputed ? oracleKeys : [operatorKey])],
      signatures,
    }),
  )
}

/** A timeout spend as a PSBT for the holder of `key`. What `to` leaves of the coin is the fee. */
export function timeoutPsbtOf(
  { coin, leaf, sequence }: Timeout,
  tree: Tree,
  key: XOnlyKey,
  to: Output,
): string {
  return encodePsbt(
    { version: 2, inputs: [{ txid: coin.txid, vout: coin.vout, sequence }], outputs: [to], lockTime: 0 },
    leafInput({
      tree,
      leaf,
      amount: coin.amount,
      sighashType: sighashTypes.default,
      keys: [key],
      signatures: {},
    }),
  )
}

/**
 * A version-3 PSBT that spends the depositor's anchor of a transaction, and has no output.
 * Joined with a wallet's own funded PSBT, it makes the child that pays for that transaction.
 */
export function feeChildPsbtOf(parent: Spend): string {
  const key = fromHex(parent.vault.instance.depositorKey)
  const { script, amount } = parent.transaction.outputs[anchorIndex] as Output
  const anchor = { txid: parent.txid, vout: anchorIndex, sequence: replaceableSequence }
  return encodePsbt(
    { version: 3, inputs: [anchor], outputs: [], lockTime: 0 },
    {
      witnessUtxo: { script: fromHex(script), amount: BigInt(amount) },
      tapInternalKey: key,
      tapBip32Derivation: [[key, { hashes: [], der: noOrigin }]],
    },
  )
}

function readPsbt<Decoded>(text: string, decode: (bytes: Uint8Array) => Decoded): Decoded {
  try {
    const hex = cleanHex(text)
    return decode(hex.startsWith(magic) ? fromHex(hex) : base64.decode(stripSpace(text)))
  } catch (cause) {
    throw new InvalidInputError(`not a PSBT (${messageOf(cause)})`, { cause })
  }
}

/** A version-0 PSBT as its maps, with every field that it holds, known or not. */
export type PsbtMaps = ReturnType<typeof RawPSBTV0.decode>

/** Reads a pasted PSBT's maps, and judges nothing but their form. */
export function decodePsbtMaps(text: string): PsbtMaps {
  return readPsbt(text, RawPSBTV0.decode)
}

/** Reads a pasted PSBT, in base64 or hex. */
export function decodePsbt(text: string): Psbt {
  return readPsbt(text, (bytes) => Psbt.fromPSBT(bytes, options))
}

/** The signature of `key` over a spend, from a PSBT that a wallet signed, finalized or not. */
export function signatureIn(
  psbt: string,
  spend: Pick<Spend, 'txid' | 'sighashType' | 'isSignedBy'>,
  key: XOnlyKey,
): Signature {
  const decoded = decodePsbt(psbt)
  const input = decoded.inputsLength > 0 ? decoded.getInput(0) : {}
  const candidates = [
    ...(input.tapScriptSig ?? []).map(([, item]) => item),
    ...(input.finalScriptWitness ?? []),
  ]
  const signature = candidates
    .map((item) => toHex(item.subarray(0, 64)))
    .find((item) => spend.isSignedBy(key, item))
  if (signature) return signature
  const type = spend.sighashType === sighashTypes.default ? 'DEFAULT' : 'ALL|ANYONECANPAY'
  throw new InvalidInputError(
    `the PSBT has no valid ${type} signature by ${key} for the transaction ${spend.txid}`,
  )
}

/** The transaction that a PSBT is about, with no signatures. */
export function unsignedTransactionIn(psbt: string): Transaction {
  return decodeTransaction(toHex(decodePsbt(psbt).unsignedTx))
}

/** A signed transaction from what a wallet gives: its hex, or a PSBT with every signature. */
export function signedTransactionIn(text: string): Transaction {
  const hex: Hex = cleanHex(text)
  if (/^[0-9a-f]+$/.test(hex) && !hex.startsWith(magic)) return decodeTransaction(hex)
  const psbt = decodePsbt(text)
  try {
    for (let index = 0; index < psbt.inputsLength; index++) {
      const { finalScriptWitness, finalScriptSig } = psbt.getInput(index)
      if (!finalScriptWitness?.length && !finalScriptSig?.length) psbt.finalizeIdx(index)
    }
    return decodeTransaction(toHex(psbt.toBytes(true, true)))
  } catch (cause) {
    throw new InvalidInputError(`the PSBT is not fully signed (${messageOf(cause)})`, { cause })
  }
}
