import type { z } from 'zod'
import { decodeTransaction } from '../../../protocol/bitcoin/transaction.ts'
import { depositIdOf } from '../../../protocol/covenant/covenant.ts'
import { instanceIdOf, readInstance } from '../../../protocol/covenant/instance.ts'
import type { Ownership } from '../accounts/ownership.ts'
import type { Context } from '../context.ts'
import { confirmationsOf } from '../decide.ts'
import type * as methods from '../methods.ts'
import { type Paging, pageOf } from '../tasks/paging.ts'
import type { Retries } from '../tasks/retries.ts'
import { visitAll } from '../tasks/visit-all.ts'
import type { Stall } from '../warnings/stalls.ts'
import { type Ceremonies, type Ceremony, isRunning } from './ceremonies.ts'
import { fundingJobOf } from './funding.ts'
import type { ceremonyState } from './shapes.ts'
import { ceremonyStallOf } from './stalls.ts'
import type { CeremonySteps } from './steps.ts'

interface Parts {
  ownership: Ownership
  ceremonies: Ceremonies
  steps: CeremonySteps
  retries: Retries
}

/** How far each ceremony has come, and what holds it up. */
export class CeremonyViews {
  readonly #context: Context
  readonly #parts: Parts

  constructor(context: Context, parts: Parts) {
    this.#context = context
    this.#parts = parts
  }

  /** One ceremony. */
  async view(ceremony: Ceremony): Promise<z.input<typeof ceremonyState>> {
    const { bitcoin, broadcaster } = this.#context
    const { id, stage, funding } = ceremony
    const inputs = funding ? decodeTransaction(funding).inputs : []
    const deposits = ceremony.coins.map((coin) => ({ ...coin, depositId: depositIdOf(coin) }))
    const trails = await Promise.all(deposits.map(({ depositId }) => bitcoin.trail(depositId)))
    const depths = trails.map((trail) =>
      confirmationsOf(trail?.moves[0]?.height ?? trail?.height, bitcoin.tip().height),
    )
    const { account, depositorKey } = readInstance(ceremony.tweakData)
    const { own } = this.#parts.ownership
    const signsAlone = account === own?.account && depositorKey === own.key
    const unsigned = signsAlone ? undefined : 'it waits for the wallet: see depositor.requests'
    const job = fundingJobOf(ceremony)
    const { retries, steps } = this.#parts
    const failing = retries.problem(id) ?? retries.problem(job) ?? broadcaster.job(job)?.problem
    const waiting = steps.errorOf(id) ?? (stage === 'signing' ? unsigned : failing)
    const problem = (isRunning(ceremony) ? waiting : ceremony.failure) ?? null
    return {
      ceremonyId: id,
      instanceId: instanceIdOf(ceremony.tweakData),
      stage,
      problem,
      deposits,
      inputs: inputs.map(({ txid, vout }) => ({ txid, vout })),
      confirmations: Math.min(...depths),
    }
  }

  /** The ceremonies, by id. */
  page(paging: Paging): Promise<z.input<typeof methods.ceremonies.result>> {
    return pageOf(this.#parts.ceremonies.ids(), paging, (id) => this.view(this.#parts.ceremonies.require(id)))
  }

  /** Tells of each running ceremony that waits. One that cannot be read hides no other. */
  findStalls(found: (stall: Stall) => void): Promise<void> {
    const { ceremonies, steps } = this.#parts
    return visitAll(ceremonies.running(), async (ceremony) => {
      const stall = ceremonyStallOf(await this.view(ceremony), steps.errorOf(ceremony.id) !== undefined)
      if (stall) found(stall)
    })
  }
}
