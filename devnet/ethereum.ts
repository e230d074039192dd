import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import type { z } from 'zod'
import type { ethereumConfig } from '../config/ethereum.ts'
import { builtFile } from '../config/package-root.ts'
import { requestJson } from '../daemon/ethereum/http.ts'
import { toHex } from '../protocol/bytes.ts'
import { Refusal } from '../protocol/errors.ts'
import { type Chain, slotsPerEpoch, slotsPerPeriod } from '../protocol/light-client/chain.ts'
import type { Hex, Seconds } from '../protocol/units.ts'
import { type Anvil, startAnvil } from './anvil.ts'
import { freePort, startChild } from './process.ts'
import { waitFor } from './wait.ts'

/** A local Ethereum: anvil, and a beacon node that finalizes its blocks as soon as anybody asks. */
export interface EthereumDevnet extends Pick<Anvil, 'accounts' | 'rpc' | 'fund'> {
  executionUrl: string
  beaconUrl: string
  chain: Chain
  /** A node's `[ethereum]` table, but for `registry`. */
  config: Omit<z.input<typeof ethereumConfig>, 'registry'>
  /** A finalized beacon block root from the start. It stays usable. */
  checkpoint: Hex
  pids: { anvil: number; beacon: number }
  /** Resolves once everything mined so far is served as finalized, with that beacon root and execution block number. */
  finalize(): Promise<{ root: Hex; number: number }>
  /** A finalized root from an earlier committee period. */
  checkpointAt(periodsAgo: number): Promise<Hex>
  /** Stalls finality; blocks are still mined. Do this before a reorg of anvil's. `finalize` then gives the stalled block. */
  pauseFinality(): Promise<void>
  resumeFinality(): Promise<void>
  stop(): Promise<void>
}

/** How to lay out the local chain. */
export interface EthereumOptions {
  directory: string
  /** The committee changes this long after the start; otherwise after about 17 minutes. */
  boundaryInSeconds?: Seconds
  /** Fulu gives way to Gloas at the first epoch (4 s) after this time; otherwise never. */
  gloasInSeconds?: Seconds
  /** Poses as this chain, which must be at Fulu or Gloas. */
  chain?: Chain
}

const slotMs = 125
const periodSeconds = (slotsPerPeriod * slotMs) / 1000

function localChain({ boundaryInSeconds = periodSeconds - 16, gloasInSeconds }: EthereumOptions): Chain {
  // Some periods lie in the past, for checkpoints of that age.
  const age = Math.floor(16 * periodSeconds - boundaryInSeconds)
  const epochIn = (seconds: Seconds): number => Math.ceil(((age + seconds) * 1000) / slotMs / slotsPerEpoch)
  return {
    chainId: 31_337,
    genesisValidatorsRoot: toHex(randomBytes(32)),
    genesisTime: Math.ceil(Date.now() / 1000) - age,
    slotMs,
    weakSubjectivitySeconds: 6 * 86_400,
    forks: {
      capella: { epoch: 0, version: '0300b5ad' },
      deneb: { epoch: 0, version: '0400b5ad' },
      electra: { epoch: 0, version: '0500b5ad' },
      fulu: { epoch: 0, version: '0600b5ad' },
      ...(gloasInSeconds !== undefined && { gloas: { epoch: epochIn(gloasInSeconds), version: '0700b5ad' } }),
    },
  }
}

/** Starts anvil and the beacon node as processes, with their logs in `directory`. */
export async function startEthereum(options: EthereumOptions): Promise<EthereumDevnet> {
  const { directory, chain = localChain(options) } = options
  const anvil = await startAnvil({ directory, chainId: chain.chainId })
  const port = await freePort()
  const beaconUrl = `http://127.0.0.1:${port}`
  const logFile = join(directory, 'beacon.log')
  const beacon = await startChild(
    process.execPath,
    [builtFile('devnet/beacon/main.js'), JSON.stringify({ chain, port, executionUrl: anvil.url })],
    { logFile },
  )
  const stop = async (): Promise<void> => {
    await Promise.all([beacon.stop(), anvil.process.stop()])
  }

  async function control(route: string): Promise<{ root: Hex; number: number }> {
    const url = new URL(`${beaconUrl}/devnet/${route}`)
    const { status, json } = await requestJson(url, { timeoutMs: 60_000, maxBytes: 4096 })
    if (status !== 200)
      throw new Refusal('unavailable', `the devnet's beacon node said ${JSON.stringify(json)}`)
    return json as { root: Hex; number: number }
  }

  try {
    const started = await waitFor('the beacon node', async () =>
      beacon.running() ? control('finalize') : 'exited',
    )
    if (typeof started === 'string')
      throw new Refusal('unavailable', `the beacon node exited: see ${logFile}`)
    return {
      executionUrl: anvil.url,
      beaconUrl,
      chain,
      config: {
        network: 'custom',
        chain_id: chain.chainId,
        genesis_validators_root: chain.genesisValidatorsRoot,
        genesis_time: chain.genesisTime,
        slot_ms: chain.slotMs,
        forks: chain.forks,
        checkpoint: started.root,
        beacon_urls: [beaconUrl],
        execution_urls: [anvil.url],
        max_lag_seconds: 20,
        bump_after_seconds: 3,
      },
      checkpoint: started.root,
      pids: { anvil: anvil.process.pid, beacon: beacon.pid },
      accounts: anvil.accounts,
      rpc: anvil.rpc,
      fund: anvil.fund,
      finalize: () => control('finalize'),
      checkpointAt: async (periodsAgo) => (await control(`periods-ago/${periodsAgo}`)).root,
      pauseFinality: async () => void (await control('pause')),
      resumeFinality: async () => void (await control('resume')),
      stop,
    }
  } catch (error) {
    await stop()
    throw error
  }
}
