import { keccak256, serializeTransaction, slice } from 'viem/utils'
import type { Call } from '../../../protocol/registry/records.ts'
import type { EthHex } from '../../../protocol/units.ts'
import type { Signer } from '../../keys/interface.ts'
import type { Store } from '../../store/store.ts'
import type { Price } from './price.ts'

/** What to sign. */
export interface Draft {
  id: string
  /** Absent from a transfer of nothing to ourselves, which only uses up its nonce. */
  call?: Call
  nonce: number
  gas: number
  price: Price
}

/** A call that is not yet final, as last signed. */
export interface Outgoing extends Draft {
  raw: EthHex
  /** Every version at this nonce, newest first: any of them may be mined. */
  versions: { hash: EthHex; cancels: boolean }[]
  /** When its price was set, on the monotonic clock. Not stored. */
  pricedAt: number
  /** Whether an endpoint has been given this version. Not stored. */
  sent: boolean
  /** When it was first signed, or loaded, on the same clock. Not stored. */
  since: number
  /** The last price at this nonce that an endpoint took, or found too low. Not stored. */
  floor?: Price
  /** The last refusal of it, or the last error in following it. Not stored. */
  problem?: string
  /** Why no better offer can be made or placed. Not stored. */
  stuck?: string
  /** By an unproven receipt. Not stored. */
  mined?: { hash: EthHex; block: number; succeeded: boolean; gasUsed: number }
  /** The finalized block when that receipt was read. Not stored. */
  readAt?: number
}

type Stored = Pick<Outgoing, 'call' | 'nonce' | 'gas' | 'raw' | 'versions'> & { maxFee: string; tip: string }

/** The calls that are not yet final. Nothing is in it before it is on disk. */
export interface Outbox {
  get(id: string): Outgoing | undefined
  /** By nonce. */
  all(): Outgoing[]
  /** Signs and records a draft, in place of any with its id. Drafts are made one at a time, so each sees the nonces of those before. */
  record(draft: () => Draft): Promise<Outgoing>
  remove(ids: string[]): Promise<void>
}

/** Loads what was not final when the daemon last ran. */
export async function openOutbox(store: Store, signer: Signer, chainId: number): Promise<Outbox> {
  const table = store.table<Stored & { id: string }>('ethereum.outbox')
  // Ids come from plugins, and keys must be ASCII.
  const keyOf = (id: string): string => Buffer.from(id).toString('base64url')
  const outgoing = new Map<string, Outgoing>()
  const loadedAt = performance.now()
  for await (const [, { maxFee, tip, ...stored }] of table.entries()) {
    const price = { maxFee: BigInt(maxFee), tip: BigInt(tip) }
    outgoing.set(stored.id, { ...stored, price, pricedAt: loadedAt, since: loadedAt, sent: false })
  }
  let queue: Promise<unknown> = Promise.resolve()

  async function record({ id, call, nonce, gas, price }: Draft): Promise<Outgoing> {
    const transaction = {
      ...(call ?? { to: await signer.ethereumAddress() }),
      type: 'eip1559',
      chainId,
      nonce,
      gas: BigInt(gas),
      maxFeePerGas: price.maxFee,
      maxPriorityFeePerGas: price.tip,
    } as const
    const signature = await signer.signEthereum(keccak256(serializeTransaction(transaction)))
    const raw = serializeTransaction(transaction, {
      r: slice(signature, 0, 32),
      s: slice(signature, 32, 64),
      v: BigInt(slice(signature, 64)),
    })
    const old = outgoing.get(id)
    const replaced = old?.nonce === nonce ? old : undefined
    const hash = keccak256(raw)
    const earlier = replaced?.versions.filter((version) => version.hash !== hash) ?? []
    const versions = [{ hash, cancels: !call }, ...earlier]
    const fields = { id, call, nonce, gas, raw, versions }
    await store.commit([table.put(keyOf(id), { ...fields, maxFee: `${price.maxFee}`, tip: `${price.tip}` })])
    const now = performance.now()
    const { floor, problem, stuck } = replaced ?? {}
    const signed = {
      ...fields,
      price,
      floor,
      problem,
      stuck,
      pricedAt: now,
      since: old?.since ?? now,
      sent: false,
    }
    outgoing.set(id, signed)
    return signed
  }

  return {
    get: (id) => outgoing.get(id),
    all: () => [...outgoing.values()].sort((a, b) => a.nonce - b.nonce),
    record(draft) {
      const done = queue.then(() => record(draft()))
      queue = done.catch(() => {})
      return done
    },
    async remove(ids) {
      if (ids.length === 0) return
      await store.commit(ids.map((id) => table.del(keyOf(id))))
      for (const id of ids) outgoing.delete(id)
    },
  }
}
