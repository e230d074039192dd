/**
 * What a finalized Ethereum update, and a rebuild of the registry index, cost at 10,000 and at 100,000 deposits.
 *
 * - `registry-rebuild`: decoding and committing a synthetic journal of that many active deposits, in one run. Fetching
 *   and folding the logs is not in it.
 * - `finalized-update`: from the hash of a block on anvil that activates one more deposit, through its header, the
 *   storage proof and the logs, to the committed batch. The light client's signature check reads no deposit, and is
 *   left out.
 * - `imbalance-search`: what the TO then does, at its default settings: it reads the token's logs, and checks the
 *   accounts that they name and the next 500 in turn.
 *
 * The two indexes follow the same blocks, and take turns at going first. A figure is the median wall time of the rounds.
 */
import assert from 'node:assert/strict'
import { liveEthereum } from '../../daemon/ethereum/live.ts'
import { applyEntries } from '../../daemon/ethereum/registry/apply.ts'
import { readRegistry } from '../../daemon/ethereum/registry/reader.ts'
import { openRegistryTables } from '../../daemon/ethereum/registry/tables.ts'
import { createUpdater, proveJournal } from '../../daemon/ethereum/registry/update.ts'
import { openStore } from '../../daemon/store/store.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { startEthereum } from '../../devnet/ethereum.ts'
import { toConfig } from '../../plugins/to/config.ts'
import { Imbalances } from '../../plugins/to/rebalance/imbalances.ts'
import { emptyJournal } from '../../protocol/registry/journal.ts'
import { syntheticJournal, targetAfter } from '../support/journal.ts'
import { median } from '../support/median.ts'
import { activeDeposits } from '../support/registry.ts'
import { scratch } from '../support/scratch.ts'

const rounds = 60

/** An index of active deposits, ten to an account. */
async function filled(size) {
  const store = await openStore(scratch(), 'bench')
  const tables = await openRegistryTables(store)
  const journal = syntheticJournal()
  let rebuildMs = 0
  for (let count = 0; count < size; count += 500) {
    const entries = [
      ...(count ? [] : [journal.initialized()]),
      ...Array.from({ length: 50 }, () => journal.ceremony(10)).flat(),
    ]
    rebuildMs += await timed(() => applyEntries(tables, entries, targetAfter(entries, count)))
  }
  const { progress } = tables.state()
  assert.equal(progress.totals.active, size)
  // Anvil cannot hold so many, so the full tables go on to follow a real registry from its first entry.
  await tables.commit(
    { progress: { ...progress, block: undefined, applied: 0, records: 0, journal: emptyJournal } },
    [],
    [],
  )
  return { size, store, tables, rebuildMs, updates: [] as number[], searches: [] as number[] }
}

/** The TO's search for imbalances, as a function that runs it once. */
function imbalanceSearch({ store, tables }, failover, address) {
  const loops: (() => Promise<void>)[] = []
  const operator: any = {
    store,
    config: toConfig.parse({}),
    settings: { registry: address, pollMs: 5000 },
    signal: new AbortController().signal,
    synced: () => true,
    health() {},
    registry: readRegistry(tables, 60),
    ethereum: liveEthereum({ address, tables, failover, beacons: [], executions: [] }),
    sender: { sending: async () => undefined },
    alerts: { raise: async () => {}, clear: async () => {}, list: () => [] },
    loop: (_, run) => {
      loops.push(run)
      return { wake() {} }
    },
  }
  new Imbalances(operator)
  return async () => {
    for (const run of loops) await run()
  }
}

async function timed(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

export async function run() {
  const indexes = [await filled(10_000), await filled(100_000)]
  const devnet = await startEthereum({ directory: scratch() })
  try {
    const [operator, account] = devnet.accounts
    const contracts = await deployContracts({
      url: devnet.executionUrl,
      governorKey: operator.privateKey,
      operator: operator.address,
    })
    const failover: any = { first: (work) => work(contracts.execution) }
    const sides = indexes.map((index) => ({
      ...index,
      update: createUpdater({ ...index, failover, address: contracts.registry }),
      search: imbalanceSearch(index, failover, contracts.registry),
    }))
    for (let round = 0; round < rounds; round++) {
      const [{ id }] = (await activeDeposits(contracts, operator, account, [10_000])).deposits
      const { hash, number } = await devnet.rpc('eth_getBlockByNumber', 'latest', false)
      // Anvil builds a block's trie for the first to ask.
      await proveJournal(contracts.execution, hash.slice(2), contracts.registry)
      for (const { update, search, store, tables, updates, searches } of sides.reverse()) {
        updates.push(await timed(() => update(hash.slice(2), new AbortController().signal)))
        const searchMs = await timed(search)
        const searched: any = await store.table('imbalance').get('progress')
        assert.equal(searched.block, Number(number))
        // The last turn of a sweep is short, and comes more often in the smaller index.
        if (searched.after) searches.push(searchMs)
        assert.equal((await tables.record(id))?.status, 'Active')
      }
    }
    const alone = { peer: null, peerName: null, unit: 'ms' }
    return indexes.flatMap(({ size, updates, searches, rebuildMs }) => [
      { name: `finalized-update-${size}`, ours: median(updates), ...alone },
      { name: `imbalance-search-${size}`, ours: median(searches), ...alone },
      { name: `registry-rebuild-${size}`, ours: rebuildMs, ...alone },
    ])
  } finally {
    await Promise.all([devnet.stop(), ...indexes.map(({ store }) => store.close())])
  }
}
