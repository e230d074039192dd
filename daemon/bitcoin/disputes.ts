import { setTimeout as sleep } from 'node:timers/promises'
import { Refusal } from '../../protocol/errors.ts'
import type { DepositId, Hex } from '../../protocol/units.ts'
import type { ChainIndex } from './chain-index.ts'
import type { History } from './history.ts'
import type { MoveName } from './interface.ts'
import { signedKey } from './moves.ts'

/** A caller has other duties, so it waits no longer than this. The reading goes on without it. */
const patienceMs = 2000

/**
 * The signed transactions of a dispute. The index keeps those that it sees; for a deposit learned late,
 * this waits for the history to find them, and `hurry` sets that going.
 */
export async function disputeTransactions(
  parts: { index: ChainIndex; history: History; hurry(): void },
  id: DepositId,
): Promise<Hex[]> {
  const { index, history } = parts
  let late: Promise<true> | undefined
  for (let asked = false; ; asked = true) {
    const trail = await index.tables.trails.get(id)
    if (!trail) throw new Refusal('not-found', `the deposit ${id} has not been located`)
    const dispute = trail.moves.find(({ name }) => name === 'challenge' || name === 'rebalance')
    if (!dispute) throw new Refusal('conflict', `the deposit ${id} has no confirmed challenge or rebalance`)
    const names: MoveName[] = dispute.name === 'challenge' ? ['unbond', 'challenge'] : ['rebalance']
    const hexes = await Promise.all(names.map((name) => index.tables.signed.get(signedKey(id, name))))
    if (hexes.every((hex) => hex !== undefined)) return hexes
    if (asked && !history.isReading(id)) {
      throw new Refusal(
        'unavailable',
        `bitcoind has pruned a block of the dispute of ${id}, at height ${dispute.height} or below: fetch it with getblockfrompeer, or add a bitcoind that has it as [[bitcoin.fallback]]`,
      )
    }
    if (!history.isReading(id)) {
      await index.change(async (draft) => history.plan(draft, id, { next: dispute.height, birthHeight: 0 }))
      continue
    }
    const progress = history.waiters.wait(id)
    parts.hurry()
    late ??= sleep(patienceMs, true, { ref: false })
    if (await Promise.race([late, progress]))
      throw new Refusal('unavailable', `the blocks of the dispute of ${id} are still being read`)
  }
}
