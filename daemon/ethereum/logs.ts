import { z } from 'zod'
import * as schema from '../../protocol/schema.ts'
import type { Address, EthHex } from '../../protocol/units.ts'
import { EndpointError, TimeoutError, UnusableError } from './errors.ts'
import { type Execution, hexData, toQuantity } from './execution.ts'
import type { Log } from './interface.ts'

const logs = z.array(z.object({ address: schema.address, topics: z.array(hexData).max(4), data: hexData }))

const widestSpan = 10_000
/** After this many full pages in a row a wider one is tried. The wait grows fourfold each time that it is refused. */
const firstPatience = 8
const longestPatience = 512

/** How many blocks an endpoint has been found to serve at once. */
class Span {
  blocks = widestSpan
  #streak = 0
  #patience = firstPatience
  /** The width of the last full page that was served. */
  #served = 0
  /** What `blocks` was before the refusals now going on. */
  #before?: number
  #broken = false

  served(blocks: number): void {
    const full = blocks === this.blocks
    // If one block was refused too, the range was never the cause.
    if (this.#broken) this.blocks = this.#before ?? this.blocks
    this.#broken = false
    this.#before = undefined
    if (!full) return
    if (blocks > this.#served) this.#patience = firstPatience
    this.#served = blocks
    if (++this.#streak < this.#patience) return
    this.#streak = 0
    this.blocks = Math.min(2 * this.blocks, widestSpan)
  }

  refused(blocks: number): void {
    this.#before ??= this.blocks
    this.#streak = 0
    this.#broken = blocks === 1
    const widened = this.#served > 0 && blocks > this.#served
    if (widened) this.#patience = Math.min(4 * this.#patience, longestPatience)
    this.blocks = widened ? this.#served : Math.ceil(blocks / 2)
  }
}

const spans = new WeakMap<Execution, Span>()

/**
 * The logs of a range of blocks, ends included, page by page; `to` is each page's last block.
 * Providers cap ranges and results, each in its own words, so any refusal but a rate limit narrows the page.
 */
export async function* logPages(
  execution: Execution,
  query: { addresses: Address[]; topic?: EthHex; from: number; to: number },
): AsyncIterable<{ logs: Log[]; to: number }> {
  const span = spans.get(execution) ?? new Span()
  spans.set(execution, span)
  for (let from = query.from; from <= query.to; ) {
    const blocks = Math.min(span.blocks, query.to - from + 1)
    const to = from + blocks - 1
    const filter = {
      address: query.addresses,
      topics: query.topic && [query.topic],
      fromBlock: toQuantity(from),
      toBlock: toQuantity(to),
    }
    let page: Log[]
    try {
      page = await execution.call('eth_getLogs', [filter], logs)
    } catch (error) {
      const refused = error instanceof EndpointError && !(error instanceof UnusableError)
      // A timeout may also be the range's doing, but the next try is left to whoever rests the endpoint.
      if (refused || error instanceof TimeoutError) span.refused(blocks)
      if (refused && blocks > 1) continue
      throw error
    }
    span.served(blocks)
    yield { logs: page, to }
    from = to + 1
  }
}
