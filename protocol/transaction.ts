import { CompactSize, RawTx } from '@scure/btc-signer'
import { fromHex, sha256, taggedHash, toHex } from './bytes.ts'
import { InvalidInputError, messageOf } from './errors.ts'
import { leafHashOf } from './taproot.ts'
import type { Hex, Outpoint, Output, Txid } from './units.ts'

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

const tapSighash = taggedHash('TapSighash')

function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4)
  bytes.writeUInt32LE(value >>> 0)
  return bytes
}

function uint64(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(8)
  bytes.writeBigUInt64LE(BigInt(value))
  return bytes
}

const count = (n: number): Uint8Array => (n < 0xfd ? Buffer.from([n]) : CompactSize.encode(BigInt(n)))
const sized = (hex: Hex): Uint8Array[] => [count(hex.length / 2), fromHex(hex)]
const outpointParts = ({ txid, vout }: Outpoint): Uint8Array[] => [fromHex(txid).reverse(), uint32(vout)]
const outputParts = ({ amount, script }: Output): Uint8Array[] => [uint64(amount), ...sized(script)]

// Written out, because the library's codec costs several times more and a node derives these by the hundred thousand.
function serialize(tx: Transaction, withWitness: boolean): Buffer {
  const segwit = withWitness && tx.inputs.some(({ witness }) => witness?.length)
  return Buffer.concat([
    uint32(tx.version),
    ...(segwit ? [Buffer.from([0, 1])] : []),
    count(tx.inputs.length),
    ...tx.inputs.flatMap((input) => [
      ...outpointParts(input),
      ...sized(input.scriptSig ?? ''),
      uint32(input.sequence),
    ]),
    count(tx.outputs.length),
    ...tx.outputs.flatMap(outputParts),
    ...(segwit
      ? tx.inputs.flatMap(({ witness = [] }) => [count(witness.length), ...witness.flatMap(sized)])
      : []),
    uint32(tx.lockTime),
  ])
}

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

/** The wire form, with any witnesses. */
export function encodeTransaction(tx: Transaction): Hex {
  return toHex(serialize(tx, true))
}

/** Reads the wire form. Every input has a `scriptSig` and a `witness`, which may be empty. */
export function decodeTransaction(hex: Hex): Transaction {
  try {
    const raw = RawTx.decode(fromHex(hex))
    return {
      version: raw.version,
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
  /** In place of `leafScript`. */
  leafHash?: Hex
  annex?: Hex
}

/** BIP-341's signature hash. */
export function sighashOf(tx: Transaction, request: SighashRequest): Hex {
  const { index, spent, type, leafScript, annex } = request
  const leafHash = leafScript === undefined ? request.leafHash : leafHashOf(leafScript)
  const input = tx.inputs[index]
  const own = spent[index]
  if (!input || !own) throw new RangeError(`there is no input ${index}`)
  const alone = (type & 0x80) !== 0
  const single = (type & 3) === sighashTypes.single
  const allOutputs = !single && (type & 3) !== sighashTypes.none
  const paired = tx.outputs.slice(index, index + 1)
  if (single && paired.length === 0) throw new RangeError(`there is no output ${index}`)
  const allInputs = (): Buffer[] => [
    sha256(...tx.inputs.flatMap(outpointParts)),
    sha256(...spent.map(({ amount }) => uint64(amount))),
    sha256(...spent.flatMap(({ script }) => sized(script))),
    sha256(...tx.inputs.map(({ sequence }) => uint32(sequence))),
  ]
  return toHex(
    tapSighash(
      Buffer.from([0, type]),
      uint32(tx.version),
      uint32(tx.lockTime),
      ...(alone ? [] : allInputs()),
      ...(allOutputs ? [sha256(...tx.outputs.flatMap(outputParts))] : []),
      Buffer.from([(leafHash ? 2 : 0) + (annex ? 1 : 0)]),
      ...(alone ? [...outpointParts(input), ...outputParts(own), uint32(input.sequence)] : [uint32(index)]),
      ...(annex ? [sha256(...sized(annex))] : []),
      ...(single ? [sha256(...paired.flatMap(outputParts))] : []),
      // Key version 0, and no OP_CODESEPARATOR.
      ...(leafHash ? [fromHex(`${leafHash}00ffffffff`)] : []),
    ),
  )
}
