import { RLP } from '@ethereumjs/rlp'
import { keccak_256 } from '@noble/hashes/sha3.js'
import { z } from 'zod'
import { fromEthHex, toEthHex, toHex } from '../../protocol/bytes.ts'
import type { ChainAnswer, ChainRequest, ChainSource } from '../../protocol/light-client/source.ts'
import * as schema from '../../protocol/schema.ts'
import type { EthHex, Hex } from '../../protocol/units.ts'
import { EndpointError, isRateLimit, RateLimitError, RpcError, revertOf, UnusableError } from './errors.ts'
import { type Limits, quote, requestJson } from './http.ts'
import { createPacer } from './pacer.ts'

export { RpcError }

/** An execution node's JSON-RPC. As a source, it answers requests for headers and proofs. */
export interface Execution extends ChainSource {
  call<Result>(method: string, params: unknown[], result: z.ZodType<Result>): Promise<Result>
  /** Refuses a node that says it is on another chain. */
  checkChain(chainId: number): Promise<void>
}

/** Above what the logs of one full block can take. */
const maxReplyBytes = 32 << 20

/** What widens the proof window, in the clients whose default is too short. */
const proofWindowSettings =
  'reth: --rpc.eth-proof-window; Nethermind: --Pruning.PruningBoundary; Erigon: --prune.include-commitment-history'

/** JSON-RPC's bytes. */
export const hexData = z
  .string()
  .regex(/^0x[0-9a-f]*$/i)
  .refine((hex) => hex.length % 2 === 0)
  .toLowerCase() as z.ZodType<EthHex, string>
/** JSON-RPC's number, of any size. */
export const bigQuantity = z
  .string()
  .regex(/^0x[0-9a-f]{1,64}$/i)
  .transform(BigInt)
/** JSON-RPC's number, where it fits a double. */
export const quantity = bigQuantity.transform(Number).pipe(z.int())

/** A number as JSON-RPC writes it. */
export function toQuantity(value: number | bigint): EthHex {
  return `0x${value.toString(16)}`
}

const reply = z.object({
  result: z.unknown().optional(),
  error: z
    .object({ code: z.unknown().optional(), message: z.string(), data: z.unknown().optional() })
    .nullish(),
})

const proof = z.object({
  accountProof: z.array(hexData),
  storageProof: z.array(z.object({ proof: z.array(hexData) })),
})

/** A header's fields in their RLP order. A fork adds fields at the end, and older blocks lack them. */
const headerFields = Object.entries({
  parentHash: hexData,
  sha3Uncles: hexData,
  miner: hexData,
  stateRoot: hexData,
  transactionsRoot: hexData,
  receiptsRoot: hexData,
  logsBloom: hexData,
  difficulty: bigQuantity,
  number: bigQuantity,
  gasLimit: bigQuantity,
  gasUsed: bigQuantity,
  timestamp: bigQuantity,
  extraData: hexData,
  mixHash: hexData,
  nonce: hexData,
  baseFeePerGas: bigQuantity,
  withdrawalsRoot: hexData,
  blobGasUsed: bigQuantity,
  excessBlobGas: bigQuantity,
  parentBeaconBlockRoot: hexData,
  requestsHash: hexData,
  blockAccessListHash: hexData,
  slotNumber: bigQuantity,
})

/** The RLP header of a block in JSON-RPC's form. */
export function encodeHeader(block: Record<string, unknown>): Uint8Array {
  return RLP.encode(
    headerFields
      .filter(([name]) => block[name] != null)
      .map(([name, field]) => schema.parse(field, block[name], `sent a block with a malformed ${name}`)),
  )
}

/** An answer to `eth_getProof`, in the form that the verifier takes. */
export function packProof({ accountProof, storageProof }: z.output<typeof proof>): ChainAnswer<'proof'> {
  return {
    account: accountProof.map(fromEthHex),
    storage: [...new Set(storageProof.flatMap((slot) => slot.proof))].map(fromEthHex),
  }
}

