/** Ends the jobs whose contested input a block has spent. */
import { matchesIn } from '../../protocol/bitcoin/block.ts'
import { BlockFilter, outpointPrint } from '../../protocol/bitcoin/block-filter.ts'
import type { Blocks, Height, Hex, Txid } from '../../protocol/units.ts'
import type { BitcoinTip } from '../bitcoin/interface.ts'
import { askUtxosAt } from '../bitcoin/lookups.ts'
import { type BitcoindRpc, isMissingBlock } from '../bitcoin/rpc.ts'
import { outpointKey } from '../bitcoin/tables.ts'
import type { Entry } from './job-store.ts'
import type { Parts } from './parts.ts'
import { givenIn } from './presigned.ts'

/** How far back a spend is looked for after an outage: two weeks. */
const longestSearch: Blocks = 2016

/** Reads blocks from the tip down, until it has the spend of each contested input. */
async function findSpends(rpc: BitcoindRpc, tip: Height, entries: Entry[]): Promise<Map<string, Txid>> {
  const spends = new Map<string, Txid>()
  const filter = new BlockFilter(Date.now())
  for (const { contested } of entries) filter.add(outpointPrint(contested))
  const isSought = (height: Height): boolean =>
    entries.some(({ readTo, contested }) => readTo < height && !spends.has(outpointKey(contested)))
  for (let height = tip; height > Math.max(0, tip - longestSearch) && isSought(height); height--) {
    const hash = await rpc.call<Hex>('getblockhash', [height])
    const block = await rpc.block(hash).catch((error) => {
      if (!isMissingBlock(error)) throw error
    })
    // Pruned, and so are all below it.
    if (!block) break
    for (const match of matchesIn(block, filter))
      for (const spend of match.spends) spends.set(outpointKey(spend), match.txid)
  }
  return spends
}

function isOurs({ job, txids, formerTxids }: Entry, txid: Txid): boolean {
  if (txids.includes(txid) || formerTxids.includes(txid)) return true
  return job.kind !== 'sweep' && job.kind !== 'payment' && givenIn(job).txid === txid
}

/** Settles what it can of `entries`. False if bitcoind has left the index's tip, which must follow first. */
export async function settle(parts: Parts, tipOf: () => BitcoinTip, entries: Entry[]): Promise<boolean> {
  const { rpc, jobStore, counters, logger } = parts
  const tip = tipOf()
  const unread = entries.filter(({ readTo }) => readTo < tip.height)
  const utxos = await askUtxosAt(
    rpc,
    tip.hash,
    unread.map(({ contested }) => contested),
  )
  if (!utxos) return false
  // An input that is not there is spent, or not yet confirmed.
  const missing = unread.filter((_, index) => !utxos[index])
  const spends = await findSpends(rpc, tip.height, missing)
  const ended = missing.flatMap((entry) => {
    const txid = spends.get(outpointKey(entry.contested))
    if (!txid || !jobStore.has(entry)) return []
    const { job, accepted } = entry
    const data = { id: job.id, txid, ours: isOurs(entry, txid) }
    counters.settled(data.ours, accepted?.txid === txid && job.kind !== 'signed' ? accepted.fee : 0)
    logger.info({ job: job.id, txid, ours: data.ours }, 'settled')
    return [{ entry, event: { name: 'broadcast.settled', data } as const }]
  })
  // After a reorg, these were the blocks of another branch.
  if (tipOf().hash === tip.hash) for (const entry of unread) entry.readTo = tip.height
  await jobStore.close(ended)
  return true
}
