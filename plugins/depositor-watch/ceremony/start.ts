/** Starting and cancelling a ceremony. `steps.ts` takes it from there. */
import type { z } from 'zod'
import * as to from '../../../protocol/api/operator.ts'
import { signedTransactionIn } from '../../../protocol/bitcoin/psbt.ts'
import { encodeTransaction, type Transaction } from '../../../protocol/bitcoin/transaction.ts'
import { depositsOf } from '../../../protocol/covenant/ceremony.ts'
import { type Vault, vaultOf } from '../../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import { maxActiveDeposits } from '../../../protocol/registry/calls.ts'
import type { Coin, Hex, Outpoint } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import { type Context, operatorOf, requireSynced } from '../context.ts'
import type * as methods from '../methods.ts'
import type { Retries } from '../tasks/retries.ts'
import type { FundingCheck } from '../trust/funding-check.ts'
import { type Ceremonies, type Ceremony, isRunning, newCeremony } from './ceremonies.ts'
import { checkNotReplaced, isFundingOut } from './funding.ts'
import { checkRanges } from './ranges.ts'

async function coinsAt(
  context: Context,
  vault: Vault,
  outpoints: Outpoint[],
): Promise<{ coins: Coin[]; depth: number }> {
  const coins: Coin[] = []
  let depth = 0
  for (const { txid, vout } of outpoints) {
    const output = await context.bitcoin.unspent({ txid, vout }, { mempool: true })
    if (!output) throw new InvalidInputError(`the coin ${txid}:${vout} is unknown or spent`)
    if (output.script !== vault.tree('VA').script)
      throw new InvalidInputError(`the coin ${txid}:${vout} is not at this instance's vault address`)
    coins.push({ txid, vout, amount: output.amount })
    depth = Math.max(depth, output.confirmations)
  }
  return { coins, depth }
}

/** For coins that are out, the instance is fixed, and the TO may yet take it. */
async function checkRoom(context: Context, { coins, tweakData }: Ceremony, isOut: boolean): Promise<void> {
  const { registry } = context
  const { instance } = vaultOf(tweakData)
  const { order } = await registry.account(instance.account)
  if (order.length + coins.length > maxActiveDeposits)
    throw new Refusal(
      'limit',
      `the account has ${order.length} Active deposits, and may have ${maxActiveDeposits}`,
    )
  const { mintPerDay = 0 } = registry.governance().limits ?? {}
  const large = coins.find(({ amount }) => mintPerDay > 0 && amount > mintPerDay)
  if (large && !isOut)
    throw new Refusal(
      'limit',
      `a deposit of ${large.amount} sats could never be minted, as the registry mints ${mintPerDay} a day: split it`,
    )
  const terms = await operatorOf(context).call(to.terms, {})
  if (!isOut) checkRanges(instance, terms)
  const { minDeposit, maxDeposits } = terms
  if (coins.length > maxDeposits)
    throw new Refusal('limit', `the TO takes at most ${maxDeposits} deposits at once`)
  const small = coins.find(({ amount }) => amount < minDeposit)
  if (small)
    throw new InvalidInputError(
      `a deposit of ${small.amount} sats is below the TO's minimum of ${minDeposit}`,
    )
}

/** Only one vault's outputs get records, so a payment to another would have no exit. */
function checkOneVault(ownership: Ownership, funding: Transaction, vault: Vault): void {
  const scripts = new Set(funding.outputs.map(({ script }) => script))
  const others = ownership.vaults().map(vaultOf)
  const other = others.find((known) => known.id !== vault.id && scripts.has(known.tree('VA').script))
  if (other)
    throw new InvalidInputError(
      `the funding also pays the vault of the instance ${other.id}: fund one vault at a time`,
    )
}

interface Parts {
  ownership: Ownership
  ceremonies: Ceremonies
  fundingCheck: FundingCheck
  retries: Retries
}

/** Takes the requests that begin and end a ceremony. */
export class CeremonyStarter {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Checks a funding, or coins at the vault, and records their ceremony. One that failed starts over. */
  async start(asked: z.output<typeof methods.deposit.params>): Promise<Ceremony> {
    if ((asked.funding === undefined) === (asked.coins === undefined))
      throw new InvalidInputError('give either the funding transaction or coins that are at the vault')
    const tweakData = this.#parts.ownership.tweakDataOf(asked.instanceId)
    if (!tweakData)
      throw new Refusal('not-found', `this node has no instance ${asked.instanceId}: open it first`)
    requireSynced(this.#context)
    const vault = vaultOf(tweakData)
    const { height } = this.#context.bitcoin.tip()
    const funding = asked.funding === undefined ? undefined : signedTransactionIn(asked.funding)
    const { coins, depth } = funding
      ? { coins: depositsOf(funding, vault), depth: 0 }
      : await coinsAt(this.#context, vault, asked.coins ?? [])
    const ceremony = newCeremony(vault, coins, height - depth, funding && encodeTransaction(funding))
    const earlier = (): Ceremony | undefined => {
      const same = this.#parts.ceremonies.get(ceremony.id)
      return same?.stage === 'failed' ? undefined : same
    }
    if (!earlier()) {
      await checkNotReplaced(this.#context, ceremony)
      // A coin that is already out has no exit until it is registered, so bad terms must not hold that up.
      const isOut = await isFundingOut(this.#context, ceremony)
      if (!isOut) {
        if (funding) checkOneVault(this.#parts.ownership, funding, vault)
        await this.#parts.fundingCheck.require(vault.instance)
      }
      await checkRoom(this.#context, ceremony, isOut)
    }
    const found = earlier()
    if (found) return found
    for (const subject of [ceremony.id, `funding/${ceremony.id}`]) this.#parts.retries.forget(subject)
    await this.#parts.ceremonies.save(ceremony)
    await this.#context.alerts.clear(`ceremony/${ceremony.id}`)
    return ceremony
  }

  /** Ends a ceremony before its funding goes out. */
  async cancel(id: Hex): Promise<Ceremony> {
    const ceremony = this.#parts.ceremonies.require(id)
    if (ceremony.stage === 'confirming' || ceremony.stage === 'done')
      throw new Refusal('conflict', 'the funding has been broadcast: withdraw the deposits instead')
    if (isRunning(ceremony))
      await this.#parts.ceremonies.save(
        Object.assign(ceremony, { stage: 'failed', failure: 'it was cancelled' }),
      )
    await this.#context.alerts.clear(`ceremony/${id}`)
    return ceremony
  }
}
