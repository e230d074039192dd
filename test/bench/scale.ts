/**
 * A real `bsad run` process with the `to` plugin, at 10,000 and at 100,000 Active deposits, ten to a vault.
 *
 * Every deposit has its coin on a real bitcoind. Anvil cannot register so many, so the records are put into the
 * stopped node's database by the daemon's own journal code; the node then follows a real, empty registry.
 * The poll and the key file's cost are the defaults. CPU time and memory are read from /proc, so this needs Linux.
 * - `bitcoin-rebuild`: from the start of the process until it is ready, with the records and no Bitcoin index.
 * - `restart`: the same with both indexes whole. Ready includes finding the deposits that have duties. The median of 3.
 * - `block`: the process's CPU time, in all its threads, for a full block that touches no deposit, announced
 *   over ZMQ and published to one subscriber. It includes the node's idling while the block is made. Both nodes
 *   hear the same 30 blocks, after 10 that warm them up. The median.
 * - `memory`: the peak resident size of the restarted process, which has also counted every deposit for an RPC.
 * - `rebuild-memory`: the peak of the process that rebuilt, until its plugin has looked at every deposit.
 */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from '../../cli/client.ts'
import * as methods from '../../daemon/api/methods.ts'
import { pathsIn } from '../../daemon/data-dir.ts'
import { applyEntries } from '../../daemon/ethereum/registry/apply.ts'
import { openRegistryTables } from '../../daemon/ethereum/registry/tables.ts'
import { encryptKeys } from '../../daemon/keys/key-file.ts'
import { openStore } from '../../daemon/store/store.ts'
import { startBitcoind } from '../../devnet/bitcoind.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { startEthereum } from '../../devnet/ethereum.ts'
import { createNode, keysTable, newKeys } from '../../devnet/node.ts'
import { freePort } from '../../devnet/process.ts'
import { waitFor } from '../../devnet/wait.ts'
import { mintConfirmations } from '../../protocol/covenant/presets.ts'
import { startTraffic } from '../support/full-blocks.ts'
import { accountOf, syntheticJournal, targetAfter } from '../support/journal.ts'
import { median } from '../support/median.ts'
import { testVault } from '../support/parties.ts'
import { scratch } from '../support/scratch.ts'

const sizes = [10_000, 100_000]
const [perVault, warmUps, blocks] = [10, 10, 30]
const patiently = { timeoutMs: 600_000, pollMs: 20 }

const cpuMs = ({ pid }) =>
  readdirSync(`/proc/${pid}/task`).reduce(
    (sum, task) => sum + Number.parseFloat(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')) / 1e6,
    0,
  )
const peakMegabytes = ({ pid }) =>
  (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) * 1024) / 1e6

/** Waits until a node uses under a twentieth of a core for `ms`. */
const quiet = (node, ms) =>
  waitFor(
    `${node.name} to rest`,
    async () => {
      const before = cpuMs(node)
      await sleep(ms)
      return cpuMs(node) - before < ms / 20
    },
    { ...patiently, pollMs: 0 },
  )

async function timeToReady(node) {
  const start = performance.now()
  await node.start()
  const isReady = ({ ready, checks }) => ready && checks.some(({ name, ok }) => name === 'plugins' && ok)
  await waitFor(
    `${node.name} to be ready`,
    async () => isReady(await node.call(methods.health, {})),
    patiently,
  )
  return (performance.now() - start) / 1000
}

/** Funds each vault in a transaction of its own, and buries them all. */
async function fundVaults(bitcoind, traffic, terms) {
  const hexes: string[] = []
  const ceremonies = Array.from({ length: Math.max(...sizes) / perVault }, (_, number) => {
    const vault = testVault({ ...terms, account: accountOf(number) })
    const { hex, coins } = traffic.pay(
      Array(perVault).fill({ script: vault.tree('VA').script, amount: 10_000 }),
    )
    hexes.push(hex)
    return { tweakData: vault.tweakData, coins }
  })
  while (hexes.length > 0) await bitcoind.mineOnly(hexes.splice(0, 1500))
  await bitcoind.mine(mintConfirmations)
  return ceremonies
}

