/** Whether the registry is what its journal says: known code, over storage that this code could have written. */
import type { PluginContext } from '../../../daemon/plugin.ts'
import { encodeInstance, type Instance, instanceIdOf } from '../../../protocol/covenant/instance.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { DepositRecord } from '../../../protocol/registry/records.ts'
import type { Hex } from '../../../protocol/units.ts'
import type { DepositorConfig } from '../config.ts'
import { type Contract, earlierCode, otherCode, runningCode, unknownAmong } from './code.ts'
import { Proofs } from './proofs.ts'
import { firstSlotsOf, type Journaled, mismatchOf, queuedImplementations } from './storage.ts'

type Context = Pick<PluginContext<DepositorConfig>, 'registry' | 'ethereum' | 'settings' | 'config'>

/** What a holder is about to rely on, besides the governance. */
export interface Reliance {
  instances: Instance[]
  records?: DepositRecord[]
  pcr0s?: Hex[]
}

const tries = 3
/** An hour by default. Known code changes nothing that is checked without a journal entry, but accepted code may. */
const standingPolls = 720

/** Checks the registry by proof at the finalized block. Only funding and its warning depend on this, never an exit. */
export class RegistryCheck {
  readonly #context: Context
  #proven?: { block: Hex; proofs: Proofs }
  #standing?: { subject: string; at: number; problem?: string }

  constructor(context: Context) {
    this.#context = context
  }

  /** Refuses unless all is proven well. */
  async require(reliance: Reliance): Promise<void> {
    const problem = await this.#problem(reliance)
    if (problem) throw new Refusal('conflict', problem)
  }

  /** What is wrong for coins that are in these vaults already. It asks Ethereum only if that may have changed. */
  async standingProblem(instances: Instance[]): Promise<string | undefined> {
    const { registry, settings } = this.#context
    // A database of the first release is still reading the upgrades. Its governance changes when it has.
    if (!registry.governance().upgrades) return undefined
    const subject = JSON.stringify([registry.governance(), instances])
    const at = performance.now()
    if (this.#standing?.subject !== subject || at - this.#standing.at > standingPolls * settings.pollMs)
      this.#standing = { subject, at, problem: await this.#problem({ instances }) }
    return this.#standing.problem
  }

  #block(): Hex | undefined {
    const { finalized, consistent } = this.#context.registry.view()
    return consistent ? finalized?.hash : undefined
  }

  /** If the index moves on during a check, its journal and its proofs may be of two blocks, and differ for no fault. */
  async #problem(reliance: Reliance): Promise<string | undefined> {
    const { ethereum } = this.#context
    for (let tried = 0; tried < tries; tried++) {
      const block = this.#block()
      if (block === undefined) break
      if (this.#proven?.block !== block) this.#proven = { block, proofs: new Proofs(ethereum) }
      const fault = await this.#faultOf(this.#proven.proofs, await this.#journaled(reliance))
      if (!fault?.isMismatch || this.#block() === block) return fault?.problem
    }
    throw new Refusal('unavailable', 'the registry is being read, so it cannot be checked yet')
  }

  async #journaled({ instances, records = [], pcr0s = [] }: Reliance): Promise<Journaled> {
    const { registry } = this.#context
    const accounts = [...new Set(instances.map(({ account }) => account))]
    return {
      governance: registry.governance(),
      accounts: await Promise.all(accounts.map((account) => registry.account(account))),
      instances: instances.map((instance) => ({
        id: instanceIdOf(encodeInstance(instance)),
        account: instance.account,
      })),
      records: await Promise.all(records.map(async (record) => (await registry.record(record.id)) ?? record)),
      pcr0s,
    }
  }

  async #faultOf(
    proofs: Proofs,
    journaled: Journaled,
  ): Promise<{ problem: string; isMismatch?: true } | undefined> {
    const { settings, config } = this.#context
    const { registry } = settings
    const { governance } = journaled
    if (!governance.upgrades) throw new Refusal('unavailable', "the registry's upgrades are still being read")
    const read = proofs.storage(registry)
    const unknown = (contracts: Contract[]): Promise<string | undefined> =>
      unknownAmong(contracts, { proofs, registry, accepted: config.accept_code_hashes })

    // The code first: under any other, the storage means nothing.
    const running = await runningCode(proofs, registry, governance)
    const past = await unknown([...running, ...earlierCode(registry, governance.upgrades)])
    if (past) return { problem: past }
    await read(firstSlotsOf(journaled))
    const mismatch = await mismatchOf(read, journaled)
    if (mismatch) {
      const problem = `the registry's proven storage is not what its journal says, and no setting accepts that: ${mismatch}`
      return { problem, isMismatch: true }
    }
    const coming = await unknown(otherCode(await queuedImplementations(read, governance), governance))
    return coming ? { problem: coming } : undefined
  }
}
