/** Reads the chain, the market and the coins. What cannot be read is noted, and the jobs go on without it. */
import { messageOf } from '../../protocol/errors.ts'
import type { Coin, Height, Hex } from '../../protocol/units.ts'
import type { BitcoinTip } from '../bitcoin/interface.ts'
import { askUtxosAt } from '../bitcoin/lookups.ts'
import { BitcoindUnavailableError } from '../bitcoin/transport.ts'
import { askEstimates, type Estimates, marketOf } from './fee-function.ts'
import type { Entry } from './job-store.ts'
import type { Moment, Parts } from './parts.ts'
import { settle } from './settle.ts'

/** What a survey reads of the index. */
export interface Chain {
  tip(): BitcoinTip
  /** The confirmed fee coins, or nothing while they are not known. */
  coins(): Promise<Coin[] | undefined>
}

/** What a survey found. */
export interface View extends Moment {
  /** bitcoind's tip, and the index's. */
  hash: Hex
  indexed: Hex
  /** Jobs whose input is spent in a block that the index has not read. */
  mined: Set<Entry>
  /** What could not be read. */
  faults: string[]
}

/** The index reads a new block sooner than this. After it, the jobs go by bitcoind's tip. */
const indexWaitMs = 3000

/** Surveys the followed bitcoind. */
export class Surveyor {
  readonly #parts: Parts
  readonly #chain: Chain
  #estimates: Estimates = {}
  #laggingSince?: number

  constructor(parts: Parts, chain: Chain) {
    this.#parts = parts
    this.#chain = chain
  }

  /** Throws unless bitcoind answers one of two questions, so that one method that fails is no outage. */
  async assertUp(): Promise<void> {
    const { rpc } = this.#parts
    await rpc.call('getbestblockhash').catch(() => rpc.call('getmempoolinfo'))
  }

  /** Undefined while the index is given time to catch up. It throws if bitcoind is down. */
  async survey(): Promise<View | undefined> {
    const { config, rpc, mempool, pool, jobStore, expected } = this.#parts
    const faults: string[] = []
    const note = (error: unknown): undefined => void faults.push(messageOf(error))
    const tip = this.#chain.tip()
    const [best, estimates] = await Promise.all([
      rpc.call<Hex>('getbestblockhash').catch(note),
      askEstimates(rpc).catch(note),
      mempool.look().catch(note),
    ])
    if (!best && !estimates) await this.assertUp()
    this.#estimates = estimates ?? this.#estimates
    const market = marketOf(config, mempool.policy, this.#estimates)
    const view = { hash: best ?? tip.hash, indexed: tip.hash, height: tip.height, market, faults }
    const jobs = jobStore.submitted()
    const isLevel =
      view.hash === tip.hash && (await settle(this.#parts, this.#chain.tip, jobs).catch(note)) !== false
    this.#laggingSince = isLevel ? undefined : (this.#laggingSince ?? performance.now())
    if (this.#laggingSince !== undefined && performance.now() - this.#laggingSince < indexWaitMs)
      return undefined

    const coins = await this.#chain.coins().catch(note)
    const ahead = isLevel ? { coins, mined: new Set<Entry>() } : await this.#readAhead(view, jobs, coins)
    if (!ahead) return undefined
    if (ahead.coins) await pool.refresh(mempool, ahead.coins, market.urgent).catch(note)
    await expected.save().catch(note)
    if (!('height' in ahead)) return { ...view, mined: ahead.mined }
    faults.push(
      `the index is at block ${tip.height} and bitcoind at ${ahead.height}, so no job can be settled`,
    )
    return { ...view, height: ahead.height, mined: ahead.mined }
  }

  /** Asks the UTXO set what the index would say. A deadline does not wait for it. */
  async #readAhead(
    view: { hash: Hex; height: Height },
    jobs: Entry[],
    coins: Coin[] | undefined,
  ): Promise<{ height: Height; coins?: Coin[]; mined: Set<Entry> } | undefined> {
    const { rpc } = this.#parts
    const { height } = await rpc.call<{ height: Height }>('getblockheader', [view.hash])
    // It would know neither the coins nor the inputs.
    if (height < view.height)
      throw new BitcoindUnavailableError(`is at block ${height}, below the index at ${view.height}`)
    const sent = jobs.filter(({ txids, accepted }) => txids.length > 0 || accepted)
    const utxos = await askUtxosAt(rpc, view.hash, [
      ...sent.map(({ contested }) => contested),
      ...(coins ?? []),
    ])
    if (!utxos) return undefined
    const mined = new Set(sent.filter((_, at) => !utxos[at]))
    return { height, coins: coins?.filter((_, at) => utxos[sent.length + at]), mined }
  }
}
