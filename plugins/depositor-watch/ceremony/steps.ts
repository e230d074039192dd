/** A ceremony's steps. Each pass starts from the chains, so that a restart needs no code of its own. */
import * as to from '../../../protocol/api/operator.ts'
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { type DepositRecord, isReleased, type Status } from '../../../protocol/registry/records.ts'
import type { Hex } from '../../../protocol/units.ts'
import { type Context, operatorOf } from '../context.ts'
import type { Exits } from '../exit/exits.ts'
import type { RecoveryFiles } from '../recovery/files.ts'
import type { Signatures } from '../signing/signatures.ts'
import { problemOf, type Retries } from '../tasks/retries.ts'
import { visitAll } from '../tasks/visit-all.ts'
import type { FundingCheck } from '../trust/funding-check.ts'
import type { RegistryCheck } from '../trust/registry-check.ts'
import { type Ceremonies, type Ceremony, isRunning } from './ceremonies.ts'
import { checkNotReplaced, fundingJobOf, isFundingOut, releaseFunding } from './funding.ts'
import { faultOf, type Member, membersOf, signablesOf } from './members.ts'
import type { Orphans } from './orphans.ts'
import type { Registrations } from './registrations.ts'
import { rejectionOf } from './rejection.ts'

const having = (status: Status, members: Member[]): Member[] =>
  members.filter(({ record }) => record?.status === status)

interface Parts {
  ceremonies: Ceremonies
  orphans: Orphans
  registrations: Registrations
  signatures: Signatures
  fundingCheck: FundingCheck
  registryCheck: RegistryCheck
  recoveryFiles: RecoveryFiles
  exits: Exits
  retries: Retries
}

/** Takes the running ceremonies from their signatures to the mint. */
export class CeremonySteps {
  readonly #context: Context
  readonly #parts: Parts
  readonly #errors = new Map<Hex, string>()

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** Why the last pass over a ceremony threw, if it did. */
  errorOf(id: Hex): string | undefined {
    return this.#errors.get(id)
  }

