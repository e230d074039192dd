/** The depositor's timeout spend: from UTA, after t1, to the return script. */
import { dustLimit } from '../bitcoin/address.ts'
import { signatureIn, timeoutPsbtOf, unsignedTransactionIn } from '../bitcoin/psbt.ts'
import { verifySignature } from '../bitcoin/schnorr.ts'
import {
  encodeTransaction,
  sighashOf,
  sighashTypes,
  type Transaction,
  txidOf,
  vsizeOf,
} from '../bitcoin/transaction.ts'
import { InvalidInputError } from '../errors.ts'
import type { Hex, Sats, SatsPerVbyte, Signature } from '../units.ts'
import type { Covenant } from './covenant.ts'

function finalizeOf(covenant: Covenant, amount: Sats, signature?: Signature): Transaction {
  const { coin, sequence, leaf } = covenant.timeout('UTA')
  const witness = signature ? [signature, leaf.script, leaf.controlBlock] : []
  return {
    version: 2,
    inputs: [{ txid: coin.txid, vout: coin.vout, sequence, witness }],
    outputs: [{ script: covenant.instance.returnScript, amount }],
    lockTime: 0,
  }
}

/** The fee of a signed finalize at a rate. */
export function finalizeFeeOf(covenant: Covenant, feeRate: SatsPerVbyte): Sats {
  return Math.ceil(vsizeOf(finalizeOf(covenant, 0, '00'.repeat(64))) * feeRate)
}

/** The finalize that pays `amount`, as a PSBT. */
export function finalizePsbtPaying(covenant: Covenant, amount: Sats): string {
  const { depositorKey, returnScript: script } = covenant.instance
  return timeoutPsbtOf(covenant.timeout('UTA'), covenant.vault.tree('UTA'), depositorKey, { script, amount })
}

/** The finalize as a PSBT for a wallet, at each of these rates whose fee leaves more than dust. */
export function finalizePsbtsOf(
  covenant: Covenant,
  feeRates: SatsPerVbyte[],
): { feeRate: SatsPerVbyte; psbt: string }[] {
  return feeRates.flatMap((feeRate) => {
    const left = covenant.coinAt('UTA').amount - finalizeFeeOf(covenant, feeRate)
    if (left < dustLimit(covenant.instance.returnScript)) return []
    return [{ feeRate, psbt: finalizePsbtPaying(covenant, left) }]
  })
}

/** The finalize that a wallet signed, at whatever fee. Any other transaction is refused. */
export function signedFinalizeIn(covenant: Covenant, psbt: string): Hex {
  const tx = unsignedTransactionIn(psbt)
  const txid = txidOf(tx)
  const amount = tx.outputs[0]?.amount ?? 0
  if (txid !== txidOf(finalizeOf(covenant, amount)))
    throw new InvalidInputError(`the PSBT of ${txid} is not this deposit's finalize to its return address`)
  const { coin, leaf } = covenant.timeout('UTA')
  const sighashType = sighashTypes.default
  const digest = sighashOf(tx, { index: 0, spent: [coin], type: sighashType, leafScript: leaf.script })
  const signature = signatureIn(
    psbt,
    { txid, sighashType, isSignedBy: (key, signature) => verifySignature(key, { digest, signature }) },
    covenant.instance.depositorKey,
  )
  return encodeTransaction(finalizeOf(covenant, amount, signature))
}
