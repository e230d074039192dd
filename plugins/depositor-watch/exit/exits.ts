/** Bringing a released coin home. */
import type { Deposit, Duty, Job } from '../../../daemon/plugin.ts'
import * as to from '../../../protocol/api/operator.ts'
import { anchorIndex } from '../../../protocol/bitcoin/psbt.ts'
import { lastSafeUnbond } from '../../../protocol/covenant/availability.ts'
import { slowBlockTime } from '../../../protocol/covenant/presets.ts'
import { InvalidInputError } from '../../../protocol/errors.ts'
import type { Blocks, DepositId, Height, Hex, Signature, UnixTime } from '../../../protocol/units.ts'
import type { Ownership } from '../accounts/ownership.ts'
import { CachedTable } from '../cached-table.ts'
import { type Context, nowOf, operatorOf } from '../context.ts'
import type { Signable, Signatures } from '../signing/signatures.ts'
import type { Retries } from '../tasks/retries.ts'
import type { AttestedVersions } from '../trust/versions.ts'

/** What is stored of an exit. Without it, the exit goes as the config says. */
export interface Exit {
  /** The holder asked this node to reject the deposit. */
  asked?: boolean
  cooperative?: boolean
  /** When the TO was first asked to co-sign, in milliseconds, and its signature. */
  askedAt?: number
  cosignature?: Signature
  /** Signed by a wallet. */
  feeChild?: { parent: Hex; hex: Hex }
  finalize?: Hex
}

/** How an exit's present step stands. */
export interface ExitProgress extends Pick<Duty, 'deadline' | 'problem'> {
  waitsForWallet?: boolean
}

/** A deadline further off than a week would only make the fee climb for nothing. */
const urgentWithin: Blocks = 1008

interface Parts {
  ownership: Ownership
  signatures: Signatures
  versions: AttestedVersions
  retries: Retries
}

/** The cooperative unbond, the unbond and the finalize of each released deposit. */
export class Exits {
  readonly #context: Context
  readonly #parts: Parts
  readonly #exits: CachedTable<Exit>

  private constructor(context: Context, parts: Parts, exits: CachedTable<Exit>) {
    this.#context = context
    this.#parts = parts
    this.#exits = exits
  }

  static async load(context: Context, parts: Parts): Promise<Exits> {
    return new Exits(context, parts, await CachedTable.load(context, 'exits'))
  }

  /** Whether the holder asked this node to reject a deposit. */
  wasAsked(id: DepositId): boolean {
    return this.#exits.get(id)?.asked === true
  }

  /** Changes what is stored of an exit. */
  note(id: DepositId, change: Exit): Promise<void> {
    return this.#exits.set(id, { ...this.#exits.get(id), ...change })
  }

  /** The transaction that takes a released coin out of the vault, or nothing while the TO still has time to co-sign. */
  departureOf({ record, covenant }: Deposit): Required<Signable> | undefined {
    const { config } = this.#context
    const { cooperative = config.cooperative_unbond, askedAt, cosignature } = this.#exits.get(record.id) ?? {}
    const depositId = record.id
    if (cosignature)
      return { name: 'cooperative', depositId, spend: covenant.cooperative(), operator: cosignature }
    const inTime = askedAt === undefined || Date.now() < askedAt + config.cooperative_wait_seconds * 1000
    if (cooperative && config.operator_url && inTime) return undefined
    return { name: 'unbond', depositId, spend: covenant.spend('unbond'), operator: record.signatures.unbond }
  }

  /** Has the broadcaster work on the step that is due and on no other. */
  async advance(deposit: Deposit, duty: string | undefined): Promise<ExitProgress> {
    const { broadcaster } = this.#context
    for (const step of ['unbond', 'finalize']) {
      const id = `${step}/${deposit.record.id}`
      if (step !== duty && broadcaster.job(id)) await broadcaster.cancel(id)
    }
    if (duty !== 'unbond' && duty !== 'finalize') return {}
    const job = duty === 'unbond' ? await this.#unbondJob(deposit) : this.#finalizeJob(deposit)
    if (job === 'waiting') return {}
    if (job === 'unsigned') {
      const deadline = duty === 'unbond' ? await this.#deadlineOf(deposit) : undefined
      return { waitsForWallet: true, deadline, problem: 'its wallet has not signed: see depositor.requests' }
    }
    await broadcaster.submit(job)
    return { deadline: job.deadline, problem: broadcaster.job(job.id)?.problem }
  }

