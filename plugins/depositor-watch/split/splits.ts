/** The collaborative rebalance: the over-seized part of a marked coin stays in the vault. */
import type { Deposit } from '../../../daemon/plugin.ts'
import * as to from '../../../protocol/api/operator.ts'
import { checkRecord } from '../../../protocol/covenant/ceremony.ts'
import { Covenant } from '../../../protocol/covenant/covenant.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { remainderConsent } from '../../../protocol/registry/consent.ts'
import type { Height, Sats, Script, UnixTime } from '../../../protocol/units.ts'
import { spareTokensOf } from '../accounts/balance.ts'
import { CachedTable } from '../cached-table.ts'
import { type Context, nowOf, operatorOf, requireSynced } from '../context.ts'
import type { RecoveryFiles } from '../recovery/files.ts'
import type { Needs, Signatures } from '../signing/signatures.ts'
import type { RegistryCheck } from '../trust/registry-check.ts'

/** An offer that was taken, with the terms of its consent. */
interface Split {
  remainder: Sats
  reserves: Script
  birthHeight: Height
  deadline: UnixTime
}

/** The present step: what it needs signed, and once that is signed, the call that it makes. */
type Step = Needs & { send?(): Promise<unknown> }

interface Parts {
  signatures: Signatures
  registryCheck: RegistryCheck
  recoveryFiles: RecoveryFiles
}

/** The TO's offers that were taken, and their steps. */
export class Splits {
  readonly #context: Context
  readonly #parts: Parts
  readonly #splits: CachedTable<Split>

  private constructor(context: Context, parts: Parts, splits: CachedTable<Split>) {
    this.#context = context
    this.#parts = parts
    this.#splits = splits
  }

  static async load(context: Context, parts: Parts): Promise<Splits> {
    return new Splits(context, parts, await CachedTable.load(context, 'splits'))
  }

  /** Takes a split one step on. */
  async advance(deposit: Deposit): Promise<void> {
    await this.#takeOffer(deposit)
    if (!this.#splits.get(deposit.record.id)) throw new Refusal('conflict', 'the TO offers no split')
    const { send } = await this.stepOf(deposit)
    if (!send) throw new Refusal('conflict', 'the split waits for the wallet to sign: see depositor.requests')
    await send()
  }

  /** The step that a taken offer is at. The split itself is signed only against the remainder's verified, finalized record. */
  async stepOf(deposit: Deposit): Promise<Step> {
    const { record, covenant } = deposit
    const split = this.#splits.get(record.id)
    if (!split) return { spends: [] }
    // A remainder is a new deposit. Without one, the excess is still there to redeem.
    await this.#parts.registryCheck.require({ instances: [covenant.instance] })
    const spend = covenant.split(split.remainder, split.reserves)
    const remainder = new Covenant(covenant.vault, spend.firstOutput)
    if (!record.remainder) return this.#registration(deposit, remainder, split)

    const registered = await this.#context.registry.record(record.remainder)
    if (!registered) return { spends: [] }
    // Whatever its status has since become, a record with these signatures has a way out.
    checkRecord(remainder, { ...registered, status: 'Active' }, 'Active')
    await this.#parts.recoveryFiles.save(remainder, registered)
    const spends = [{ name: 'split', depositId: record.id, spend }]
    const signature = (await this.#parts.signatures.signAll(spends))?.(spend)
    if (!signature) return { spends }
    return {
      spends,
      send: () => operatorOf(this.#context).call(to.completeSplit, { depositId: record.id, signature }),
    }
  }

  /** Asks for the offer, unless one that was taken still stands. */
  async #takeOffer({ record, covenant }: Deposit): Promise<void> {
    const context = this.#context
    const taken = this.#splits.get(record.id)
    // Until a finalized block is past its deadline, a consent may yet be used, and its offer is needed to sign the split.
    const finalizedAt = context.registry.view().finalized?.timestamp ?? 0
    if (taken && (record.remainder || finalizedAt <= taken.deadline)) return
    const offer = await operatorOf(this.#context).call(to.splitOffer, { depositId: record.id })
    if (!offer) return this.#splits.delete(record.id)
    const { remainder, reserves } = offer
    covenant.split(remainder, reserves)
    if (!record.remainder) {
      requireSynced(this.#context, { fresh: true })
      if (remainder > record.overSeizure)
        throw new InvalidInputError(
          `the offered remainder of ${remainder} sats is more than the ${record.overSeizure} over-seized`,
        )
      // A remainder mints nothing. Without tokens to match, it would put the account's other coins up for rebalance.
      const spare = await spareTokensOf(this.#context, record.account)
      if (remainder > spare)
        throw new Refusal(
          'conflict',
          `the account has ${Math.max(0, spare)} sats of spare tokens, too few for a remainder of ${remainder}`,
        )
    }
    const deadline = nowOf(this.#context) + context.config.consent_seconds
    await this.#splits.set(record.id, {
      remainder,
      reserves,
      birthHeight: context.bitcoin.tip().height,
      deadline,
    })
  }

  async #registration({ record }: Deposit, remainder: Covenant, split: Split): Promise<Step> {
    const names = ['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance'] as const
    const spends = names.map((name) => ({ name, depositId: remainder.id, spend: remainder.spend(name) }))
    const signed = await this.#parts.signatures.signAll(spends)
    if (!signed) return { spends }
    const signatures = {
      resolveChallenge: signed(remainder.spend('resolveChallenge')),
      resolveRebalance: signed(remainder.spend('resolveRebalance')),
      challenge: signed(remainder.spend('challenge')),
      rebalance: signed(remainder.spend('rebalance')),
    }
    const terms = { birthHeight: split.birthHeight, deadline: split.deadline }
    const deposit = { ...remainder.coin, ...signatures }
    const data = remainderConsent({ tweakData: record.tweakData, parent: record.id, deposit, ...terms })
    const needed = { account: record.account, data }
    const consent = await this.#parts.signatures.signConsent(needed)
    const request = consent && { depositId: record.id, ...signatures, ...terms, consent }
    return {
      spends,
      consent: needed,
      send: request && (() => operatorOf(this.#context).call(to.registerRemainder, request)),
    }
  }
}
