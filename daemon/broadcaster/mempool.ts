/** Questions to a bitcoind's mempool, and the way into it. */
import { messageOf } from '../../protocol/errors.ts'
import type { Hex, Outpoint, Sats, SatsPerVbyte, Txid } from '../../protocol/units.ts'
import { BitcoindError, type BitcoindRpc, type RpcCall, rpcCodes, satsOf } from '../bitcoin/rpc.ts'
import { outpointKey } from '../bitcoin/tables.ts'
import { BitcoindUnavailableError } from '../bitcoin/transport.ts'
import { assumedPolicy, type MempoolInfo, type NetworkInfo, policyOf, settingFor } from './policy.ts'

/** A transaction in the mempool. */
export interface Resident {
  txid: Txid
  fee: Sats
  vsize: number
  /** The rate at which a miner would take it, with its parents and children. */
  rate: SatsPerVbyte
  /** All its descendants together. */
  children: { fee: Sats; vsize: number }
  child?: Txid
}

interface MempoolEntry {
  vsize: number
  ancestorsize: number
  descendantsize: number
  fees: { modified: number; ancestor: number; descendant: number }
  spentby: Txid[]
}

function residentOf(txid: Txid, entry: MempoolEntry): Resident {
  const { vsize, ancestorsize, descendantsize, fees, spentby } = entry
  const fee = satsOf(fees.modified)
  const children = { fee: satsOf(fees.descendant) - fee, vsize: descendantsize - vsize }
  const alone = Math.min(fee / vsize, satsOf(fees.ancestor) / ancestorsize)
  const helped = (satsOf(fees.ancestor) + children.fee) / (ancestorsize + children.vsize)
  const rate = children.vsize > 0 ? Math.max(alone, helped) : alone
  return { txid, fee, vsize, rate, children, child: spentby[0] }
}

/** The budget is our limit on fees, so bitcoind's own is turned off. */
const noRateLimit = 0
const outpointsPerCall = 1000
/** The first version with `txospenderindex` and `privatebroadcast`. */
const core31 = 310_000

/** One bitcoind's mempool. */
export class Mempool {
  /** As of the last `look`. */
  policy = assumedPolicy
  readonly #rpc: BitcoindRpc

  constructor(rpc: BitcoindRpc) {
    this.#rpc = rpc
  }

  /** Reads the policy, which a restart of bitcoind may have changed. If one answer fails, the other still counts. */
  async look(): Promise<void> {
    const answers = await Promise.allSettled([
      this.#rpc.call<MempoolInfo>('getmempoolinfo'),
      this.#rpc.call<NetworkInfo>('getnetworkinfo'),
    ])
    const given = <Value>(answer: PromiseSettledResult<Value>): Value | undefined =>
      answer.status === 'fulfilled' ? answer.value : undefined
    this.policy = policyOf(this.policy, given(answers[0]), given(answers[1]))
    for (const answer of answers) if (answer.status === 'rejected') throw answer.reason
  }

  /** Each transaction's entry, or nothing where bitcoind says that it is not in the mempool. */
  async residents(txids: Txid[]): Promise<(Resident | undefined)[]> {
    const calls = txids.map((txid): RpcCall => ['getmempoolentry', [txid]])
    return (await this.#rpc.batch<MempoolEntry>(calls)).map((entry, index) => {
      if (!(entry instanceof BitcoindError)) return residentOf(txids[index] as Txid, entry)
      if (entry.code === rpcCodes.notFound) return undefined
      throw entry
    })
  }

  /** For each outpoint, the transaction in the mempool that spends it, if one does. */
  async spenders(outpoints: Outpoint[]): Promise<(Txid | undefined)[]> {
    type Answer = Outpoint & { spendingtxid?: Txid; blockhash?: Hex }
    // Without it, a spender index that is still being built fails the call. Older versions refuse it.
    const options = this.policy.version >= core31 ? [{ mempool_only: true }] : []
    const answers = new Map<string, Answer>()
    for (let from = 0; from < outpoints.length; from += outpointsPerCall) {
      const asked = outpoints.slice(from, from + outpointsPerCall).map(({ txid, vout }) => ({ txid, vout }))
      for (const answer of await this.#rpc.call<Answer[]>('gettxspendingprevout', [asked, ...options]))
        answers.set(outpointKey(answer), answer)
    }
    return outpoints.map((outpoint) => {
      const answer = answers.get(outpointKey(outpoint))
      if (!answer) throw new BitcoindUnavailableError('left an outpoint out of gettxspendingprevout')
      return answer.blockhash ? undefined : answer.spendingtxid
    })
  }

  /**
   * Sends one transaction, or a child after its parents. What the mempool already holds is announced
   * to the peers that do not know it. Gives bitcoind's reason if it refuses.
   */
  async send(hexes: Hex[]): Promise<string | undefined> {
    // With `privatebroadcast`, sendrawtransaction passes the mempool by, and fails while Tor is down.
    const isPackage = hexes.length > 1 || this.policy.version >= core31
    const refusal = await (isPackage ? this.#sendPackage(hexes) : this.#sendEach(hexes))
    const setting = refusal && settingFor(refusal, this.policy)
    return setting ? `${refusal} (bitcoind needs ${setting})` : refusal
  }

  async #sendEach(hexes: Hex[]): Promise<string | undefined> {
    try {
      for (const hex of hexes) await this.#rpc.call('sendrawtransaction', [hex, noRateLimit])
      return undefined
    } catch (error) {
      if (!(error instanceof BitcoindError)) throw error
      return error.code === rpcCodes.forbidden ? error.message : messageOf(error.reason)
    }
  }

  async #sendPackage(hexes: Hex[]): Promise<string | undefined> {
    type Outcome = { package_msg: string; 'tx-results': Record<string, { error?: string }> }
    try {
      const outcome = await this.#rpc.call<Outcome>('submitpackage', [hexes, noRateLimit])
      const errors = Object.values(outcome['tx-results']).flatMap(({ error }) => error ?? [])
      if (outcome.package_msg === 'success' && errors.length === 0) return undefined
      return messageOf([...new Set([outcome.package_msg, ...errors])].join('; '))
    } catch (error) {
      if (!(error instanceof BitcoindError)) throw error
      // The method is forbidden, or these are no child with its parents. Those that pay their own way need no package.
      const refusal = await this.#sendEach(hexes)
      return refusal && `${refusal}; ${error.message}`
    }
  }
}
