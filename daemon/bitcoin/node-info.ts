import type { Blocks, Height, Hex, Network, Seconds, UnixTime } from '../../protocol/units.ts'
import type { Finding } from '../health.ts'
import { BitcoindError, type BitcoindRpc } from './rpc.ts'
import { BitcoindUnavailableError } from './transport.ts'

/** A chain's work in 64 hex digits, so that two compare as text. */
export type Work = Hex

interface ChainInfo {
  chain: string
  blocks: Height
  headers: Height
  bestblockhash: Hex
  chainwork: Work
  /** Of the tip. */
  time: UnixTime
  initialblockdownload: boolean
  pruned: boolean
}

interface NetworkInfo {
  version: number
  connections: number
  networkactive: boolean
  localrelay: boolean
}

/** What bitcoind says of itself and its chain, in its own words. */
export type NodeInfo = ChainInfo & Partial<NetworkInfo>

/** What is wrong, and what to do about it. */
export type Fault = Required<Omit<Finding, 'name'>>

/** Version 28.0, the first to relay version-3 transactions and packages. */
const leastVersion = 280_000
/** A header comes just before its block, so a gap this small means nothing. */
const ordinaryHeaderLead: Blocks = 2
/** By chance alone, mainnet goes this long without a block about once in three years. */
const staleTipAge: Seconds = 7200

const chainNames: Record<Network, string> = {
  mainnet: 'main',
  testnet4: 'testnet4',
  signet: 'signet',
  regtest: 'regtest',
}

/** Asks bitcoind, in one request. Its chain can be followed even if it will not say the rest. */
export async function askNode(rpc: BitcoindRpc): Promise<NodeInfo> {
  const [network, chain] = await rpc.batch<NodeInfo>([['getnetworkinfo'], ['getblockchaininfo']])
  if (chain instanceof BitcoindError) throw chain
  if (typeof chain?.bestblockhash !== 'string' || typeof chain.chainwork !== 'string')
    throw new BitcoindUnavailableError('gave an answer to getblockchaininfo that names no tip')
  return network instanceof BitcoindError ? chain : { ...network, ...chain }
}

/** Why this bitcoind cannot be followed now. */
export function unfitness(info: NodeInfo, network: Network): Fault | undefined {
  if (info.chain !== chainNames[network]) {
    return {
      problem: `bitcoind is on the chain "${info.chain}", and this node is for ${network}`,
      mend: `point its rpc_url at a ${network} node`,
    }
  }
  if (info.version !== undefined && info.version < leastVersion) {
    return {
      problem: `bitcoind is version ${Math.floor(info.version / 10_000)}, which does not relay the transactions of a dispute`,
      mend: 'upgrade to Bitcoin Core 28 or later',
    }
  }
  if (info.initialblockdownload) {
    const mend = network === 'regtest' ? 'mine a block' : 'wait for it to catch up'
    return { problem: 'bitcoind is still syncing', mend }
  }
  return undefined
}

/** Whether bitcoind knows of blocks that it does not have. They may be on their way, withheld or invalid. */
export function lacksBlocks({ headers, blocks }: NodeInfo): boolean {
  return headers > blocks + ordinaryHeaderLead
}

/** A regtest chain has no network, and grows only when it is told to. */
const isPublic = (network: Network): boolean => network !== 'regtest'

/** Why nothing that is sent to this bitcoind would reach a miner. */
export function isolation(info: NodeInfo, network: Network): Fault | undefined {
  if (!isPublic(network) || (info.connections !== 0 && info.networkactive !== false)) return undefined
  return {
    problem: 'bitcoind has no peers, so it hears of no block and relays no transaction',
    mend: info.networkactive
      ? 'check its network, proxy and connect settings'
      : 'run bitcoin-cli setnetworkactive true',
  }
}

/** Why this bitcoind's tip may not be the network's. */
export function staleness(info: NodeInfo, network: Network, now: UnixTime): Fault | undefined {
  if (lacksBlocks(info)) {
    return {
      problem: 'bitcoind has the headers of a longer chain, but not its blocks',
      mend: 'if this lasts, look at bitcoin-cli getchaintips, and give it other peers',
    }
  }
  if (!isPublic(network) || now - info.time <= staleTipAge) return undefined
  return {
    problem: `bitcoind's newest block is more than ${staleTipAge / 3600} hours old`,
    mend: "compare its height with another node's, and check its peers and this machine's clock",
  }
}
