import { createHash } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { type Caller, InvalidInputError, Refusal, type z } from '../../../daemon/plugin.ts'
import {
  type Coin,
  type Covenant,
  checkInstance,
  checkResolutions,
  type DepositId,
  depositsPerCall,
  encodeInstance,
  maxActiveDeposits,
  type PublicSignatures,
  registerCalls,
  type Seconds,
  type UnixTime,
  type Vault,
  vaultOf,
} from '../../../protocol/index.ts'
import type { register } from '../methods.ts'
import { checkSynced, type Operator, sign } from '../operator.ts'
import type { StrangerLimits } from './stranger-limits.ts'
import { checkAdmission } from './terms.ts'

type Request = z.output<typeof register.params>

/** A consent that lapses before its call is mined would cost the gas for nothing. */
const consentMargin: Seconds = 120

/** How many ceremonies may wait for their turn. */
const maxWaiting = 32

/** Refuses a consent that may lapse before a call is mined. */
export function checkDeadline(deadline: UnixTime): void {
  if (deadline < Date.now() / 1000 + consentMargin) {
    throw new InvalidInputError(`the consent's deadline must be at least ${consentMargin} s from now`)
  }
}

/** The TO's step of the ceremony: it checks everything, signs the unbonds and registers. */
export class Registrar {
  readonly #operator: Operator
  readonly #limits: StrangerLimits
  #turn: Promise<unknown> = Promise.resolve()
  #waiting = 0

  constructor(operator: Operator, limits: StrangerLimits) {
    this.#operator = operator
    this.#limits = limits
  }

  async register(request: Request, caller: Caller): Promise<z.input<typeof register.result>> {
    checkSynced(this.#operator)
    this.#limits.checkRate(caller)
    const vault = this.#checkTerms(request)
    if (this.#waiting >= maxWaiting)
      throw new Refusal('limit', 'the TO is busy with other ceremonies: try again shortly')
    // One at a time, so that ceremonies cannot pass the gas allowance together.
    this.#waiting++
    const done = this.#turn.then(() => this.#register(vault, request, caller)).finally(() => this.#waiting--)
    this.#turn = done.catch(() => {})
    return { instanceId: vault.id, depositIds: await done }
  }

  #checkTerms({ instance: fields, deposits }: Request): Vault {
    const { config } = this.#operator
    const instance = checkInstance(fields)
    checkAdmission(
      this.#operator,
      instance,
      deposits.map(({ amount }) => amount),
    )
    if (deposits.length > config.max_ceremony_deposits) {
      throw new Refusal(
        'limit',
        `this TO takes at most ${config.max_ceremony_deposits} deposits in a ceremony`,
      )
    }
    return vaultOf(encodeInstance(instance))
  }

  async #register(vault: Vault, request: Request, caller: Caller): Promise<DepositId[]> {
    const { registry, sender, logger } = this.#operator
    const { account } = vault.instance
    const covenants = checkResolutions(vault, request.deposits)
    const ids = covenants.map(({ id }) => id)
    const ceremony = createHash('sha256')
      .update(vault.id + ids.join(''), 'hex')
      .digest('hex')
    const parts = Array.from({ length: Math.ceil(ids.length / depositsPerCall) }, (_, index) => ({
      callId: `register:${ceremony}:${index}`,
      covenants: covenants.slice(index * depositsPerCall, (index + 1) * depositsPerCall),
    }))
    const done = await Promise.all(parts.map((part) => this.#isRegistered(part.covenants, part.callId)))
    if (done.every(Boolean)) return ids

    checkDeadline(request.deadline)
    if ((await registry.account(account)).order.length + ids.length > maxActiveDeposits) {
      throw new Refusal('limit', `an account may have at most ${maxActiveDeposits} active deposits`)
    }
    await this.#limits.checkGas(caller, account, ceremony)
    await Promise.all(covenants.map((covenant) => this.#checkOutpoint(covenant)))

    const deposits: (Coin & PublicSignatures)[] = []
    for (const [index, deposit] of request.deposits.entries()) {
      const covenant = covenants[index] as Covenant
      deposits.push({ ...deposit, unbond: await sign(this.#operator, covenant, covenant.spend('unbond')) })
      // A hundred signatures must not hold up a challenge.
      await nextTurn()
    }
    const calls = registerCalls({ ...request, tweakData: vault.tweakData, deposits })
    for (const [index, call] of calls.entries()) {
      const part = parts[index]
      if (!part || done[index]) continue
      const { hash, gas, state } = await sender.send(part.callId, call)
      await this.#limits.charge(caller, ceremony, hash, {
        account,
        gas,
        depositIds: part.covenants.map(({ id }) => id),
      })
      if (state === 'reverted')
        throw new Refusal('conflict', `the registration reverted in ${hash}: try again once that is final`)
      logger.info({ account, deposits: part.covenants.length, hash }, 'sent register')
    }
    return ids
  }

  /** Whether one call's deposits are registered, or on their way. An outpoint registered on other terms is refused. */
  async #isRegistered(covenants: Covenant[], callId: string): Promise<boolean> {
    const { registry, sender } = this.#operator
    const sending = await sender.sending(callId)
    let found = 0
    for (const { id, vault, coin } of covenants) {
      const record = await registry.record(id)
      if (record && (record.tweakData !== vault.tweakData || record.amount !== coin.amount)) {
        throw new Refusal(
          'conflict',
          `the outpoint ${coin.txid}:${coin.vout} is already registered on other terms`,
        )
      }
      if (record) found++
    }
    return found === covenants.length || (sending !== undefined && sending.state !== 'reverted')
  }

  /** Each outpoint is registered once, so a stranger must not be able to use up another's. */
  async #checkOutpoint({ coin, vault }: Covenant): Promise<void> {
    const output = await this.#operator.bitcoin.unspent(coin, { mempool: true })
    if (!output) return
    const shown = `the output ${coin.txid}:${coin.vout}`
    if (output.script !== vault.tree('VA').script)
      throw new InvalidInputError(`${shown} does not pay this instance's vault address`)
    if (output.amount !== coin.amount)
      throw new InvalidInputError(`${shown} holds ${output.amount} sats, not ${coin.amount}`)
  }
}
