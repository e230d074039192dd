import { setTimeout as sleep } from 'node:timers/promises'
import type { SignedCheckpoint } from '../../../protocol/enclave/checkpoint.ts'
import { type AttestedFork, versionExpiry } from '../../../protocol/enclave/expiry.ts'
import type { Finalized, ResultOf } from '../../../protocol/enclave/messages.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { Hex, UnixTime, XOnlyKey } from '../../../protocol/units.ts'
import { Checkpoints } from '../checkpoints/checkpoints.ts'
import { report, reportTerms, type Stage } from './alerts.ts'
import { Approvals } from './approvals.ts'
import type { Context, EnclaveClient, Status } from './client.ts'
import { Identity } from './identity.ts'

/** An enclave that can decide disputes. */
export interface Standing {
  key: XOnlyKey
  pcr0: Hex
  /** The registry's date, or that of a fork which `cause` names. */
  expiry: UnixTime
  cause?: string
  forks?: AttestedFork[]
  finalized: Finalized
  /** Changes when the enclave has started anew, and so has forgotten when it first saw each dispute. */
  life: string
}

/** A checkpoint is 100 kB, and one this old costs a restart next to nothing. */
const saveEveryMs = 600_000
const longestPauseMs = 60_000

/** Keeps the enclave able to decide: started from a checkpoint, in sync, and holding our key. */
export class Supervisor {
  readonly approvals: Approvals
  readonly identity: Identity
  readonly checkpoints: Checkpoints
  readonly #context: Context
  readonly #link: EnclaveClient
  #turn: Promise<unknown> = Promise.resolve()
  #standing?: Standing
  #problem?: string
  #failures = 0
  #checkAt = 0
  #saveAt = 0
  #savedLife?: string

  constructor(context: Context, link: EnclaveClient) {
    this.#context = context
    this.#link = link
    this.approvals = new Approvals(context)
    this.identity = new Identity(context, link, this.approvals)
    this.checkpoints = new Checkpoints(context, link)
  }

  /** As of the last check. Undefined if the enclave could not decide then. */
  get standing(): Standing | undefined {
    return this.#standing
  }

  /** What the last check found wrong. */
  get problem(): string | undefined {
    return this.#problem
  }

  /** Runs until the daemon stops. It is no loop of the host's, which would let the checkpoint lapse while bitcoind is away. */
  async run(): Promise<void> {
    const { signal, settings, logger } = this.#context
    while (!signal.aborted) {
      if (Date.now() >= this.#checkAt)
        await this.check().catch((err) => logger.error({ err }, 'the check failed'))
      await sleep(settings.pollMs, undefined, { signal }).catch(() => {})
    }
  }

  /** Has the next poll check the enclave. */
  doubt(): void {
    this.#checkAt = 0
  }

  /** The standing, checked anew if that is due or the node has come further. So disputes that wait cost no requests. */
  async current(): Promise<Standing | undefined> {
    const isBehind = (this.#standing?.finalized.blockNumber ?? 0) < this.#target()
    return Date.now() >= this.#checkAt || (isBehind && !this.#problem) ? this.check() : this.#standing
  }

  /** Brings the enclave as far as it can go, and reports what stands in the way. */
  check(): Promise<Standing | undefined> {
    return this.#inTurn(() => this.#check())
  }

  /** Takes the operator's consent to a checkpoint. True if the enclave needed one, and has started from it. */
  accept(checkpoint: SignedCheckpoint): Promise<boolean> {
    return this.change(async () => {
      const status = await this.#link.status().catch(() => undefined)
      const needs = status?.finalized === null ? status : undefined
      await this.checkpoints.accept(checkpoint, needs)
      if (needs) this.#saveAt = 0
      return needs !== undefined
    })
  }

  /** Carries out a choice of the operator's between two checks, and has the next poll act on it. */
  change<Value>(task: () => Promise<Value>): Promise<Value> {
    return this.#inTurn(() => task().finally(() => this.doubt()))
  }

  #inTurn<Value>(task: () => Promise<Value>): Promise<Value> {
    const done = this.#turn.then(task)
    this.#turn = done.catch(() => {})
    return done
  }

  #target(): number {
    return this.#context.registry.view().finalized?.number ?? 0
  }

