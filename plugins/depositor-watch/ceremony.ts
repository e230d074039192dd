/** Starting and cancelling a ceremony. `ceremony-steps.ts` takes it from there. */
import type { z } from 'zod'
import * as to from '../../protocol/api/operator.ts'
import { signedTransactionIn } from '../../protocol/bitcoin/psbt.ts'
import { decodeTransaction, encodeTransaction, type Transaction } from '../../protocol/bitcoin/transaction.ts'
import { fromHex, sha256, toHex } from '../../protocol/bytes.ts'
import { covenantsOf, depositsOf } from '../../protocol/covenant/ceremony.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { type Vault, vaultOf } from '../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { maxActiveDeposits } from '../../protocol/registry/calls.ts'
import type { Coin, DepositId, Height, Hex, Outpoint, UnixTime } from '../../protocol/units.ts'
import { checkRanges } from './ceremony/ranges.ts'
import { type Holder, operatorOf, requireSynced } from './holder.ts'
import type * as methods from './methods.ts'
import { checkSafeToFund } from './terms.ts'

/** A ceremony, as it is stored. */
export interface Ceremony {
  id: Hex
  tweakData: Hex
  coins: Coin[]
  /** Signed. Absent for coins that were at the vault already. */
  funding?: Hex
  birthHeight: Height
  /** What the present consent covers, and until when. */
  consent?: { depositIds: DepositId[]; deadline: UnixTime }
  /** From `confirming` on, the TO has the held signatures and the funding is out. */
  stage: z.output<typeof methods.ceremony.result>['stage']
  /** Why it failed. */
  failure?: string
}

/** Whether a ceremony has steps left. */
export function isRunning({ stage }: Ceremony): boolean {
  return stage !== 'done' && stage !== 'failed'
}

/** The ceremony that a caller names. */
export function ceremonyOf(holder: Holder, id: Hex): Ceremony {
  const ceremony = holder.ceremonies.get(id)
  if (!ceremony) throw new Refusal('not-found', `this node has no ceremony ${id}`)
  return ceremony
}

/** A new ceremony. The same coins give the same id. */
export function newCeremony(vault: Vault, coins: Coin[], birthHeight: Height, funding?: Hex): Ceremony {
  const ids = covenantsOf(vault, coins).map(({ id }) => id)
  const id = toHex(sha256(fromHex(ids.sort().join(''))))
  return { id, tweakData: vault.tweakData, coins, funding, birthHeight, stage: 'signing' }
}

/** Whether the funding is in the mempool or the chain, whoever sent it. */
export async function isFundingOut({ context }: Holder, { coins }: Ceremony): Promise<boolean> {
  for (const coin of coins) {
    const trail = await context.bitcoin.trail(depositIdOf(coin))
    if (trail && trail.position !== 'unknown') return true
    if (await context.bitcoin.unspent(coin, { mempool: true })) return true
  }
  return false
}

/** Refuses a funding that can no longer be sent, since another transaction, such as a fee bump, has one of its inputs. */
export async function checkNotReplaced(holder: Holder, ceremony: Ceremony): Promise<void> {
  if (!ceremony.funding) return
  for (const input of decodeTransaction(ceremony.funding).inputs) {
    if (await holder.context.bitcoin.unspent(input, { mempool: true })) continue
    if (await isFundingOut(holder, ceremony)) return
    throw new Refusal(
      'conflict',
      `the funding's input ${input.txid}:${input.vout} is unknown, or spent by another transaction such as a fee bump`,
    )
  }
}

async function coinsAt(
  { context }: Holder,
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
async function checkRoom(holder: Holder, { coins, tweakData }: Ceremony, isOut: boolean): Promise<void> {
  const { registry } = holder.context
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
  const terms = await operatorOf(holder).call(to.terms, {})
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
function checkOneVault({ vaults }: Holder, funding: Transaction, vault: Vault): void {
  const scripts = new Set(funding.outputs.map(({ script }) => script))
  const others = vaults.values().map(vaultOf)
  const other = others.find((known) => known.id !== vault.id && scripts.has(known.tree('VA').script))
  if (other)
    throw new InvalidInputError(
      `the funding also pays the vault of the instance ${other.id}: fund one vault at a time`,
    )
}

/** Checks a funding, or coins at the vault, and records their ceremony. One that failed starts over. */
export async function startCeremony(
  holder: Holder,
  asked: z.output<typeof methods.deposit.params>,
): Promise<Ceremony> {
  if ((asked.funding === undefined) === (asked.coins === undefined))
    throw new InvalidInputError('give either the funding transaction or coins that are at the vault')
  const tweakData = holder.vaults.get(asked.instanceId)
  if (!tweakData)
    throw new Refusal('not-found', `this node has no instance ${asked.instanceId}: open it first`)
  requireSynced(holder)
  const vault = vaultOf(tweakData)
  const { height } = holder.context.bitcoin.tip()
  const funding = asked.funding === undefined ? undefined : signedTransactionIn(asked.funding)
  const { coins, depth } = funding
    ? { coins: depositsOf(funding, vault), depth: 0 }
    : await coinsAt(holder, vault, asked.coins ?? [])
  const ceremony = newCeremony(vault, coins, height - depth, funding && encodeTransaction(funding))
  const earlier = (): Ceremony | undefined => {
    const same = holder.ceremonies.get(ceremony.id)
    return same?.stage === 'failed' ? undefined : same
  }
  if (!earlier()) {
    await checkNotReplaced(holder, ceremony)
    // A coin that is already out has no exit until it is registered, so bad terms must not hold that up.
    const isOut = await isFundingOut(holder, ceremony)
    if (!isOut) {
      if (funding) checkOneVault(holder, funding, vault)
      await checkSafeToFund(holder, vault.instance)
    }
    await checkRoom(holder, ceremony, isOut)
  }
  const found = earlier()
  if (found) return found
  for (const subject of [ceremony.id, `funding/${ceremony.id}`]) holder.errands.forget(subject)
  await holder.ceremonies.set(ceremony.id, ceremony)
  await holder.context.alerts.clear(`ceremony/${ceremony.id}`)
  return ceremony
}

/** Ends a ceremony before its funding goes out. */
export async function cancelCeremony(holder: Holder, id: Hex): Promise<Ceremony> {
  const ceremony = ceremonyOf(holder, id)
  if (ceremony.stage === 'confirming' || ceremony.stage === 'done')
    throw new Refusal('conflict', 'the funding has been broadcast: withdraw the deposits instead')
  if (isRunning(ceremony))
    await holder.ceremonies.set(id, Object.assign(ceremony, { stage: 'failed', failure: 'it was cancelled' }))
  await holder.context.alerts.clear(`ceremony/${id}`)
  return ceremony
}
