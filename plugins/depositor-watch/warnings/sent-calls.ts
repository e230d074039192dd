/** The account's calls that this node has sent, until the finalized registry shows what became of them. */
import type { PluginContext } from '../../../daemon/plugin.ts'
import type { Status } from '../../../protocol/registry/records.ts'
import type { DepositId, EthHex } from '../../../protocol/units.ts'
import { Mirror } from '../mirror.ts'
import type { Stall } from './stalls.ts'

/** A call, by the sender's id for it. */
export interface SentCall {
  name: 'withdraw' | 'reject' | 'surrender' | 'reorder' | 'redeem'
  hash: EthHex
  /** The deposits that it is to move out of a status. */
  closes?: { depositIds: DepositId[]; from: Status }
}

/** Nobody may be following the command that asked for a call, so one that is stuck or has failed must be an alert. */
export class SentCalls {
  readonly #context: PluginContext
  readonly #calls: Mirror<SentCall>

  private constructor(context: PluginContext, calls: Mirror<SentCall>) {
    this.#context = context
    this.#calls = calls
  }

  static async load(context: PluginContext): Promise<SentCalls> {
    return new SentCalls(context, await Mirror.load(context, 'sent-calls-v1'))
  }

  add(id: string, call: SentCall): Promise<void> {
    return this.#calls.set(id, call)
  }

  /** The calls that have not taken effect. Those that have are forgotten. */
  async stalls(): Promise<Stall[]> {
    const stalls: Stall[] = []
    for (const id of this.#calls.keys()) {
      const call = this.#calls.get(id) as SentCall
      const held = await this.#holdUp(id, call)
      if (held) {
        const severity = call.name === 'withdraw' || call.name === 'reject' ? 'critical' : 'warning'
        const message = `the ${call.name} call ${call.hash} ${held.why}`
        stalls.push({ id, step: call.hash, state: held.state, severity, message })
      } else if (this.#calls.get(id) === call) await this.#calls.delete(id)
    }
    return stalls
  }

  async #holdUp(
    id: string,
    { closes }: SentCall,
  ): Promise<{ why: string; state: Stall['state'] } | undefined> {
    const { sender, registry } = this.#context
    const sending = await sender.sending(id)
    if (sending?.state === 'pending')
      return { why: `is not mined: ${sending.problem ?? 'no block has taken it'}`, state: 'failing' }
    if (sending?.state === 'mined') return { why: 'is mined, but not final', state: 'waiting' }
    if (sending) return { why: 'was reverted: ask for it again once that is final', state: 'failed' }
    for (const depositId of closes?.depositIds ?? [])
      if ((await registry.record(depositId))?.status === closes?.from)
        return {
          why: `failed, and the deposit ${depositId} is still ${closes?.from}: ask again`,
          state: 'failed',
        }
    return undefined
  }
}
