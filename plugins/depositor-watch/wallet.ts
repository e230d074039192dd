/** The exchange with a wallet that keeps its own keys. It is given, and may hand in, only what the present step needs. */
import type { z } from 'zod'
import type { Deposit } from '../../daemon/plugin.ts'
import {
  anchorIndex,
  feeChildPsbtOf,
  psbtOf,
  signatureIn,
  signedTransactionIn,
  unsignedTransactionIn,
} from '../../protocol/bitcoin/psbt.ts'
import { encodeTransaction, txidOf } from '../../protocol/bitcoin/transaction.ts'
import { finalizePsbtsOf, signedFinalizeIn } from '../../protocol/covenant/finalize.ts'
import type { Spend } from '../../protocol/covenant/spend.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import { ceremonyNeeds } from './ceremony/members.ts'
import { dutyOf } from './duty.ts'
import { departureOf, type Exit, noteExit } from './exit.ts'
import { type Holder, requireSynced } from './holder.ts'
import type * as methods from './methods.ts'
import { holdsKey, ownDeposit } from './ownership.ts'
import { checkConsent, type Needs, signConsent } from './signing.ts'
import { splitStepOf } from './split.ts'

/** Besides its needs: the transaction that a fee child may pay for, or the deposit that is due to be finalized. */
type Step = Needs & { anchored?: Spend; finalize?: Deposit }

async function stepOf(holder: Holder, id: Hex): Promise<Step> {
  requireSynced(holder)
  const ceremony = holder.ceremonies.get(id)
  if (ceremony) return ceremonyNeeds(holder, ceremony)
  const deposit = await ownDeposit(holder, id)
  const duty = dutyOf(deposit, holder.context.bitcoin.tip())?.name
  if (duty === 'split') return splitStepOf(holder, deposit)
  if (holdsKey(holder, deposit.covenant.vault)) return { spends: [] }
  if (duty === 'finalize') return { spends: [], finalize: deposit }
  const departure = duty === 'unbond' ? departureOf(holder, deposit) : undefined
  return departure ? { spends: [departure], anchored: departure.spend } : { spends: [] }
}

/** What the wallet has yet to sign. A finalize and a fee child are given until they confirm, to raise the fee. */
export async function requestsOf(
  holder: Holder,
  { id, feeRate }: z.output<typeof methods.requests.params>,
): Promise<z.input<typeof methods.requests.result>> {
  const { spends, consent, anchored, finalize } = await stepOf(holder, id)
  const psbts = []
  for (const { name, depositId, spend, operator } of spends) {
    if (holdsKey(holder, spend.vault) || (await holder.signatures.get(spend.sighash))) continue
    psbts.push({
      name,
      depositId,
      psbt: psbtOf(spend, operator ? { [spend.vault.instance.operatorKey]: operator } : {}),
    })
  }
  if (finalize) {
    const psbt = finalizePsbtsOf(finalize.covenant, [feeRate])[0]?.psbt
    if (!psbt) throw new InvalidInputError(`a fee of ${feeRate} sat/vB would leave only dust of the coin`)
    psbts.push({ name: 'finalize', depositId: id, psbt })
  }
  return {
    psbts,
    consent: consent && !(await signConsent(holder, consent)) ? { ...consent.data } : null,
    feeChild: anchored ? feeChildPsbtOf(anchored) : null,
  }
}

function feeChildIn(text: string, parent: Spend | undefined): Exit['feeChild'] {
  if (!parent) throw new Refusal('conflict', 'no fee child is wanted now')
  const child = signedTransactionIn(text)
  if (!child.inputs.some(({ txid, vout }) => txid === parent.txid && vout === anchorIndex))
    throw new InvalidInputError(`the fee child does not spend the anchor ${parent.txid}:${anchorIndex}`)
  if (child.version !== 3) throw new InvalidInputError(`the fee child has version ${child.version}, not 3`)
  return { parent: parent.txid, hex: encodeTransaction(child) }
}

/** Checks all that a wallet hands in, then keeps it. */
export async function takeSigned(
  holder: Holder,
  given: z.output<typeof methods.submit.params>,
): Promise<void> {
  const { context, signatures, consents } = holder
  const step = await stepOf(holder, given.id)
  const wanted = new Map(step.spends.map(({ spend }) => [spend.txid, spend]))
  const writes = []
  const exit: Exit = {}
  for (const psbt of given.psbts) {
    const txid = txidOf(unsignedTransactionIn(psbt))
    const spend = wanted.get(txid)
    if (spend) {
      const signature = signatureIn(psbt, spend, spend.vault.instance.depositorKey)
      // A consent may already cover the first one.
      if (!(await signatures.get(spend.sighash))) writes.push(signatures.put(spend.sighash, signature))
    } else if (step.finalize) exit.finalize = signedFinalizeIn(step.finalize.covenant, psbt)
    else throw new Refusal('conflict', `the transaction ${txid} is not wanted now: see depositor.requests`)
  }
  if (given.feeChild !== undefined) exit.feeChild = feeChildIn(given.feeChild, step.anchored)
  if (given.consent !== undefined)
    writes.push(consents.put(await checkConsent(holder, step.consent, given.consent), given.consent))
  // The child first, so that a parent with too low a fee is not tried alone.
  if (exit.feeChild || exit.finalize) await noteExit(holder, given.id, exit)
  await context.store.commit(writes)
  holder.errands.forget(given.id)
  if (!holder.ceremonies.get(given.id)) context.reconsider(given.id)
}