  /** Only an approved image's checkpoint is kept, since it takes the place of the last good one. */
  async #sync(status: Status, isApproved: boolean): Promise<ResultOf<'checkpoint'>> {
    const target = this.#target()
    const save = isApproved && (Date.now() >= this.#saveAt || status.moduleId !== this.#savedLife)
    const { finalized, expiry } = status
    // The node asks the same endpoints, so they have nothing newer unless it has fallen behind.
    if (!save && finalized && finalized.blockNumber >= target && this.#context.registry.view().fresh)
      return { finalized, expiry }
    const view = await this.#link.ask('sync', { save }, (result) => result.finalized.blockNumber >= target)
    if (save && view.checkpoint) {
      await this.checkpoints.save(view.checkpoint)
      this.#saveAt = Date.now() + saveEveryMs
      this.#savedLife = status.moduleId
    }
    if (view.finalized.blockNumber >= target) return view
    throw new Refusal('unavailable', "no endpoint brings the enclave as far as this node's own view")
  }

  /** A failure that cost requests to Ethereum or KMS is tried again ever more slowly. */
  #pauseMs(problems: Map<Stage, string | undefined>): number {
    const { config, settings } = this.#context
    const usualMs = config.sync_seconds * 1000
    this.#failures = this.#problem && !problems.get('enclave') ? this.#failures + 1 : 0
    if (!this.#problem) return usualMs
    return Math.min(settings.pollMs * (2 ** this.#failures - 1), usualMs, longestPauseMs)
  }

  async #check(): Promise<Standing | undefined> {
    const context = this.#context
    const problems = new Map<Stage, string | undefined>()
    const attempt = async <Value>(stage: Stage, task: () => Promise<Value>): Promise<Value | undefined> => {
      problems.set(stage, undefined)
      return task().catch((error) => void problems.set(stage, messageOf(error)))
    }

    let unusable: string | undefined
    const bringUp = async (): Promise<Standing | undefined> => {
      const status = await attempt('enclave', () => this.#link.status())
      if (!status) return undefined
      const { pcr0, forks, moduleId: life } = status
      await attempt('approval', () => this.approvals.check(status))
      const isApproved = !problems.get('approval')
      // One that holds the key already has nothing more to learn, and its depositors still need it.
      if (!isApproved && status.key !== this.identity.key) return undefined
      await attempt('checkpoint', async () => (status.finalized ? undefined : this.checkpoints.start(status)))
      if (problems.get('checkpoint')) return undefined
      // A released deposit is decided on any state that shows it, so an enclave that lags is still worth asking.
      const { finalized, expiry: listed } =
        (await attempt('sync', () => this.#sync(status, isApproved))) ?? status
      if (!finalized) return undefined
      const facts = { attested: forks, known: context.ethereum.forks(), reached: finalized.blockTime }
      const end = listed === null ? null : versionExpiry({ ...facts, listed })
      const version = await reportTerms(context, { pcr0, end, key: this.identity.key })
      // Past a fork it is asked all the same: it can still decide what was final before.
      if (!end || (listed ?? 0) <= Date.now() / 1000) {
        unusable = version?.message
        return undefined
      }
      const key = await attempt('identity', () => this.identity.open(status.key, version?.message))
      return key ? { key, pcr0, ...end, forks, finalized, life } : undefined
    }

    this.#standing = await bringUp()
    this.#problem = [unusable, ...problems.values()].find(Boolean)
    this.#checkAt = Date.now() + this.#pauseMs(problems)
    if (context.signal.aborted) return undefined
    context.health('enclave', this.#problem)
    await report(context, problems, this.checkpoints.declined)
    return this.#standing
  }
}
