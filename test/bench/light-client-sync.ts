/**
 * From a checkpoint, over two committee periods, to a proven word of the registry: the daemon's code against Helios.
 *
 * Both sides run in this process against one devnet, whose finality is paused, and take turns. Each round starts from
 * the checkpoint alone, and its word must equal anvil's. A figure is the median wall time of seven rounds, after one
 * that warms both sides and the servers. Loading the modules is not timed. Helios is its WebAssembly build, and ours
 * checks signatures with native blst.
 */
import assert from 'node:assert/strict'
import { createHeliosProvider } from '@a16z/helios'
import { connectBeacon } from '../../daemon/ethereum/beacon.ts'
import { connectExecution } from '../../daemon/ethereum/execution.ts'
import { syncFromCheckpoints } from '../../daemon/ethereum/finality.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { startEthereum } from '../../devnet/ethereum.ts'
import { chains } from '../../protocol/light-client/chain.ts'
import { proveBlock, provenStorage } from '../../protocol/light-client/storage-proof.ts'
import { slots } from '../../protocol/registry/layout.ts'
import { median } from '../support/median.ts'
import { scratch } from '../support/scratch.ts'

const rounds = 7
const slot = slots.journal[0]

export async function run() {
  // Helios knows only public chains, so the devnet poses as mainnet.
  const devnet = await startEthereum({ directory: scratch(), chain: chains.mainnet })
  const realFetch = globalThis.fetch
  // Helios has public hosts built in. It is given ours, and may reach no other.
  globalThis.fetch = (input: any, init) => {
    const { protocol, hostname } = new URL(input.url ?? input)
    assert.ok(protocol === 'data:' || hostname === '127.0.0.1', `Helios asked for ${hostname}`)
    return realFetch(input, init)
  }
  try {
    const [{ address, privateKey }] = devnet.accounts
    const { registry } = await deployContracts({
      url: devnet.executionUrl,
      governorKey: privateKey,
      operator: address,
    })
    await devnet.finalize()
    await devnet.pauseFinality()
    const checkpoint = await devnet.checkpointAt(2)

    // Three committees pass through a cache of two, so each round decompresses all of their keys again.
    async function ours() {
      const limits = { timeoutMs: 10_000 }
      const context = {
        chain: { ...chains.mainnet },
        source: connectBeacon(devnet.beaconUrl, limits),
        now: () => Date.now() / 1000,
      }
      const { state } = await syncFromCheckpoints(context, checkpoint)
      const execution = connectExecution(devnet.executionUrl, limits)
      const [word] = await provenStorage(
        execution,
        await proveBlock(execution, state.head.blockHash),
        registry,
      )([slot])
      return { word }
    }

    async function helios() {
      const urls = { consensusRpc: devnet.beaconUrl, executionRpc: devnet.executionUrl }
      const provider = await createHeliosProvider(
        { ...urls, network: 'mainnet', checkpoint: `0x${checkpoint}`, dbType: 'config' },
        'ethereum',
      )
      await provider.waitSynced()
      const params = [registry, `0x${slot.toString(16).padStart(64, '0')}`, 'finalized']
      return {
        word: BigInt(await provider.request({ method: 'eth_getStorageAt', params })),
        end: () => provider.shutdown(),
      }
    }

    const expected = BigInt(
      await devnet.rpc('eth_getStorageAt', registry, `0x${slot.toString(16)}`, 'latest'),
    )
    assert.notEqual(expected, 0n)
    const times = { ours: [] as number[], helios: [] as number[] }
    // The first round warms both sides and the servers, and is not counted.
    for (let round = 0; round <= rounds; round++) {
      for (const [name, side] of Object.entries({ ours, helios })) {
        const start = performance.now()
        const { word, end }: any = await side()
        if (round > 0) times[name].push(performance.now() - start)
        await end?.()
        assert.equal(word, expected)
      }
    }
    return [
      {
        name: 'light-client-sync',
        ours: median(times.ours),
        peer: median(times.helios),
        peerName: 'Helios',
        unit: 'ms',
      },
    ]
  } finally {
    globalThis.fetch = realFetch
    await devnet.stop()
  }
}
