/** The account's calls of the registry, from their trial until the finalized registry shows what became of them. */
import type { z } from 'zod'
import { fromEthHex, fromHex, sha256, toHex } from '../../../protocol/bytes.ts'
import { messageOf, Refusal } from '../../../protocol/errors.ts'
import type { Call, Status } from '../../../protocol/registry/records.ts'
import { formatAmount } from '../../../protocol/text.ts'
import type { Address, DepositId, EthHex } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'
import type { Context } from '../context.ts'
import type { Stall } from '../warnings/stalls.ts'
import type { Ownership } from './ownership.ts'
import type { calls } from './shapes.ts'

/** A call, by the sender's id for it. */
interface SentCall {
  name: 'withdraw' | 'reject' | 'surrender' | 'reorder' | 'redeem'
  hash: EthHex
  /** The deposits that it is to move out of a status. */
  closes?: { depositIds: DepositId[]; from: Status }
}

/** A call that is yet to be tried. Without an `id`, its data names it. */
export type PlannedCall = Call & Omit<SentCall, 'hash'> & { id?: string }

/** What a method that calls the registry answers. */
export type CallsResult = z.input<typeof calls>

const idOf = ({ id, name, data }: PlannedCall): string =>
  id ?? `${name}/${toHex(sha256(fromHex(fromEthHex(data))))}`

/** A burn takes only what is in the account's own wallet, though tokens at an adapter count toward its balance. */
function explain(cause: unknown): never {
  const [, held, needed] = /ERC20InsufficientBalance\(\w+, (\d+), (\d+)\)/.exec(messageOf(cause)) ?? []
  if (held === undefined) throw cause
  throw new Refusal(
    'conflict',
    `this burns ${formatAmount(Number(needed))} of tokens, and the account's wallet holds ${formatAmount(Number(held))}: bring the rest back first`,
    { cause },
  )
}

interface Parts {
  ownership: Ownership
}

/** Nobody may be following the command that asked for a call, so one that is stuck or has failed must be an alert. */
export class RegistryCalls {
  readonly #context: Context
  readonly #parts: Parts
  readonly #calls: CachedTable<SentCall>

  private constructor(context: Context, parts: Parts, calls: CachedTable<SentCall>) {
    this.#context = context
    this.#parts = parts
    this.#calls = calls
  }

  static async load(context: Context, parts: Parts): Promise<RegistryCalls> {
    return new RegistryCalls(context, parts, await CachedTable.load(context, 'sent-calls-v1'))
  }

  /** Tries every call before it sends any. Those of an account that is not the node's are left to its wallet. */
  async dispatch(from: Address, planned: PlannedCall[], dryRun: boolean): Promise<CallsResult['calls']> {
    const { sender, ethereum } = this.#context
    const own = from === this.#parts.ownership.own?.account
    const tried = []
    for (const plan of planned) {
      const { name, to, data, closes } = plan
      const id = idOf(plan)
      const sent = own ? await sender.sending(id) : undefined
      if (!sent) await ethereum.headCall({ to, data, from }).catch(explain)
      tried.push({ id, closes, call: { name, from, to, data, hash: sent?.hash ?? null } })
    }
    if (own && !dryRun)
      for (const { id, closes, call } of tried) {
        call.hash ??= (await sender.send(id, { to: call.to, data: call.data })).hash
        await this.#calls.set(id, { name: call.name, hash: call.hash, closes })
      }
    return tried.map(({ call }) => call)
  }

  /** Whether the node has sent this call, and it is not final yet. */
  async isSent(from: Address, plan: PlannedCall): Promise<boolean> {
    return (
      from === this.#parts.ownership.own?.account && Boolean(await this.#context.sender.sending(idOf(plan)))
    )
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
