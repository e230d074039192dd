/** The exchange with a wallet that keeps its own keys. */
import type { z } from 'zod'
import type { Deposit } from '../../../daemon/plugin.ts'
import {
  anchorIndex,
  feeChildPsbtOf,
  psbtOf,
  signatureIn,
  signedTransactionIn,
  unsignedTransactionIn,
} from '../../../protocol/bitcoin/psbt.ts'
import { encodeTransaction, txidOf } from '../../../protocol/bitcoin/transaction.ts'
import { finalizePsbtsOf, signedFinalizeIn } from '../../../protocol/covenant/finalize.ts'
import type { Spend } from '../../../protocol/covenant/spend.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { Hex } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import type { Ceremonies } from '../ceremony/ceremonies.ts'
import type { Registrations } from '../ceremony/registrations.ts'
import { type Context, requireSynced } from '../context.ts'
import { dutyOf } from '../decide.ts'
import type { Exit, Exits } from '../exit/exits.ts'
import type * as methods from '../methods.ts'
import type { Splits } from '../split/splits.ts'
import type { Retries } from '../tasks/retries.ts'
import type { Needs, Signatures } from './signatures.ts'

/** Besides its needs: the transaction that a fee child may pay for, or the deposit that is due to be finalized. */
type Step = Needs & { anchored?: Spend; finalize?: Deposit }

function feeChildIn(text: string, parent: Spend | undefined): Exit['feeChild'] {
  if (!parent) throw new Refusal('conflict', 'no fee child is wanted now')
  const child = signedTransactionIn(text)
  if (!child.inputs.some(({ txid, vout }) => txid === parent.txid && vout === anchorIndex))
    throw new InvalidInputError(`the fee child does not spend the anchor ${parent.txid}:${anchorIndex}`)
  if (child.version !== 3) throw new InvalidInputError(`the fee child has version ${child.version}, not 3`)
  return { parent: parent.txid, hex: encodeTransaction(child) }
}

interface Parts {
  ownership: Ownership
  signatures: Signatures
  ceremonies: Ceremonies
  registrations: Registrations
  exits: Exits
  splits: Splits
  retries: Retries
}

/** A wallet is given, and may hand in, only what the present step needs. */
export class WalletRequests {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** What the wallet has yet to sign. A finalize and a fee child are given until they confirm, to raise the fee. */
  async requestsOf({
    id,
    feeRate,
  }: z.output<typeof methods.requests.params>): Promise<z.input<typeof methods.requests.result>> {
    const { spends, consent, anchored, finalize } = await this.#stepOf(id)
    const psbts = []
    for (const { name, depositId, spend, operator } of spends) {
      if (this.#parts.ownership.holdsKey(spend.vault) || (await this.#parts.signatures.has(spend))) continue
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
      consent: consent && !(await this.#parts.signatures.signConsent(consent)) ? { ...consent.data } : null,
      feeChild: anchored ? feeChildPsbtOf(anchored) : null,
    }
  }

  /** Checks all that a wallet hands in, then keeps it. */
  async takeSigned(given: z.output<typeof methods.submit.params>): Promise<void> {
    const { signatures } = this.#parts
    const step = await this.#stepOf(given.id)
    const wanted = new Map(step.spends.map(({ spend }) => [spend.txid, spend]))
    const writes = []
    const exit: Exit = {}
    for (const psbt of given.psbts) {
      const txid = txidOf(unsignedTransactionIn(psbt))
      const spend = wanted.get(txid)
      if (spend) {
        const signature = signatureIn(psbt, spend, spend.vault.instance.depositorKey)
        writes.push(...(await signatures.putSignature(spend, signature)))
      } else if (step.finalize) exit.finalize = signedFinalizeIn(step.finalize.covenant, psbt)
      else throw new Refusal('conflict', `the transaction ${txid} is not wanted now: see depositor.requests`)
    }
    if (given.feeChild !== undefined) exit.feeChild = feeChildIn(given.feeChild, step.anchored)
    if (given.consent !== undefined) writes.push(await signatures.putConsent(step.consent, given.consent))
    // The child first, so that a parent with too low a fee is not tried alone.
    if (exit.feeChild || exit.finalize) await this.#parts.exits.note(given.id, exit)
    await this.#context.store.commit(writes)
    this.#parts.retries.forget(given.id)
    if (!this.#parts.ceremonies.get(given.id)) this.#context.reconsider(given.id)
  }

  async #stepOf(id: Hex): Promise<Step> {
    requireSynced(this.#context)
    const ceremony = this.#parts.ceremonies.get(id)
    if (ceremony) return this.#parts.registrations.needsOf(ceremony)
    const deposit = await this.#parts.ownership.deposit(id)
    const duty = dutyOf(deposit, this.#context.bitcoin.tip())?.name
    if (duty === 'split') return this.#parts.splits.stepOf(deposit)
    if (this.#parts.ownership.holdsKey(deposit.covenant.vault)) return { spends: [] }
    if (duty === 'finalize') return { spends: [], finalize: deposit }
    const departure = duty === 'unbond' ? this.#parts.exits.departureOf(deposit) : undefined
    return departure ? { spends: [departure], anchored: departure.spend } : { spends: [] }
  }
}