  /** Takes every ceremony as far as it can go now. One that fails holds up no other. */
  async advanceAll(): Promise<void> {
    const chores = await Promise.allSettled([this.#parts.orphans.adopt(), this.#clearSettled()])
    const running = this.#parts.ceremonies.running()
    const passes = await Promise.allSettled(running.map((ceremony) => this.#advance(ceremony)))
    for (const pass of [...chores, ...passes]) if (pass.status === 'rejected') throw pass.reason
  }

  async #advance(ceremony: Ceremony): Promise<void> {
    try {
      const members = await membersOf(this.#context, ceremony)
      if (ceremony.stage !== 'confirming') await this.#prepare(ceremony, members)
      if (ceremony.stage === 'confirming') await this.#confirm(ceremony, members)
      this.#errors.delete(ceremony.id)
    } catch (error) {
      this.#errors.set(ceremony.id, problemOf(error))
      throw error
    }
  }

  /** Up to the point of no return: register, verify every finalized record, check the terms again, hand over. */
  async #prepare(ceremony: Ceremony, members: Member[]): Promise<void> {
    const { retries } = this.#parts
    const { instance } = vaultOf(ceremony.tweakData)
    if (having('Rejected', members).length > 0) return this.#endRejected(ceremony, members)
    const fault = faultOf(members)
    if (fault) {
      const message = `the ceremony ${ceremony.id} is stopped, and its funding must not be sent: ${fault}`
      await this.#context.alerts.raise({ key: `ceremony/${ceremony.id}`, severity: 'critical', message })
      return this.#enter(ceremony, 'failed', fault)
    }
    const registration = await this.#parts.registrations.registrationOf(ceremony, members)
    if (registration) {
      const consent = await this.#parts.signatures.signConsent(registration.consent)
      if (!consent) return this.#enter(ceremony, 'signing')
      await this.#enter(ceremony, 'registering')
      return retries.run(ceremony.id, `registering until ${registration.request.deadline}`, async () => {
        await checkNotReplaced(this.#context, ceremony)
        // A coin that is out has no exit until it is registered, and these signatures pay only the depositor.
        if (!(await isFundingOut(this.#context, ceremony)))
          await this.#parts.registryCheck.require({ instances: [instance] })
        await operatorOf(this.#context).call(to.register, { ...registration.request, consent })
      })
    }
    const signed = await this.#parts.signatures.signAll(signablesOf(members))
    if (!signed || members.some(({ record }) => !record)) return this.#enter(ceremony, 'signing')
    await this.#enter(ceremony, 'verifying')
    await retries.run(ceremony.id, 'handing over', async () => {
      for (const { covenant, record } of members)
        await this.#parts.recoveryFiles.save(covenant, record as DepositRecord)
      await checkNotReplaced(this.#context, ceremony)
      await this.#parts.fundingCheck.require(
        instance,
        members.map(({ record }) => record as DepositRecord),
      )
      if (!isRunning(ceremony)) return
      await this.#handOver(members)
      await this.#enter(ceremony, 'confirming')
    })
  }

  /** After it: keep the funding in the mempool, and the held signatures with a TO that may lose its disk, until the mint. */
  async #confirm(ceremony: Ceremony, members: Member[]): Promise<void> {
    const { broadcaster, alerts } = this.#context
    const { id, funding } = ceremony
    const key = `ceremony/${id}`
    // The registry index is rebuilt with the plugin's tables, so a record that was verified is always there.
    const statuses = members.map(({ record }) => (record as DepositRecord).status)
    if (statuses.some(isReleased)) await broadcaster.cancel(fundingJobOf(ceremony))
    else if (funding && !members.some(({ mined }) => mined))
      await releaseFunding(this.#context, this.#parts, ceremony, funding)
    else this.#parts.retries.forget(fundingJobOf(ceremony))
    const awaitsMint = statuses.includes('Pending')
    if (statuses.includes('Rejected') && !(awaitsMint && (await isFundingOut(this.#context, ceremony))))
      return this.#endRejected(ceremony, members)
    if (!awaitsMint) {
      await alerts.clear(key)
      return this.#enter(ceremony, 'done')
    }
    await this.#parts.retries.run(id, 'handing over', async () => {
      await checkNotReplaced(this.#context, ceremony).catch(async (error) => {
        if (error instanceof Refusal && error.kind === 'conflict') {
          const message = `${error.message}: withdraw the Pending deposits of the ceremony ${id}, and register any coins that reach the vault`
          await alerts.raise({ key, severity: 'warning', message })
        }
        throw error
      })
      await alerts.clear(key)
      await this.#parts.registryCheck.require({ instances: [vaultOf(ceremony.tweakData).instance] })
      await this.#handOver(members)
    })
  }

  async #enter(ceremony: Ceremony, stage: Ceremony['stage'], failure?: string): Promise<void> {
    // It may have been cancelled since this pass began.
    if (ceremony.stage === stage || !isRunning(ceremony)) return
    await this.#parts.ceremonies.save(Object.assign(ceremony, { stage, failure }))
    this.#context.logger.info({ ceremony: ceremony.id, failure }, `the ceremony is ${stage}`)
  }

  async #handOver(members: Member[]): Promise<void> {
    const pending = having('Pending', members)
    if (pending.length === 0) return
    const signed = await this.#parts.signatures.signAll(signablesOf(pending))
    if (!signed) throw new Refusal('conflict', "the wallet's challenge and rebalance signatures are missing")
    const deposits = pending.map(({ covenant }) => ({
      depositId: covenant.id,
      challenge: signed(covenant.spend('challenge')),
      rebalance: signed(covenant.spend('rebalance')),
    }))
    await operatorOf(this.#context).call(to.handOver, { deposits })
  }

  /** A Rejected status is itself the order to exit, so the coins need nothing more of the ceremony. */
  async #endRejected(ceremony: Ceremony, members: Member[]): Promise<void> {
    const { alerts } = this.#context
    const rejected = having('Rejected', members)
    const asked = rejected.every(({ covenant }) => this.#parts.exits.wasAsked(covenant.id))
    const failure = rejectionOf({
      deposits: members.length,
      rejected: rejected.length,
      pending: having('Pending', members).length,
      funded: await isFundingOut(this.#context, ceremony),
      asked,
    })
    const key = `ceremony/${ceremony.id}`
    const message = `the ceremony ${ceremony.id} has ended: ${failure}`
    await (asked ? alerts.clear(key) : alerts.raise({ key, severity: 'warning', message }))
    await this.#enter(ceremony, 'failed', failure)
  }

  /** Clears the alert of each failed ceremony whose coins have all left the vault. */
  #clearSettled(): Promise<void> {
    const { alerts, bitcoin } = this.#context
    const { ceremonies } = this.#parts
    return visitAll(alerts.list(), async ({ key }) => {
      const ceremony = key.startsWith('ceremony/') ? ceremonies.get(key.slice('ceremony/'.length)) : undefined
      if (ceremony?.stage !== 'failed') return
      const trails = await Promise.all(ceremony.coins.map((coin) => bitcoin.trail(depositIdOf(coin))))
      if (trails.every((trail) => trail?.position === 'spent')) await alerts.clear(key)
    })
  }
}
