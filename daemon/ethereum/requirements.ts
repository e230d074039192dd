/** Tries on one endpoint everything that the node will need of it. Nothing is written, and nothing is sent. */
import { z } from 'zod'
import { toHex } from '../../protocol/bytes.ts'
import { type Chain, periodOf, type Slot, scheduleOf } from '../../protocol/light-client/chain.ts'
import { ask, maxSlots } from '../../protocol/light-client/source.ts'
import { statusCall } from '../../protocol/registry/calls.ts'
import { journalTopic, readLog } from '../../protocol/registry/journal.ts'
import type { Address, Hex } from '../../protocol/units.ts'
import type { Beacon } from './beacon.ts'
import { EndpointError, RpcError, UnusableError } from './errors.ts'
import { bigQuantity, type Execution, hexData, quantity, toQuantity } from './execution.ts'
import { logPages } from './logs.ts'
import { NoRegistryError, proveJournal } from './registry/update.ts'
import { reprove } from './reprove.ts'

/** The states that an endpoint must keep, the head's included. Finality is 64 to 96 behind, and 128 after one slow epoch. */
const proofWindow = 128
const noHash = '00'.repeat(32)

/** The endpoint knows of a fork that this node does not. */
export class UnknownForkError extends EndpointError {}

type Trial = () => Promise<unknown>

/** Every trial's error. One failure does not hide the next, unless the endpoint is of no use at all. */
async function errorsOf(trials: Trial[]): Promise<unknown[]> {
  const errors: unknown[] = []
  for (const trial of trials) {
    await trial().catch((error) => errors.push(error))
    if (errors.at(-1) instanceof UnusableError) break
  }
  return errors
}

async function tryForks(beacon: Beacon, chain: Chain): Promise<void> {
  // A light-client gateway may serve nothing else.
  const announced = await beacon.forks().catch(() => [])
  const known = scheduleOf(chain)
  const unknown = announced
    // A change of the blob limits keeps the version of the fork before it.
    .filter(({ version }, index) => version !== announced[index - 1]?.version)
    .filter(({ epoch }) => epoch > (known[0]?.epoch ?? 0))
    .find(({ epoch, version }) => !known.some((fork) => fork.version === version && fork.epoch === epoch))
  if (!unknown) return
  throw new UnknownForkError(
    `announces a fork at epoch ${unknown.epoch} with version 0x${unknown.version}, so this node's fork schedule is stale`,
  )
}

async function tryUpdates(beacon: Beacon, slot: Slot): Promise<void> {
  // A period that has just begun has none yet.
  for (const period of [periodOf(slot), Math.max(periodOf(slot) - 1, 0)])
    if ((await ask(beacon, { kind: 'updates', period, count: 1 })).length > 0) return
  throw new EndpointError('serves no light-client updates, so it cannot lead over a change of committee')
}

/** What a beacon endpoint lacks, besides the finality that a sync asks for. It must have a bootstrap for one of `roots`, if any is given. */
export function tryBeacon(
  beacon: Beacon,
  chain: Chain,
  needs: { slot?: Slot; roots?: Hex[] },
): Promise<unknown[]> {
  const { slot, roots = [] } = needs
  return errorsOf([
    () => tryForks(beacon, chain),
    async () => slot !== undefined && tryUpdates(beacon, slot),
    async () => {
      let refusal: unknown
      for (const root of roots) {
        refusal = await ask(beacon, { kind: 'bootstrap', root }).then(
          () => undefined,
          (error) => error,
        )
        if (!refusal) return
      }
      if (refusal) throw refusal
    },
  ])
}

async function headOf(execution: Execution): Promise<number> {
  const block = z.object({ number: quantity, baseFeePerGas: bigQuantity })
  return (await execution.call('eth_getBlockByNumber', ['latest', false], block)).number
}

/** The largest proof that is ever asked for, at the far end of the window. */
async function tryProofWindow(execution: Execution, address: Address, firstBlock: number): Promise<void> {
  const slots = Array.from({ length: maxSlots }, (_, slot) => toHex(new Uint8Array(32).fill(slot, 31)))
  let head = await headOf(execution)
  for (let tries = 1; ; tries++) {
    const block = Math.max(head - proofWindow + 1, firstBlock)
    try {
      await ask(execution, { kind: 'proof', block, address, slots })
      return
    } catch (error) {
      if (error instanceof UnusableError || !(error instanceof EndpointError)) throw error
      // The window moves with the head.
      const moved = await headOf(execution)
      if (moved === head || tries === 3)
        throw new EndpointError(
          `must keep proofs for ${proofWindow} blocks, and at ${head - block} behind the head it ${error.message}`,
        )
      head = moved
    }
  }
}

async function tryLog(execution: Execution, address: Address, block: number, index: number): Promise<void> {
  const query = { addresses: [address], topic: journalTopic, from: block, to: block }
  for await (const { logs } of logPages(execution, query)) {
    if (logs.some((log) => readLog(log)?.index === index)) return
  }
  throw new EndpointError(
    index === 0
      ? `lacks the registry's first log, in block ${block}, so it cannot rebuild a database`
      : `lacks the registry's newest log, in block ${block}`,
  )
}

/** With no transaction in it, a node that would take one complains of the parameters. */
async function trySending(execution: Execution): Promise<void> {
  await execution.call('eth_sendRawTransaction', [], z.unknown()).catch((error) => {
    if (!(error instanceof RpcError && (error.code === -32_602 || /param|argument/i.test(error.message))))
      throw error
  })
}

/** What an execution endpoint lacks. With no finalized `blockHash`, only what needs none is tried. */
export async function tryExecution(
  execution: Execution,
  needs: { chainId: number; registry: Address; blockHash?: Hex; sends: boolean },
): Promise<unknown[]> {
  const { registry, blockHash } = needs
  const call = statusCall(registry, noHash)
  let proven: Awaited<ReturnType<typeof proveJournal>> | undefined
  const reading: Trial[] = [
    () => execution.checkChain(needs.chainId),
    async () => {
      const found =
        blockHash === undefined
          ? undefined
          : await reprove(() => proveJournal(execution, blockHash, registry))
      if (found?.head.count === 0) throw new NoRegistryError(registry, found.block)
      proven = found
    },
    async () => proven && tryProofWindow(execution, registry, proven.head.firstBlock),
    async () => proven && tryLog(execution, registry, proven.head.firstBlock, 0),
    async () => proven && tryLog(execution, registry, proven.head.lastBlock, proven.head.count - 1),
    () => execution.call('eth_call', [call, 'latest'], hexData),
  ]
  const sending: Trial[] = [
    () => execution.call('eth_estimateGas', [call, 'latest'], quantity),
    () => headOf(execution),
    () => execution.call('eth_maxPriorityFeePerGas', [], bigQuantity),
    () => execution.call('eth_getBalance', [registry, 'latest'], bigQuantity),
    () => execution.call('eth_getTransactionCount', [registry, 'pending'], quantity),
    async () =>
      proven &&
      execution.call('eth_getTransactionCount', [registry, toQuantity(proven.block.number)], quantity),
    () => execution.call('eth_getTransactionReceipt', [`0x${noHash}`], z.null()),
    () => trySending(execution),
  ]
  return errorsOf(needs.sends ? [...reading, ...sending] : reading)
}
