import type { z } from 'zod'
import type * as to from '../../../protocol/api/operator.ts'
import { vaultOf } from '../../../protocol/covenant/vault.ts'
import { registrationConsent } from '../../../protocol/registry/consent.ts'
import { type Context, nowOf } from '../context.ts'
import type { Needs, Signatures } from '../signing/signatures.ts'
import { type Ceremonies, type Ceremony, isRunning } from './ceremonies.ts'
import { type Member, membersOf, signablesOf } from './members.ts'

/** A request to register, and the consent that must go with it. */
interface Registration {
  request: Omit<z.input<typeof to.register.params>, 'consent'>
  consent: NonNullable<Needs['consent']>
}

interface Parts {
  ceremonies: Ceremonies
  signatures: Signatures
}

/** What a ceremony asks the TO to register, and what that needs signed. */
export class Registrations {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** What is sent to the TO, once there is something to register and the depositor has signed. Renews a lapsed consent. */
  async registrationOf(ceremony: Ceremony, members: Member[]): Promise<Registration | undefined> {
    const missing = members.filter(({ record }) => !record).map(({ covenant }) => covenant.id)
    if (missing.length === 0) return undefined
    const signed = await this.#parts.signatures.signAll(signablesOf(members))
    if (!signed) return undefined
    const now = nowOf(this.#context)
    if (!ceremony.consent || ceremony.consent.deadline < now) {
      ceremony.consent = { depositIds: missing, deadline: now + this.#context.config.consent_seconds }
      await this.#parts.ceremonies.save(ceremony)
    }
    const { depositIds, deadline } = ceremony.consent
    const deposits = members
      .filter(({ covenant }) => depositIds.includes(covenant.id))
      .map(({ covenant, record }) => ({
        ...covenant.coin,
        resolveChallenge: record?.signatures.resolveChallenge ?? signed(covenant.spend('resolveChallenge')),
        resolveRebalance: record?.signatures.resolveRebalance ?? signed(covenant.spend('resolveRebalance')),
      }))
    const { instance, tweakData } = vaultOf(ceremony.tweakData)
    const terms = { deposits, birthHeight: ceremony.birthHeight, deadline }
    const consent = { account: instance.account, data: registrationConsent({ tweakData, ...terms }) }
    return { request: { instance, ...terms }, consent }
  }

  /** What a ceremony needs signed. The consent covers the resolutions, so it is asked for after them. */
  async needsOf(ceremony: Ceremony): Promise<Needs> {
    if (!isRunning(ceremony)) return { spends: [] }
    const members = await membersOf(this.#context, ceremony)
    const registration = await this.registrationOf(ceremony, members)
    return { spends: signablesOf(members), consent: registration?.consent }
  }
}
