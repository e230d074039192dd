import { hash } from 'node:crypto'
import { InvalidInputError, messageOf, Refusal, type Table } from '../../../daemon/plugin.ts'
import {
  type Address,
  activateCall,
  checkDepositorSignatures,
  covenantOf,
  type DepositId,
  type DepositRecord,
  type HeldSignatures,
  mintConfirmations,
  readInstance,
  rejectCall,
} from '../../../protocol/index.ts'
import { isAcceptedAtHead, mintAllowanceAtHead } from '../head.ts'
import { type Operator, requireDeposit } from '../operator.ts'
import { checkAdmission } from './terms.ts'

type Verdict = 'activate' | 'reject'

/** What the TO keeps of a Pending deposit: the held signatures, and the ids of the calls that it has sent. */
type Admission = { held?: HeldSignatures } & { [Name in Verdict]?: string }

const batchSize = 100
/** A deposit that cannot go on is tried ever more rarely, down to once in this many polls. */
const longestRest = 16

/** Takes Pending deposits to Active or Rejected, in one call for each account. */
export class Admissions {
  readonly #operator: Operator
  readonly #held: Table<HeldSignatures>
  readonly #sent: Record<Verdict, Table<string>>
  readonly #queue = new Map<DepositId, { verdict: Verdict; record: DepositRecord }>()
  /** Why the last try sent nothing for a deposit, and when to try again. */
  readonly #setbacks = new Map<DepositId, { problem: string; restMs: number; until: number }>()
  readonly #loop: { wake(): void }

  constructor(operator: Operator) {
    const { store } = operator
    this.#operator = operator
    this.#held = store.table('held')
    this.#sent = { activate: store.table('activations'), reject: store.table('rejections') }
    this.#loop = operator.loop('admissions', () => this.#flush())
  }

  async of(id: DepositId): Promise<Admission> {
    return {
      held: await this.#held.get(id),
      activate: await this.#sent.activate.get(id),
      reject: await this.#sent.reject.get(id),
    }
  }

