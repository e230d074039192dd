/** Bringing a released coin home. */
import type { Deposit, Duty, Job } from '../../daemon/plugin.ts'
import * as to from '../../protocol/api/operator.ts'
import { anchorIndex } from '../../protocol/bitcoin/psbt.ts'
import { lastSafeUnbond } from '../../protocol/covenant/availability.ts'
import { slowBlockTime } from '../../protocol/covenant/presets.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { Blocks, DepositId, Height, Hex, Signature, UnixTime } from '../../protocol/units.ts'
import { type Holder, nowOf, operatorOf } from './holder.ts'
import { holdsKey } from './ownership.ts'
import { type Signable, signAll } from './signing.ts'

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

/** Changes what is stored of an exit. */
export function noteExit({ exits }: Holder, id: DepositId, change: Exit): Promise<void> {
  return exits.set(id, { ...exits.get(id), ...change })
}

/** The transaction that takes a released coin out of the vault, or nothing while the TO still has time to co-sign. */
export function departureOf(holder: Holder, { record, covenant }: Deposit): Required<Signable> | undefined {
  const { config } = holder.context
  const { cooperative = config.cooperative_unbond, askedAt, cosignature } = holder.exits.get(record.id) ?? {}
  const depositId = record.id
  if (cosignature)
    return { name: 'cooperative', depositId, spend: covenant.cooperative(), operator: cosignature }
  const inTime = askedAt === undefined || Date.now() < askedAt + config.cooperative_wait_seconds * 1000
  if (cooperative && config.operator_url && inTime) return undefined
  return { name: 'unbond', depositId, spend: covenant.spend('unbond'), operator: record.signatures.unbond }
}

async function askToCooperate(holder: Holder, deposit: Deposit): Promise<void> {
  const { record, covenant } = deposit
  const { signature } = await operatorOf(holder).call(to.cooperativeUnbond, { depositId: record.id })
  if (!covenant.cooperative().isSignedBy(covenant.instance.operatorKey, signature))
    throw new InvalidInputError("the TO's signature of the cooperative unbond is not valid")
  // Too late: the unbond may be out, and the two would only outbid each other.
  if (departureOf(holder, deposit)) return
  await noteExit(holder, record.id, { cosignature: signature })
  holder.context.reconsider(record.id)
}

/** A deadline further off than a week would only make the fee climb for nothing. */
const urgentWithin: Blocks = 1008

/** The last block for an unbond whose exit must end before a queued change, or before its vault's last AO expires. */
async function deadlineOf(holder: Holder, { covenant }: Deposit): Promise<Height | undefined> {
  const { queue } = holder.context.registry.governance()
  const { expiry } = await holder.versions.protectedUntil(covenant.instance, nowOf(holder))
  const ends: UnixTime[] = [expiry, ...queue.map(({ maturesAt }) => maturesAt)]
  const left = ends.map((end) =>
    Math.floor((lastSafeUnbond(end, covenant.instance) - nowOf(holder)) / slowBlockTime),
  )
  // For an end that has passed, paying the whole budget would buy nothing.
  const blocks = Math.min(...left.filter((count) => count > 0))
  return blocks <= urgentWithin ? holder.context.bitcoin.tip().height + blocks : undefined
}

async function unbondJob(holder: Holder, deposit: Deposit): Promise<Job | 'waiting' | 'unsigned'> {
  const { record, covenant } = deposit
  const departure = departureOf(holder, deposit)
  if (!departure) {
    if (holder.exits.get(record.id)?.askedAt === undefined)
      await noteExit(holder, record.id, { askedAt: Date.now() })
    // Not awaited: a TO that hangs must not hold up the fall-back.
    void holder.errands.run(record.id, 'the cooperative unbond', () => askToCooperate(holder, deposit))
    return 'waiting'
  }
  holder.errands.forget(record.id)
  const { spend, operator } = departure
  const signed = await signAll(holder, [departure])
  if (!signed) return 'unsigned'
  const hex = spend.complete({ depositor: signed(spend), operator })
  const id = `unbond/${record.id}`
  // The reckoning drifts with the clock, and a job that changes starts over.
  const deadline = holder.context.broadcaster.job(id)?.deadline ?? (await deadlineOf(holder, deposit))
  const common = { id, atStake: record.amount, ...(deadline === undefined ? {} : { deadline }) }
  if (holdsKey(holder, covenant.vault))
    return {
      ...common,
      kind: 'anchored',
      hex,
      fee: spend.fee,
      anchor: { vout: anchorIndex, key: 'depositor' },
    }
  const child = holder.exits.get(record.id)?.feeChild
  return { ...common, kind: 'signed', hexes: child?.parent === spend.txid ? [hex, child.hex] : [hex] }
}

function finalizeJob(holder: Holder, { record, covenant }: Deposit): Job | 'unsigned' {
  const common = { id: `finalize/${record.id}`, atStake: record.amount }
  if (holdsKey(holder, covenant.vault)) {
    const { coin, sequence, leaf } = covenant.timeout('UTA')
    const { script, controlBlock } = leaf
    const to = covenant.instance.returnScript
    return { ...common, kind: 'sweep', coin, sequence, leaf: { script, controlBlock }, key: 'depositor', to }
  }
  const hex = holder.exits.get(record.id)?.finalize
  return hex ? { ...common, kind: 'signed', hexes: [hex] } : 'unsigned'
}

/** How an exit's present step stands. */
export interface ExitProgress extends Pick<Duty, 'deadline' | 'problem'> {
  waitsForWallet?: boolean
}

/** Has the broadcaster work on the step that is due and on no other. */
export async function pursueExit(
  holder: Holder,
  deposit: Deposit,
  duty: string | undefined,
): Promise<ExitProgress> {
  const { broadcaster } = holder.context
  for (const step of ['unbond', 'finalize']) {
    const id = `${step}/${deposit.record.id}`
    if (step !== duty && broadcaster.job(id)) await broadcaster.cancel(id)
  }
  if (duty !== 'unbond' && duty !== 'finalize') return {}
  const job = duty === 'unbond' ? await unbondJob(holder, deposit) : finalizeJob(holder, deposit)
  if (job === 'waiting') return {}
  if (job === 'unsigned') {
    const deadline = duty === 'unbond' ? await deadlineOf(holder, deposit) : undefined
    return { waitsForWallet: true, deadline, problem: 'its wallet has not signed: see depositor.requests' }
  }
  await broadcaster.submit(job)
  return { deadline: job.deadline, problem: broadcaster.job(job.id)?.problem }
}