/** A client for the JSON-RPC at `base`. It paces itself, and repeats a request that is rate-limited. */
export function connectExecution(base: string, limits: Limits): Execution {
  const url = new URL(base)

  const pace = createPacer(limits)
  let answers = 0
  /** For each method that is failing, the count of answers when it last did. */
  const failedAfter = new Map<string, number>()
  /** Whoever proves something at the finalized block asks for its header, and a header never changes. */
  let lastHeader: { hash: Hex; rlp: Hex } | undefined

  async function callOnce<Result>(
    method: string,
    params: unknown[],
    result: z.ZodType<Result>,
  ): Promise<Result> {
    const body = { jsonrpc: '2.0', id: 1, method, params }
    const { status, json } = await requestJson(url, { ...limits, maxBytes: maxReplyBytes, body })
    const answer = reply.safeParse(json).data
    if (answer?.error) {
      const said = quote(url, answer.error.message)
      const revert = revertOf(answer.error)
      if (!revert && isRateLimit(answer.error))
        throw new RateLimitError(`is rate-limiting this node (${said})`)
      throw new RpcError(`refused ${method}: ${said}`, answer.error.code, revert)
    }
    if (status !== 200) throw new EndpointError(`answered HTTP ${status} to ${method}`)
    return schema.parse(result, answer?.result, `sent a malformed answer to ${method}`)
  }

  async function call<Result>(method: string, params: unknown[], result: z.ZodType<Result>): Promise<Result> {
    try {
      const answer = await pace(() => callOnce(method, params, result))
      answers++
      failedAfter.delete(method)
      return answer
    } catch (error) {
      if (!(error instanceof UnusableError)) throw error
      // One method that always hangs, or is barred, must not put the endpoint out of use again and again.
      error.servesOthers ||= answers > (failedAfter.get(method) ?? answers)
      if (error.servesOthers) error.message += ` for ${method}`
      failedAfter.set(method, answers)
      throw error
    }
  }

  async function header(hash: Hex): Promise<ChainAnswer<'header'>> {
    if (lastHeader?.hash === hash) return { rlp: lastHeader.rlp }
    const block = await call('eth_getBlockByHash', [toEthHex(hash), false], z.looseObject({}).nullable())
    if (!block) throw new EndpointError('does not have the finalized block: it lags, or is still syncing')
    const rlp = encodeHeader(block)
    if (toHex(keccak_256(rlp)) === hash) {
      lastHeader = { hash, rlp: toHex(rlp) }
      return { rlp: lastHeader.rlp }
    }
    // A fork may have added a field that we cannot name. Some nodes serve the bytes themselves.
    const raw = await call('debug_getRawHeader', [toEthHex(hash)], hexData).catch((error) => {
      if (error instanceof UnusableError) throw error
    })
    return { rlp: raw ? fromEthHex(raw) : toHex(rlp) }
  }

  async function storageProof(request: ChainRequest & { kind: 'proof' }): Promise<ChainAnswer<'proof'>> {
    const params = [request.address, request.slots.map(toEthHex), toQuantity(request.block)]
    try {
      return packProof(await call('eth_getProof', params, proof))
    } catch (error) {
      if (!(error instanceof RpcError)) throw error
      throw new EndpointError(
        `${error.message}; its proof window must reach the finalized block, 64 or more behind the head (${proofWindowSettings})`,
      )
    }
  }

  return {
    call,
    ask(request) {
      if (request.kind === 'header') return header(request.hash)
      if (request.kind === 'proof') return storageProof(request)
      throw new TypeError(`an execution node has no ${request.kind}`)
    },
    async checkChain(chainId) {
      const served = await call('eth_chainId', [], quantity)
      if (served !== chainId)
        throw new UnusableError(`is on chain ${served}, and the config names ${chainId}`)
    },
  }
}
