/** What a dispute needs of a bitcoind, tried for real. `bsad doctor` and the daemon share it. */

import { presets } from '../../protocol/covenant/presets.ts'
import { messageOf, Refusal } from '../../protocol/errors.ts'
import type { Hex, Network } from '../../protocol/units.ts'
import { probeRelay } from '../broadcaster/relay-probe.ts'
import type { Finding } from '../health.ts'
import { daemonCalls } from './methods.ts'
import { type Fault, isolation, type NodeInfo, staleness } from './node-info.ts'
import { BitcoindError, type BitcoindRpc, isMissingBlock, type RpcCall, rpcCodes } from './rpc.ts'

/** A finding, or with `unchecked` a failure to make one, which may pass by itself. */
export type SetupFinding = Finding & { unchecked?: true }

async function isAllowed(rpc: BitcoindRpc, call: RpcCall, isRetry = false): Promise<boolean> {
  try {
    await rpc.call(...call)
    return true
  } catch (error) {
    if (error instanceof BitcoindError)
      return error.code !== rpcCodes.forbidden && error.code !== rpcCodes.noSuchMethod
    // A proxy that filters methods may refuse in any words. An outage throws here, and is no fault of the method.
    await rpc.call('getblockchaininfo')
    return !isRetry && isAllowed(rpc, call, true)
  }
}

async function tryMethods(rpc: BitcoindRpc): Promise<Fault | undefined> {
  const refused: string[] = []
  for (const call of daemonCalls) if (!(await isAllowed(rpc, call))) refused.push(call[0])
  if (refused.length === 0) return undefined
  return {
    problem: `bitcoind does not allow ${refused.join(', ')}`,
    mend: "add each to this user's rpcwhitelist and to any proxy's list of methods, and restart bitcoind",
  }
}

/** Reads the oldest block that the shortest dispute spans. */
async function tryBlocks(rpc: BitcoindRpc, info: NodeInfo, network: Network): Promise<Fault | undefined> {
  const { minT1, minT2 } = presets[network]
  const height = Math.max(0, info.blocks - minT1 - minT2 + 1)
  try {
    await rpc.call('getblock', [await rpc.call<Hex>('getblockhash', [height]), 1], { lane: 'bulk' })
    return undefined
  } catch (error) {
    if (!isMissingBlock(error)) throw error
    return {
      problem: `bitcoind lacks some of its last ${minT1 + minT2} blocks (${error.reason}), so a dispute that began in one cannot be read`,
      mend: 'after loadtxoutset, wait until it has them; otherwise check its disk',
    }
  }
}

function mempoolFault({ localrelay }: NodeInfo): Fault | undefined {
  if (localrelay !== false) return undefined
  return {
    problem: 'bitcoind takes no transactions from its peers, so it cannot estimate fees or show conflicts',
    mend: 'remove blocksonly from bitcoin.conf, and restart it',
  }
}

/** Runs one check, so that its failure costs no other. */
async function attempt(name: string, check: () => Promise<Finding[]>): Promise<SetupFinding[]> {
  try {
    return await check()
  } catch (error) {
    const mend = error instanceof Refusal ? "mend bitcoind's other faults first" : 'report this as a bug'
    return [{ name, problem: `this could not be checked: ${messageOf(error)}`, mend, unchecked: true }]
  }
}

/** How a bitcoind stands to the network, which can change at any moment. `name` is the bitcoind's. */
export function connectionFindings(name: string, info: NodeInfo, network: Network): Finding[] {
  return [
    { name: `${name}.peers`, ...isolation(info, network) },
    { name: `${name}.tip`, ...staleness(info, network, Date.now() / 1000) },
  ]
}

/** How a bitcoind is set up, which changes only when it restarts. */
export async function setupFindings(
  { name, rpc }: { name: string; rpc: BitcoindRpc },
  info: NodeInfo,
  network: Network,
): Promise<SetupFinding[]> {
  const one = (check: string, fault: () => Promise<Fault | undefined>): Promise<Finding[]> =>
    attempt(`${name}.${check}`, async () => [{ name: `${name}.${check}`, ...(await fault()) }])
  return [
    ...(await one('methods', () => tryMethods(rpc))),
    ...(await one('blocks', () => tryBlocks(rpc, info, network))),
    { name: `${name}.mempool`, ...mempoolFault(info) },
    ...(await attempt(`${name}.relay`, async () =>
      (
        await probeRelay(rpc)
      ).map((finding) => ({
        ...finding,
        name: `${name}.${finding.name.replace(/^bitcoin\./, '')}`,
      })),
    )),
  ]
}
