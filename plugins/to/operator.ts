import { setImmediate as nextTurn } from 'node:timers/promises'
import { type AnyKey, type Deposit, type PluginContext, Refusal, type Signer } from '../../daemon/plugin.ts'
import {
  type Address,
  type Covenant,
  type DepositId,
  type DepositRecord,
  keyPathScript,
  readInstance,
  type Script,
  type Signature,
  type Spend,
  type XOnlyKey,
} from '../../protocol/index.ts'
import type { ToConfig } from './config.ts'

/** The plugin's context, with who the TO is. */
export interface Operator extends PluginContext<ToConfig> {
  signer: Signer
  account: Address
  /** The current ones. */
  key: XOnlyKey
  reserves: Script
  /** The current and the retired ones, with the names by which the signer knows them. */
  operatorKeys: Map<XOnlyKey, AnyKey>
  reservesKeys: Map<Script, AnyKey>
}

const pageSize = 200
/** A task that reads every record rests this long for each, which keeps it near one percent of the node's time. */
const auditRestMs = 10

/** Reads the TO's public keys. */
export async function operatorOf(context: PluginContext<ToConfig>): Promise<Operator> {
  const { signer } = context
  if (!signer) throw new Refusal('invalid', 'the TO needs keys')
  const keysOf = async (name: 'operator' | 'reserves'): Promise<[XOnlyKey, AnyKey][]> =>
    Promise.all(
      [name, ...((await signer.retired?.(name)) ?? [])].map(async (key) => [
        await signer.publicKey(key),
        key,
      ]),
    )
  return {
    ...context,
    signer,
    account: await signer.ethereumAddress(),
    key: await signer.publicKey('operator'),
    reserves: keyPathScript(await signer.publicKey('reserves')),
    operatorKeys: new Map(await keysOf('operator')),
    reservesKeys: new Map((await keysOf('reserves')).map(([key, name]) => [keyPathScript(key), name])),
  }
}

/** Whether the registry listens to this node's account. */
export const isOperator = ({ registry, account }: Operator): boolean =>
  registry.governance().operator === account

/** Whether a record's instance has a key of this TO's, current or retired. */
export function isOurs(operator: Operator, record: DepositRecord): boolean {
  return operator.operatorKeys.has(readInstance(record.tweakData).operatorKey)
}

/** The signer's name for an instance's operator key. */
export function keyOf(operator: Operator, { instance }: Covenant): AnyKey {
  const name = operator.operatorKeys.get(instance.operatorKey)
  if (!name) throw new Refusal('not-found', `this TO does not have the operator key ${instance.operatorKey}`)
  return name
}

/** The TO's signature of one of a deposit's spends. */
export function sign(operator: Operator, covenant: Covenant, spend: Spend): Promise<Signature> {
  return operator.signer.signScriptPath(keyOf(operator, covenant), spend.sighash)
}

/** Every record, a page at a time so that duties go on. */
export async function* recordPages({ registry, signal }: Operator): AsyncGenerator<DepositRecord[]> {
  for (let from = 0; from < registry.recordCount(); from += pageSize) {
    if (signal.aborted) throw new Refusal('unavailable', 'the node is stopping')
    yield await registry.records({ from, limit: pageSize })
    await nextTurn()
  }
}

/** A loop for a task that reads every record. It rests first, so that it delays no start. */
export function auditLoop(operator: Operator, name: string, run: () => Promise<void>): void {
  let restedSince = performance.now()
  operator.loop(name, async () => {
    if (performance.now() - restedSince < operator.registry.recordCount() * auditRestMs) return
    await run()
    restedSince = performance.now()
  })
}

/** Refuses a request while the node's view is half-synced. */
export function checkSynced(operator: Operator): void {
  if (!operator.synced()) throw new Refusal('unavailable', 'the TO is still syncing: try again later')
}

/** A deposit that a request names. It must be finalized, and this TO's. */
export async function requireDeposit(operator: Operator, id: DepositId): Promise<Deposit> {
  checkSynced(operator)
  const deposit = await operator.deposit(id)
  if (!deposit || !isOurs(operator, deposit.record))
    throw new Refusal('not-found', `the TO has no finalized record of the deposit ${id}`)
  return deposit
}
