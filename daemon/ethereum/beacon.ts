import { z } from 'zod'
import type { Chain, Slot } from '../../protocol/light-client/chain.ts'
import { type ChainRequest, type ChainSource, maxAnswerBytes } from '../../protocol/light-client/source.ts'
import * as schema from '../../protocol/schema.ts'
import type { Hex } from '../../protocol/units.ts'
import { EndpointError, UnusableError } from './errors.ts'
import { hasFewSigners, nextFinalitySlot } from './finality-hints.ts'
import { type Limits, requestJson } from './http.ts'
import { createPacer } from './pacer.ts'

/** A beacon node's API. As a source, it answers the light client's three kinds of request. */
export interface Beacon extends ChainSource {
  /** Refuses a node that says it is on another chain. */
  checkChain(chain: Chain): Promise<void>
  /** The slot before which it can have no newer finality than it last served. */
  nextFinalitySlot(): Slot
  /** The forks that it says are past or scheduled. Unproven. */
  forks(): Promise<{ epoch: number; version: Hex }[]>
}

const genesis = z.object({ data: z.object({ genesis_validators_root: schema.hash }) })

const forkSchedule = z.object({
  data: z.array(z.object({ current_version: schema.bytes(4), epoch: z.string().regex(/^\d{1,20}$/) })),
})

const lightClient = '/eth/v1/beacon/light_client'
const notServed = 'serves no light-client data: turn on its light-client server'

/** A client for the beacon API at `base`, whose path and query are kept. */
export function connectBeacon(base: string, limits: Limits): Beacon {
  const pace = createPacer(limits)
  let lastQuorate: unknown

  async function get(path: string, missing: string, query: Record<string, number> = {}): Promise<unknown> {
    const url = new URL(base)
    url.pathname = url.pathname.replace(/\/+$/, '') + path
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, String(value))
    const { status, json } = await pace(() => requestJson(url, { ...limits, maxBytes: maxAnswerBytes }))
    if (status === 404 || status === 501) throw new EndpointError(missing)
    if (status !== 200) throw new EndpointError(`answered HTTP ${status}`)
    if (json === undefined) throw new EndpointError('sent an answer that is not JSON')
    return json
  }

  /** An honest node serves its newest update however few signed it. The one before is then of more use. */
  async function finality(): Promise<unknown> {
    const update = await get(`${lightClient}/finality_update`, notServed)
    if (hasFewSigners(update)) return lastQuorate ?? update
    lastQuorate = update
    return update
  }

  return {
    nextFinalitySlot: () => nextFinalitySlot(lastQuorate),
    async forks() {
      const answer = await get('/eth/v1/config/fork_schedule', 'does not serve its fork schedule')
      const { data } = schema.parse(forkSchedule, answer, 'sent a malformed fork schedule')
      // A fork with no date yet has the highest epoch there is.
      return data
        .map((fork) => ({ epoch: Number(fork.epoch), version: fork.current_version }))
        .filter(({ epoch }) => Number.isSafeInteger(epoch))
    },
    ask(request: ChainRequest) {
      switch (request.kind) {
        case 'bootstrap':
          return get(
            `${lightClient}/bootstrap/0x${request.root}`,
            `has no bootstrap for the checkpoint 0x${request.root}: use a recent finalized block root, or another endpoint`,
          )
        case 'updates':
          return get(`${lightClient}/updates`, notServed, {
            start_period: request.period,
            count: request.count,
          })
        case 'finality':
          return finality()
        default:
          throw new TypeError(`a beacon node has no ${request.kind}`)
      }
    },
    async checkChain(chain) {
      const answer = await get('/eth/v1/beacon/genesis', 'does not serve the beacon API')
      const root = schema.parse(genesis, answer, 'sent a malformed genesis').data.genesis_validators_root
      if (root !== chain.genesisValidatorsRoot) {
        throw new UnusableError(`is on another chain, with the genesis root 0x${root}`)
      }
    },
  }
}
