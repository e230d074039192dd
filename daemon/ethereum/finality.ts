import type { Logger } from 'pino'
import { messageOf } from '../../protocol/errors.ts'
import { type Chain, type Slot, slotAt, slotsPerEpoch } from '../../protocol/light-client/chain.ts'
import { isStaleSchedule } from '../../protocol/light-client/formats.ts'
import { FewSignersError, type LightClientState } from '../../protocol/light-client/state.ts'
import { bootstrap, isExpired, type SyncContext, sync } from '../../protocol/light-client/sync.ts'
import type { Hex, Seconds } from '../../protocol/units.ts'
import { startLoop } from '../loop.ts'
import type { Store } from '../store/store.ts'
import type { Beacon } from './beacon.ts'
import { readCheckpoint, writeCheckpoint } from './checkpoint.ts'
import type { Endpoint } from './endpoint.ts'
import { EndpointError, UnusableError } from './errors.ts'

type Head = LightClientState['head']
type Synced = Awaited<ReturnType<typeof sync>>

/** The daemon's light client. */
export interface Finality {
  /** The newest verified finalized block, if there is one yet. */
  head(): Head | undefined
  stop(): Promise<void>
}

/** Syncs from the saved checkpoint, or failing that from the configured one. */
export async function syncFromCheckpoints(
  context: SyncContext,
  configured: Hex,
  saved?: { root: Hex },
): Promise<Synced> {
  let noStart: unknown
  let noSync: unknown
  for (const root of saved ? [saved.root, configured] : [configured]) {
    let from: LightClientState | undefined
    try {
      from = await bootstrap(context, root)
      return await sync(context, from)
    } catch (error) {
      if (error instanceof UnusableError || error instanceof FewSignersError) throw error
      if (from || isStaleSchedule(error)) noSync = error
      else noStart = error
    }
  }
  // Once one checkpoint has served, that the other is gone or expired explains nothing.
  throw noSync ?? noStart
}

/** Follows every beacon endpoint at once, each in its own loop: the newest proof wins, and none can hold up another. */
export async function followFinality(options: {
  chain: Chain
  endpoints: Endpoint<Beacon>[]
  checkpoint: Hex
  checkpointFile: string
  /** An endpoint this far behind the head is reported. */
  lagSeconds: Seconds
  store: Store
  logger: Logger
  pollMs: number
  onAdvance(): void
}): Promise<Finality> {
  const { chain, checkpoint, checkpointFile, store, logger } = options
  const clock = { chain, now: (): number => Date.now() / 1000 }
  // Apart, because the head changes every epoch and the committees, 100 kB, once a day.
  const heads = store.table<Head>('ethereum.head')
  const committees = store.table<Omit<LightClientState, 'head'>>('ethereum.committees')
  const [storedHead, storedCommittees] = [await heads.get('latest'), await committees.get('latest')]
  let state = storedHead && storedCommittees && { ...storedCommittees, head: storedHead }
  let saved = await readCheckpoint(checkpointFile, chain).catch((error) => {
    logger.warn(`ignoring the saved checkpoint in ${checkpointFile}: ${messageOf(error)}`)
    return undefined
  })
  let saving = Promise.resolve()

  async function adopt(next: LightClientState): Promise<void> {
    const { head, ...rest } = next
    if (head.slot <= (state?.head.slot ?? -1) || head.slot < (saved?.slot ?? 0)) return
    const sameCommittees = next.current === state?.current && next.next === state.next
    state = next
    await store.commit([
      heads.put('latest', head),
      ...(sameCommittees ? [] : [committees.put('latest', rest)]),
    ])
    options.onAdvance()
    if (saved && head.slot < saved.slot + slotsPerEpoch) return
    saved = head
    saving = saving
      .then(() => writeCheckpoint(checkpointFile, chain, head))
      .catch((error) => logger.warn(`cannot save the checkpoint: ${messageOf(error)}`))
  }

  async function syncWith(source: Beacon): Promise<Synced> {
    const context = { ...clock, source }
    const from = state
    if (!from || isExpired(clock, from.head.slot)) {
      return syncFromCheckpoints(context, checkpoint, saved)
    }
    try {
      return await sync(context, from)
    } catch (error) {
      // After a whole period with no finality no update hands over, and only a newer checkpoint leads on.
      const restart =
        error instanceof UnusableError || error instanceof FewSignersError
          ? undefined
          : await bootstrap(context, checkpoint).catch(() => {})
      if (!restart || restart.head.slot <= from.head.slot) throw error
      return sync(context, restart)
    }
  }

  const loops = options.endpoints.map((endpoint) => {
    let askFrom: Slot = 0
    return startLoop({
      pollMs: options.pollMs,
      async run() {
        const slotsLeft = askFrom - slotAt(chain, clock.now())
        // No true answer calls for a wait of more than an epoch.
        if (!endpoint.due() || (slotsLeft > 0 && slotsLeft <= slotsPerEpoch)) return
        let synced: Synced
        try {
          synced = await syncWith(endpoint.client)
        } catch (error) {
          if (error instanceof FewSignersError) return endpoint.recovered()
          // The wrong chain explains any other failure better.
          const cause =
            error instanceof UnusableError ? error : await endpoint.client.checkChain(chain).catch((e) => e)
          throw cause instanceof UnusableError ? cause : error
        }
        await adopt(synced.state)
        const newest = Math.max(state?.head.slot ?? 0, saved?.slot ?? 0)
        if (((newest - synced.servedSlot) * chain.slotMs) / 1000 > options.lagSeconds) {
          throw new EndpointError(
            `lags: its finalized slot is ${synced.servedSlot}, and a later one is proven`,
          )
        }
        askFrom = endpoint.client.nextFinalitySlot()
        endpoint.recovered()
      },
      onError: endpoint.failed,
    })
  })

  return {
    head: () => state?.head,
    async stop() {
      await Promise.all(loops.map((loop) => loop.stop()))
      await saving
    },
  }
}
