import type { z } from 'zod'
import { addressOf } from '../../../protocol/bitcoin/address.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { redeemCall } from '../../../protocol/registry/calls.ts'
import { formatAmount } from '../../../protocol/text.ts'
import type { Address, EthHex } from '../../../protocol/units.ts'
import { spareTokensOf } from '../accounts/balance.ts'
import type { Ownership } from '../accounts/ownership.ts'
import type { RegistryCalls } from '../accounts/registry-calls.ts'
import { type Context, operatorOf, payoutScriptOf, requireSynced } from '../context.ts'
import type * as methods from '../methods.ts'
import { quoteRedemption } from './quote.ts'

/** The sender's id for an account's redemption. */
const redeemCallId = (account: Address): string => `redeem/${account}`

interface Parts {
  ownership: Ownership
  calls: RegistryCalls
}

/** Burns tokens for bitcoin from the TO's reserves. */
export class Redeemer {
  readonly #context: Context
  readonly #parts: Parts
  #redeeming = false

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Burns spare tokens. One at a time, since a burn that is not yet mined does not show in the balance. */
  async redeem(
    asked: z.output<typeof methods.redeem.params>,
  ): Promise<z.input<typeof methods.redeem.result>> {
    requireSynced(this.#context)
    const { sender, settings, registry } = this.#context
    const account = this.#parts.ownership.accountOf(asked.account)
    const script = payoutScriptOf(this.#context, asked.address)
    const { amount } = asked
    // Before the balance is read, since the TO may be slow to answer.
    const quote = await quoteRedemption(registry, () => operatorOf(this.#context), { ...asked, script })
    const busy = new Refusal('conflict', 'an earlier redemption is not final yet: wait for it')
    if (this.#redeeming) throw busy
    this.#redeeming = true
    try {
      const id = redeemCallId(account)
      if (await sender.sending(id)) throw busy
      const spare = asked.force ? amount : Math.max(0, await spareTokensOf(this.#context, account))
      if (amount > spare) {
        throw new Refusal(
          'conflict',
          `the account has ${formatAmount(spare)} of spare tokens, and redeeming more would put a deposit up for rebalance: withdraw it instead, or first surrender one that is lost`,
        )
      }
      // The first revision charges no fee, and cannot be given a limit.
      const maxFee = registry.governance().revision ? quote.fee : undefined
      const call = { name: 'redeem' as const, id, ...redeemCall(settings.registry, amount, script, maxFee) }
      const address = addressOf(script, settings.network)
      return {
        amount,
        address,
        ...quote,
        calls: await this.#parts.calls.dispatch(account, [call], asked.dryRun),
      }
    } finally {
      this.#redeeming = false
    }
  }

  /** The hash of the node's own burn, until it is final. */
  async burning(): Promise<EthHex | null> {
    const { own } = this.#parts.ownership
    const burn = own && (await this.#context.sender.sending(redeemCallId(own.account)))
    return burn?.hash ?? null
  }
}
