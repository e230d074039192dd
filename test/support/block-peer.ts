/** What the two block benchmarks share: the watched deposits, and the peer's search. */
import { Block } from 'bitcoinjs-lib'
import { outpointPrintAt, scriptPrintAt, viewOf } from '../../protocol/bitcoin/block-filter.ts'
import { sha256, toHex } from '../../protocol/bytes.ts'

/** The outpoints and vault scripts of 100,000 deposits that no block touches, each in a vault of its own. */
export const restingDeposits = () =>
  Array.from({ length: 100_000 }, (_, number) => ({
    txid: toHex(sha256(Buffer.from(`coin ${number}`))),
    vout: number % 3,
    script: `5120${toHex(sha256(Buffer.from(`vault ${number}`)))}`,
  }))

/**
 * Parses a block with bitcoinjs-lib, and makes our look-ups in our filter. The library's fields are views
 * of `bytes`, so a look-up costs it no more than it costs us: the two sides differ in the parser alone.
 */
export function searchWithBitcoinjs(bytes, filter) {
  const view = viewOf(bytes)
  const offsetOf = (field) => field.byteOffset - bytes.byteOffset
  const isSpend = ({ hash }) => filter.has(outpointPrintAt(view, offsetOf(hash)))
  const isPayment = ({ script }) => filter.has(scriptPrintAt(view, offsetOf(script), script.length))
  return Block.fromBuffer(bytes)
    .transactions!.filter(({ ins, outs }) => ins.some(isSpend) || outs.some(isPayment))
    .map((transaction) => ({
      transaction,
      spends: transaction.ins.filter(isSpend),
      payments: transaction.outs.filter(isPayment),
    }))
}