/** Adds records to a stopped node's registry index, which keeps its place in the real journal. */
async function addRecords(node, { chainId, registry }, ceremonies) {
  const store = await openStore(pathsIn(node.dataDir).database, `regtest and ${registry} on chain ${chainId}`)
  const tables = await openRegistryTables(store)
  const real = tables.state()
  const journal = syntheticJournal()
  await tables.commit({ ...real, progress: { ...real.progress, applied: 0 } }, [], [])
  for (let from = 0; from < ceremonies.length; from += 50) {
    const entries = ceremonies.slice(from, from + 50).flatMap((given) => journal.ceremony(perVault, given))
    await applyEntries(tables, entries, targetAfter(entries, from))
  }
  const { records, totals } = tables.state().progress
  await tables.commit({ ...real, progress: { ...real.progress, records, totals } }, [], [])
  await store.close()
}

async function blockCosts(nodes, traffic) {
  const costs = nodes.map((): number[] => [])
  const subscriptions = await Promise.all(
    nodes.map(({ url, token }) => createClient({ url, token }).subscribe({ names: ['bitcoin.block'] })),
  )
  const streams = subscriptions.map((subscription) => subscription[Symbol.asyncIterator]())
  try {
    for (let block = -warmUps; block < blocks; block++) {
      const before = nodes.map(cpuMs)
      const hash = await traffic.mineFull()
      for (const stream of streams) assert.equal((await stream.next()).value.data.hash, hash)
      await Promise.all(nodes.map((node) => quiet(node, 50)))
      if (block >= 0) for (const [at, node] of nodes.entries()) costs[at].push(cpuMs(node) - before[at])
    }
  } finally {
    for (const subscription of subscriptions) subscription.close()
  }
  return costs.map(median)
}

export async function run() {
  const parts: any[] = []
  const keep = (part) => parts[parts.push(part) - 1]
  try {
    const bitcoind = keep(await startBitcoind({ directory: scratch() }))
    const ethereum = keep(await startEthereum({ directory: scratch() }))
    const keys = await newKeys()
    const governorKey = ethereum.accounts[0].privateKey
    const contracts = await deployContracts({
      url: ethereum.executionUrl,
      governorKey,
      operator: keys.address,
    })
    const { chainId, registry } = contracts
    await ethereum.finalize()
    await ethereum.pauseFinality()
    const traffic = await startTraffic(bitcoind)
    const operatorKey = await keys.signer.publicKey('operator')
    const ceremonies = await fundVaults(bitcoind, traffic, { chainId, registry, operatorKey })

    const rows: any[] = []
    const report = (name, size, ours, unit) =>
      rows.push({ name: `${name}-${size}`, ours, peer: null, peerName: null, unit })
    const nodes: any[] = []
    for (const size of sizes) {
      const config = {
        network: 'regtest',
        bitcoin: bitcoind.config,
        ethereum: { ...ethereum.config, registry, max_lag_seconds: 1800 },
        keys: keysTable(),
        rpc: { port: await freePort() },
        plugins: { to: {} },
      }
      const node = keep(await createNode({ name: `to-${size}`, directory: scratch(), keys, config }))
      const fileOf = (key) => join(dirname(node.configFile), config.keys[key])
      writeFileSync(
        fileOf('file'),
        encryptKeys(keys.mnemonic, readFileSync(fileOf('passphrase_file'), 'utf8')),
      )
      await timeToReady(node)
      await node.stop()
      await addRecords(node, contracts, ceremonies.slice(0, size / perVault))

      report('bitcoin-rebuild', size, await timeToReady(node), 's')
      await quiet(node, 1000)
      report('rebuild-memory', size, peakMegabytes(node), 'MB')
      const restarts: number[] = []
      while (restarts.length < 3) {
        await node.stop()
        restarts.push(await timeToReady(node))
      }
      report('restart', size, median(restarts), 's')
      const { groups } = await node.call(methods.countDeposits, {})
      assert.deepEqual(groups, [{ status: 'Active', place: 'VA', count: size, amount: size * 10_000 }])
      await quiet(node, 1000)
      nodes.push(node)
    }
    const costs = await blockCosts(nodes, traffic)
    for (const [at, size] of sizes.entries()) {
      report('block', size, costs[at], 'CPU ms')
      report('memory', size, peakMegabytes(nodes[at]), 'MB')
    }
    return rows.sort((one, other) => one.name.localeCompare(other.name))
  } finally {
    for (const part of parts.reverse()) await part.stop()
  }
}