  async #askToCooperate(deposit: Deposit): Promise<void> {
    const { record, covenant } = deposit
    const { signature } = await operatorOf(this.#context).call(to.cooperativeUnbond, { depositId: record.id })
    if (!covenant.cooperative().isSignedBy(covenant.instance.operatorKey, signature))
      throw new InvalidInputError("the TO's signature of the cooperative unbond is not valid")
    // Too late: the unbond may be out, and the two would only outbid each other.
    if (this.departureOf(deposit)) return
    await this.note(record.id, { cosignature: signature })
    this.#context.reconsider(record.id)
  }

  /** The last block for an unbond whose exit must end before a queued change, or before its vault's last AO expires. */
  async #deadlineOf({ covenant }: Deposit): Promise<Height | undefined> {
    const { queue } = this.#context.registry.governance()
    const { expiry } = await this.#parts.versions.protectedUntil(covenant.instance, nowOf(this.#context))
    const ends: UnixTime[] = [expiry, ...queue.map(({ maturesAt }) => maturesAt)]
    const left = ends.map((end) =>
      Math.floor((lastSafeUnbond(end, covenant.instance) - nowOf(this.#context)) / slowBlockTime),
    )
    // For an end that has passed, paying the whole budget would buy nothing.
    const blocks = Math.min(...left.filter((count) => count > 0))
    return blocks <= urgentWithin ? this.#context.bitcoin.tip().height + blocks : undefined
  }

  async #unbondJob(deposit: Deposit): Promise<Job | 'waiting' | 'unsigned'> {
    const { record, covenant } = deposit
    const departure = this.departureOf(deposit)
    if (!departure) {
      if (this.#exits.get(record.id)?.askedAt === undefined)
        await this.note(record.id, { askedAt: Date.now() })
      // Not awaited: a TO that hangs must not hold up the fall-back.
      void this.#parts.retries.run(record.id, 'the cooperative unbond', () => this.#askToCooperate(deposit))
      return 'waiting'
    }
    this.#parts.retries.forget(record.id)
    const { spend, operator } = departure
    const signed = await this.#parts.signatures.signAll([departure])
    if (!signed) return 'unsigned'
    const hex = spend.complete({ depositor: signed(spend), operator })
    const id = `unbond/${record.id}`
    // The reckoning drifts with the clock, and a job that changes starts over.
    const deadline = this.#context.broadcaster.job(id)?.deadline ?? (await this.#deadlineOf(deposit))
    const common = { id, atStake: record.amount, ...(deadline === undefined ? {} : { deadline }) }
    if (this.#parts.ownership.holdsKey(covenant.vault))
      return {
        ...common,
        kind: 'anchored',
        hex,
        fee: spend.fee,
        anchor: { vout: anchorIndex, key: 'depositor' },
      }
    const child = this.#exits.get(record.id)?.feeChild
    return { ...common, kind: 'signed', hexes: child?.parent === spend.txid ? [hex, child.hex] : [hex] }
  }

  #finalizeJob({ record, covenant }: Deposit): Job | 'unsigned' {
    const common = { id: `finalize/${record.id}`, atStake: record.amount }
    if (this.#parts.ownership.holdsKey(covenant.vault)) {
      const { coin, sequence, leaf } = covenant.timeout('UTA')
      const { script, controlBlock } = leaf
      const to = covenant.instance.returnScript
      return {
        ...common,
        kind: 'sweep',
        coin,
        sequence,
        leaf: { script, controlBlock },
        key: 'depositor',
        to,
      }
    }
    const hex = this.#exits.get(record.id)?.finalize
    return hex ? { ...common, kind: 'signed', hexes: [hex] } : 'unsigned'
  }
}
