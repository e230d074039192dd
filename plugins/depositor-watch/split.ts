/** The collaborative rebalance: the over-seized part of a marked coin stays in the vault. */
import type { Deposit } from '../../daemon/plugin.ts'
import * as to from '../../protocol/api/operator.ts'
import { checkRecord } from '../../protocol/covenant/ceremony.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { remainderConsent } from '../../protocol/registry/consent.ts'
import type { Height, Sats, Script, UnixTime } from '../../protocol/units.ts'
import { spareTokensOf } from './balance.ts'
import { type Holder, nowOf, operatorOf, requireSynced } from './holder.ts'
import { saveRecovery } from './recovery.ts'
import { type Needs, signAll, signConsent } from './signing.ts'

/** An offer that was taken, with the terms of its consent. */
export interface Split {
  remainder: Sats
  reserves: Script
  birthHeight: Height
  deadline: UnixTime
}

/** The present step: what it needs signed, and once that is signed, the call that it makes. */
type Step = Needs & { send?(): Promise<unknown> }

/** Asks for the offer, unless one that was taken still stands. */
async function takeOffer(holder: Holder, { record, covenant }: Deposit): Promise<void> {
  const { context, splits } = holder
  const taken = splits.get(record.id)
  // Until a finalized block is past its deadline, a consent may yet be used, and its offer is needed to sign the split.
  const finalizedAt = context.registry.view().finalized?.timestamp ?? 0
  if (taken && (record.remainder || finalizedAt <= taken.deadline)) return
  const offer = await operatorOf(holder).call(to.splitOffer, { depositId: record.id })
  if (!offer) return splits.delete(record.id)
  const { remainder, reserves } = offer
  covenant.split(remainder, reserves)
  if (!record.remainder) {
    requireSynced(holder, { fresh: true })
    if (remainder > record.overSeizure)
      throw new InvalidInputError(
        `the offered remainder of ${remainder} sats is more than the ${record.overSeizure} over-seized`,
      )
    // A remainder mints nothing. Without tokens to match, it would put the account's other coins up for rebalance.
    const spare = await spareTokensOf(holder, record.account)
    if (remainder > spare)
      throw new Refusal(
        'conflict',
        `the account has ${Math.max(0, spare)} sats of spare tokens, too few for a remainder of ${remainder}`,
      )
  }
  const deadline = nowOf(holder) + context.config.consent_seconds
  await splits.set(record.id, { remainder, reserves, birthHeight: context.bitcoin.tip().height, deadline })
}

async function registration(
  holder: Holder,
  { record }: Deposit,
  remainder: Covenant,
  split: Split,
): Promise<Step> {
  const names = ['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance'] as const
  const spends = names.map((name) => ({ name, depositId: remainder.id, spend: remainder.spend(name) }))
  const signed = await signAll(holder, spends)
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
  const consent = await signConsent(holder, needed)
  const request = consent && { depositId: record.id, ...signatures, ...terms, consent }
  return {
    spends,
    consent: needed,
    send: request && (() => operatorOf(holder).call(to.registerRemainder, request)),
  }
}

/** The step that a taken offer is at. The split itself is signed only against the remainder's verified, finalized record. */
export async function splitStepOf(holder: Holder, deposit: Deposit): Promise<Step> {
  const { record, covenant } = deposit
  const split = holder.splits.get(record.id)
  if (!split) return { spends: [] }
  // A remainder is a new deposit. Without one, the excess is still there to redeem.
  await holder.registryCheck.require({ instances: [covenant.instance] })
  const spend = covenant.split(split.remainder, split.reserves)
  const remainder = new Covenant(covenant.vault, spend.firstOutput)
  if (!record.remainder) return registration(holder, deposit, remainder, split)

  const registered = await holder.context.registry.record(record.remainder)
  if (!registered) return { spends: [] }
  // Whatever its status has since become, a record with these signatures has a way out.
  checkRecord(remainder, { ...registered, status: 'Active' }, 'Active')
  await saveRecovery(holder, remainder, registered)
  const spends = [{ name: 'split', depositId: record.id, spend }]
  const signature = (await signAll(holder, spends))?.(spend)
  if (!signature) return { spends }
  return {
    spends,
    send: () => operatorOf(holder).call(to.completeSplit, { depositId: record.id, signature }),
  }
}

/** Takes a split one step on. */
export async function pursueSplit(holder: Holder, deposit: Deposit): Promise<void> {
  await takeOffer(holder, deposit)
  if (!holder.splits.get(deposit.record.id)) throw new Refusal('conflict', 'the TO offers no split')
  const { send } = await splitStepOf(holder, deposit)
  if (!send) throw new Refusal('conflict', 'the split waits for the wallet to sign: see depositor.requests')
  await send()
}
