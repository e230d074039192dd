/** What a bitcoind relays, and the setting behind each refusal. */
import type { SatsPerVbyte } from '../../protocol/units.ts'
import { satsOf } from '../bitcoin/rpc.ts'

/** The answer to `getmempoolinfo`. Knots adds the policies and the dust rate, and Core 30 the data size. */
export interface MempoolInfo {
  mempoolminfee: number
  minrelaytxfee: number
  incrementalrelayfee: number
  truc_policy?: 'reject' | 'accept' | 'enforce'
  rbf_policy?: 'never' | 'optin' | 'always'
  dustdynamic?: string
  maxdatacarriersize?: number
}

/** The answer to `getnetworkinfo`. */
export interface NetworkInfo {
  version: number
  subversion: string
  connections: number
}

/** How one bitcoind takes transactions. */
export interface Policy {
  version: number
  /** Without TRUC, a parent must pay `minRelay` by itself, and may have many children. */
  enforcesTruc: boolean
  minRelay: SatsPerVbyte
  /** The least that the mempool takes now. */
  floor: SatsPerVbyte
  increment: SatsPerVbyte
  peers: number
}

/** What is taken for granted until bitcoind has answered: Core 28 with its defaults. */
export const assumedPolicy: Policy = {
  version: 280_000,
  enforcesTruc: true,
  minRelay: 1,
  floor: 1,
  increment: 1,
  peers: 0,
}

/** A rate as bitcoind writes it. */
export const rateOf = (bitcoinsPerKvb: number): SatsPerVbyte => satsOf(bitcoinsPerKvb) / 1000

/** `known`, brought up to date by whichever answers came. */
export function policyOf(known: Policy, mempool?: MempoolInfo, network?: NetworkInfo): Policy {
  const policy = { ...known }
  if (network) Object.assign(policy, { version: network.version, peers: network.connections })
  if (!mempool) return policy
  const isKnots = network?.subversion.includes('Knots')
  return {
    ...policy,
    enforcesTruc: mempool.truc_policy ? mempool.truc_policy === 'enforce' : !isKnots,
    minRelay: rateOf(mempool.minrelaytxfee),
    floor: rateOf(mempool.mempoolminfee),
    increment: rateOf(mempool.incrementalrelayfee),
  }
}

/** Lines of bitcoin.conf that let the node's transactions through. */
export const settings = {
  truc: 'mempooltruc=enforce',
  replacement: 'mempoolreplacement=fee,-optin',
  dust: 'dustrelayfee=0.00003',
  fixedDust: 'dustdynamic=off',
  data: 'datacarrier=1 and datacarriersize=83',
}

const causes: [RegExp, string][] = [
  [/\bversion\b/, settings.truc],
  [/txn-mempool-conflict/, settings.replacement],
  [/\bdust\b/, settings.dust],
  [/scriptpubkey|datacarrier/, settings.data],
  [/spk-reused/, 'spkreuse=allow'],
  [/immature-depth/, 'minrelaymaturity=0'],
  [/immature-coinblocks/, 'minrelaycoinblocks=0'],
]

/** The setting that would lift a refusal, if one would. */
export function settingFor(refusal: string, { enforcesTruc }: Policy): string | undefined {
  if (!enforcesTruc && /min relay fee not met|too-long-mempool-chain|package-mempool-limits/.test(refusal))
    return settings.truc
  return causes.find(([reason]) => reason.test(refusal))?.[1]
}
