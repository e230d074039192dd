import { RawTx, Transaction as Signable } from '@scure/btc-signer'
import { RawOldTx } from '@scure/btc-signer/script.js'
import { fromHex, sha256, toHex } from '../bytes.ts'
import { InvalidInputError, messageOf } from '../errors.ts'
import type { Hex, Outpoint, Output, Txid } from '../units.ts'

/** A transaction's input. */
export interface Input extends Outpoint {
  sequence: number
  scriptSig?: Hex
  witness?: Hex[]
}

/** A transaction as plain data. */
export interface Transaction {
  version: number
  inputs: Input[]
  outputs: Output[]
  lockTime: number
}

/** BIP-341's sighash types. We sign with `default` and `allAnyoneCanPay`; a counterparty may use any. */
export const sighashTypes = {
  default: 0x00,
  all: 0x01,
  none: 0x02,
  single: 0x03,
  allAnyoneCanPay: 0x81,
  noneAnyoneCanPay: 0x82,
  singleAnyoneCanPay: 0x83,
} as const
/** One of {@link sighashTypes}. */
export type SighashType = (typeof sighashTypes)[keyof typeof sighashTypes]

/** The sequence that signals replaceability and sets no relative timelock. */
export const replaceableSequence = 0xffff_fffd

/** A transaction as the library's codecs take it, with no witnesses. */
export function rawOf(tx: Transaction): Parameters<typeof RawTx.encode>[0] {
  return {
    // The library's version is signed, and Bitcoin Core's is not.
    version: tx.version | 0,
    inputs: tx.inputs.map(({ txid, vout, scriptSig = '', sequence }) => ({
      txid: fromHex(txid),
      index: vout,
      finalScriptSig: fromHex(scriptSig),
      sequence,
    })),
    outputs: tx.outputs.map(({ script, amount }) => ({ script: fromHex(script), amount: BigInt(amount) })),
    lockTime: tx.lockTime,
  }
}

function serialize(tx: Transaction, withWitness: boolean): Uint8Array {
  if (!withWitness || !tx.inputs.some(({ witness }) => witness?.length)) return RawOldTx.encode(rawOf(tx))
  const witnesses = tx.inputs.map(({ witness = [] }) => witness.map((item) => fromHex(item)))
  return RawTx.encode({ ...rawOf(tx), segwitFlag: true, witnesses })
}

/** The wire form, with any witnesses. */
export function encodeTransaction(tx: Transaction): Hex {
  return toHex(serialize(tx, true))
}

/** Reads the wire form. Every input has a `scriptSig` and a `witness`, which may be empty. */
export function decodeTransaction(hex: Hex): Transaction {
  try {
    const raw = RawTx.decode(fromHex(hex))
    return {
      version: raw.version >>> 0,
      inputs: raw.inputs.map((input, index) => ({
        txid: toHex(input.txid),
        vout: input.index,
        sequence: input.sequence,
        scriptSig: toHex(input.finalScriptSig),
        witness: (raw.witnesses?.[index] ?? []).map(toHex),
      })),
      outputs: raw.outputs.map(({ script, amount }) => ({ script: toHex(script), amount: Number(amount) })),
      lockTime: raw.lockTime,
    }
  } catch (cause) {
    throw new InvalidInputError(`not a Bitcoin transaction (${messageOf(cause)})`, { cause })
  }
}

/** A transaction's id. */
export function txidOf(tx: Transaction): Txid {
  return toHex(sha256(sha256(serialize(tx, false))).reverse())
}

/** BIP-141's virtual size. */
export function vsizeOf(tx: Transaction): number {
  return Math.ceil((serialize(tx, false).length * 3 + serialize(tx, true).length) / 4)
}

/** What a Taproot signature is made for. */
export interface SighashRequest {
  index: number
  /** The output that each input spends. With ANYONECANPAY, only the one at `index` is read. */
  spent: Output[]
  type: SighashType
  /** The leaf's script, for a script path; a key path has none. */
  leafScript?: Hex
  annex?: Hex
}

/** Kept while the version and lock time stay: the constructor's check of its options is a third of a sighash's cost. */
let signable: Signable | undefined

/**
 * Fills the library's transaction as its `fromRaw` does. That would first encode, decode and vet the outputs,
 * which doubles the cost of a sighash, and by default refuses scripts that a block may hold. Good until the next call.
 */
function signableOf(tx: Transaction): Signable {
  const { version, lockTime, inputs, outputs } = rawOf(tx)
  if (!signable || signable.opts.version !== version || signable.opts.lockTime !== lockTime)
    signable = new Signable({ version, lockTime, allowUnknownVersion: true })
  return Object.assign(signable, { inputs, outputs } as object)
}

/** BIP-341's signature hash. */
export function sighashOf(tx: Transaction, { index, spent, type, leafScript, annex }: SighashRequest): Hex {
  const own = spent[index]
  if (!tx.inputs[index] || !own) throw new RangeError(`there is no input ${index}`)
  if ((type & 3) === sighashTypes.single && !tx.outputs[index])
    throw new RangeError(`there is no output ${index}`)
  // The library wants an output for each input, even where it reads only one.
  const prevouts = type & 0x80 ? tx.inputs.map(() => own) : spent
  const digest = signableOf(tx).preimageWitnessV1(
    index,
    prevouts.map(({ script }) => fromHex(script)),
    type,
    prevouts.map(({ amount }) => BigInt(amount)),
    undefined,
    leafScript === undefined ? undefined : fromHex(leafScript),
    undefined,
    annex === undefined ? undefined : fromHex(annex),
  )
  return toHex(digest)
}
