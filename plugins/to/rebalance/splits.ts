import {
  type Caller,
  type Deposit,
  InvalidInputError,
  Refusal,
  type Table,
  type z,
} from '../../../daemon/plugin.ts'
import {
  anchorAmount,
  Covenant,
  checkDepositorSignatures,
  type DepositId,
  depositIdOf,
  type Height,
  minimumDeposit,
  registerRemainderCall,
  type Script,
  type Signature,
  type Spend,
} from '../../../protocol/index.ts'
import { checkDeadline } from '../ceremony/registrar.ts'
import type { StrangerLimits } from '../ceremony/stranger-limits.ts'
import type { registerRemainder } from '../methods.ts'
import { type Operator, requireDeposit, sign } from '../operator.ts'

/** A split on offer. It follows from the record alone, so a node that lost its disk offers the same one. */
export interface Offer {
  split: Spend
  /** Where the rest goes. */
  reserves: Script
  lastHeight: Height
  /** The depositor's, given once the remainder's record is final. */
  signature?: Signature
}

/** The collaborative rebalance: the over-seized part of a coin goes back to its vault. */
export class Splits {
  readonly #operator: Operator
  readonly #limits: StrangerLimits
  readonly #windows: Table<Omit<Offer, 'split' | 'reserves'>>

  constructor(operator: Operator, limits: StrangerLimits) {
    this.#operator = operator
    this.#limits = limits
    this.#windows = operator.store.table('splits')
  }

  /** The offer for a deposit, if it stands or was accepted. The window opens at the first look. */
  async offer({ record, trail, covenant }: Deposit): Promise<Offer | undefined> {
    const { config, bitcoin, reservesKeys, store } = this.#operator
    if (record.status !== 'SpentOnRebalance' || trail.position !== 'VA') return undefined
    const { hopFee } = covenant.instance
    const remainder = Math.min(record.overSeizure, record.amount - hopFee - anchorAmount)
    if (remainder < minimumDeposit(hopFee)) return undefined
    const { height } = bitcoin.tip()
    let window = await this.#windows.get(record.id)
    if (!window) {
      window = { lastHeight: height + config.collaborative_window_blocks - 1 }
      await store.commit([this.#windows.put(record.id, window)])
    }
    if (!window.signature && height > window.lastHeight) return undefined
    // The current reserves come first. A remainder that was registered before they changed fixes the old ones.
    for (const reserves of reservesKeys.keys()) {
      const split = covenant.split(remainder, reserves)
      if (!record.remainder || record.remainder === depositIdOf(split.firstOutput))
        return { ...window, split, reserves }
    }
    return undefined
  }

  async registerRemainder(
    request: z.output<typeof registerRemainder.params>,
    caller: Caller,
  ): Promise<DepositId> {
    const { depositId: parent, birthHeight, deadline, consent, ...signatures } = request
    const { deposit, offer } = await this.#requireOffer(parent)
    const { vault } = deposit.covenant
    const covenant = new Covenant(vault, offer.split.firstOutput)
    if (deposit.record.remainder) return deposit.record.remainder
    this.#limits.checkRate(caller)
    checkDeadline(deadline)
    checkDepositorSignatures(
      vault,
      ['challenge', 'rebalance', 'resolveChallenge', 'resolveRebalance'],
      [{ covenant, signatures }],
    )
    const unbond = await sign(this.#operator, covenant, covenant.spend('unbond'))
    const call = registerRemainderCall({
      tweakData: vault.tweakData,
      parent,
      birthHeight,
      deadline,
      consent,
      deposit: { ...covenant.coin, ...signatures, unbond },
    })
    const { state, hash } = await this.#operator.sender.send(`remainder:${parent}`, call)
    if (state === 'reverted')
      throw new Refusal('conflict', `the remainder's registration reverted in ${hash}`)
    return covenant.id
  }

  /** Takes the depositor's signature. Without a final record, the remainder would be a coin that no challenge guards. */
  async complete(id: DepositId, signature: Signature): Promise<void> {
    const { deposit, offer } = await this.#requireOffer(id)
    if (deposit.record.remainder !== depositIdOf(offer.split.firstOutput)) {
      throw new Refusal('conflict', "the TO has not yet seen the remainder's record finalized")
    }
    if (!offer.split.isSignedBy(deposit.covenant.instance.depositorKey, signature)) {
      throw new InvalidInputError("the depositor's signature of the split is not valid")
    }
    if (offer.signature) return
    await this.#operator.store.commit([this.#windows.put(id, { lastHeight: offer.lastHeight, signature })])
    this.#operator.reconsider(id)
  }

  async #requireOffer(id: DepositId): Promise<{ deposit: Deposit; offer: Offer }> {
    const deposit = await requireDeposit(this.#operator, id)
    const offer = await this.offer(deposit)
    if (!offer)
      throw new Refusal('conflict', `the TO offers no split of the deposit ${id}, or its window has closed`)
    return { deposit, offer }
  }
}