  /** Verifies and keeps the depositor's last two signatures. */
  async handOver(items: ({ depositId: DepositId } & HeldSignatures)[]): Promise<void> {
    const fresh = new Map<DepositId, HeldSignatures>()
    for (const { depositId, ...signatures } of items) {
      const { record, covenant } = await requireDeposit(this.#operator, depositId)
      if (record.heldSignatures || (await this.#held.get(depositId))) continue
      if (record.status !== 'Pending')
        throw new Refusal('conflict', `the deposit ${depositId} is ${record.status}, not Pending`)
      checkDepositorSignatures(covenant.vault, ['challenge', 'rebalance'], [{ covenant, signatures }])
      fresh.set(depositId, signatures)
    }
    await this.#operator.store.commit([...fresh].map(([id, signatures]) => this.#held.put(id, signatures)))
    for (const id of fresh.keys()) this.#operator.reconsider(id)
  }

  /** What today's admission checks, and the clock, make of a Pending record. */
  judge(record: DepositRecord): { inadmissible?: string; isOld: boolean } {
    const { registry, config } = this.#operator
    const isOld = (registry.view().finalized?.timestamp ?? 0) - record.seenAt >= config.unfunded_lapse_seconds
    try {
      checkAdmission(this.#operator, readInstance(record.tweakData), [record.amount])
      return { isOld }
    } catch (error) {
      if (!(error instanceof InvalidInputError)) throw error
      return { isOld, inadmissible: error.message }
    }
  }

  /** Queues a call, unless one is on its way. Gives what holds it up, if anything does. */
  async request(verdict: Verdict, record: DepositRecord): Promise<string | undefined> {
    const sent = await this.of(record.id)
    // A rejection behind an activation would only revert.
    for (const callId of new Set([sent.activate, sent[verdict]])) {
      const sending = callId === undefined ? undefined : await this.#operator.sender.sending(callId)
      if (sending && sending.state !== 'reverted') return sending.problem
    }
    const setback = this.#setbacks.get(record.id)
    if (!setback || performance.now() >= setback.until) {
      this.#queue.set(record.id, { verdict, record })
      this.#loop.wake()
    }
    return setback?.problem
  }

  /** Drops what was kept of a deposit that is no longer Pending. */
  async forget(id: DepositId): Promise<void> {
    this.#setbacks.delete(id)
    if (Object.values(await this.of(id)).every((kept) => kept === undefined)) return
    await this.#operator.store.commit(
      [this.#held, this.#sent.activate, this.#sent.reject].map((table) => table.del(id)),
    )
  }

  async #flush(): Promise<void> {
    // A batch is all or nothing, and an account can spoil it by rejecting: so it can spoil only its own.
    const groups = new Map<`${Verdict} ${Address}`, { verdict: Verdict; records: DepositRecord[] }>()
    for (const [id, { verdict, record }] of this.#queue) {
      const group = groups.get(`${verdict} ${record.account}`) ?? { verdict, records: [] }
      if (group.records.length === batchSize) continue
      group.records.push(record)
      groups.set(`${verdict} ${record.account}`, group)
      this.#queue.delete(id)
    }
    const failures: unknown[] = []
    for (const { verdict, records } of groups.values()) {
      await this.#send(verdict, records).catch((error) => {
        for (const { id } of records) this.#setBack(id, messageOf(error))
        if (!(error instanceof Refusal)) failures.push(error)
      })
    }
    if (this.#queue.size > 0) this.#loop.wake()
    if (failures.length > 0) throw failures[0]
  }

  #setBack(id: DepositId, problem: string): void {
    const { pollMs } = this.#operator.settings
    const restMs = Math.min(longestRest * pollMs, 2 * (this.#setbacks.get(id)?.restMs ?? pollMs / 4))
    this.#setbacks.set(id, { problem, restMs, until: performance.now() + restMs })
  }

  /** The records for which a call can go now. */
  async #ready(verdict: Verdict, records: DepositRecord[]): Promise<DepositId[]> {
    const operator = this.#operator
    const isMint = verdict === 'activate'
    const oracles = new Set(
      isMint ? records.flatMap(({ tweakData }) => readInstance(tweakData).oracleKeys) : [],
    )
    for (const key of oracles) if (await isAcceptedAtHead(operator, key)) oracles.delete(key)
    let allowance = isMint ? await mintAllowanceAtHead(operator) : Number.POSITIVE_INFINITY
    const ready: DepositId[] = []
    for (const record of records) {
      const removed = readInstance(record.tweakData).oracleKeys.find((key) => oracles.has(key))
      const problem =
        (removed && `the governor is removing its AO ${removed}`) ||
        (record.amount > allowance
          ? "it waits for the governor's daily cap on minting"
          : await this.#obstacle(verdict, record))
      if (problem) this.#setBack(record.id, problem)
      else {
        allowance -= record.amount
        ready.push(record.id)
      }
    }
    const statuses = await Promise.all(ready.map((id) => operator.ethereum.headStatus(id)))
    return ready.filter((_, at) => statuses[at] === 'Pending')
  }

  async #send(verdict: Verdict, records: DepositRecord[]): Promise<void> {
    const { sender, settings, store, logger } = this.#operator
    const ids = await this.#ready(verdict, records)
    if (ids.length === 0) return
    const held = await this.#held.getMany(ids)
    const call =
      verdict === 'reject'
        ? rejectCall(settings.registry, ids)
        : activateCall(
            settings.registry,
            ids.map((id, index) => ({ id, ...(held[index] as HeldSignatures) })),
          )
    const callId = `${verdict}:${hash('sha256', Buffer.from(ids.join(''), 'hex'))}`
    // On disk first: an unbond must be challenged from the moment that an activation could be mined.
    await store.commit(ids.map((id) => this.#sent[verdict].put(id, callId)))
    const sent = await sender.send(callId, call)
    if (sent.state === 'reverted')
      throw new Refusal('conflict', `its call ${sent.hash} reverted, and is sent again once that is final`)
    for (const id of ids) this.#setbacks.delete(id)
    const cause = verdict === 'reject' ? this.judge(records[0] as DepositRecord).inadmissible : undefined
    logger.info({ depositIds: ids, hash: sent.hash, cause }, `sent ${verdict}`)
  }

  /** By bitcoind's own word, mempool included, at the last moment. */
  async #obstacle(verdict: Verdict, record: DepositRecord): Promise<string | undefined> {
    const output = await this.#operator.bitcoin.unspent(record, { mempool: true })
    const isFunded =
      output?.amount === record.amount && output.script === covenantOf(record).vault.tree('VA').script
    const { inadmissible } = this.judge(record)
    if (verdict === 'reject') return isFunded && !inadmissible ? 'its funding has appeared' : undefined
    if (!isFunded || output.confirmations < mintConfirmations)
      return 'its coin is being spent, or a reorg has moved it'
    return inadmissible
  }
}
