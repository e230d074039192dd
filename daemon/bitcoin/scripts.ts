import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Height, Script } from '../../protocol/units.ts'
import type { ChainIndex } from './chain-index.ts'
import { addCoin, removeCoin, spendableAt, storedCoins } from './coins.ts'
import type { ConfirmedCoin } from './interface.ts'
import { want } from './kept.ts'
import { askUtxosAt } from './lookups.ts'
import type { BitcoindRpc } from './rpc.ts'
import { outpointKey } from './tables.ts'
import { scanUtxoSet, type UtxoScan } from './utxo-scan.ts'
import { Waiters } from './waiters.ts'

/** A scan of the UTXO set that is yet to be taken into the index. */
interface Scan extends UtxoScan {
  scripts: Script[]
  /** The index's height when it began. Every later block is searched for these scripts as it comes. */
  from: Height
  jumps: number | undefined
}

/** The watched scripts. Blocks keep their coins up to date; this finds the coins that they had before. */
export class Scripts {
  /** By script: woken when its coins are known. */
  readonly waiters = new Waiters()
  readonly #index: ChainIndex
  readonly #rpc: BitcoindRpc
  readonly #hurry: () => void
  #scan: Scan | undefined
  #unscanned = 0

  /** `hurry` makes a loop call {@link scan} soon. */
  constructor(parts: { index: ChainIndex; rpc: BitcoindRpc; hurry(): void }) {
    this.#index = parts.index
    this.#rpc = parts.rpc
    this.#hurry = parts.hurry
  }

  /** What is still to be done, if anything is. */
  get pending(): string | undefined {
    if (this.#unscanned === 0) return undefined
    return `still scanning bitcoind's UTXO set for the coins of ${this.#unscanned} script(s)`
  }

  async watch(script: Script): Promise<void> {
    if (!/^([0-9a-f]{2})+$/.test(script))
      throw new InvalidInputError('a script to watch must be lower-case hex')
    await this.#index.change(async (draft) => {
      if (await draft.get(draft.tables.scripts, script)) return
      draft.set(draft.tables.scripts, script, { scanned: false })
      draft.watched.addScript(script)
    })
    await this.coins(script)
  }

  /** Waits for a scan if one is due, since a partial list could make a payer think that it has not paid. */
  async coins(script: Script): Promise<ConfirmedCoin[]> {
    for (;;) {
      // As a change, so that the coins and the tip are of one block.
      const known = await this.#index.change(async ({ tables, state }) => {
        const row = await tables.scripts.get(script)
        if (!row) throw new Refusal('not-found', `the script ${script} is not watched`)
        if (!row.scanned) return { scanned: this.waiters.wait(script) }
        return (await storedCoins(tables, script))
          .filter((coin) => spendableAt(coin) <= state.height)
          .sort((one, other) => one.height - other.height)
          .map(({ txid, vout, amount, height }) => ({ txid, vout, amount, height }))
      })
      if (Array.isArray(known)) return known
      this.#hurry()
      await known.scanned
    }
  }

  /** Scans for every script that needs it. False if bitcoind has left the index's tip, which must follow first. */
  async scan(signal: AbortSignal): Promise<boolean> {
    while (!signal.aborted) {
      this.#scan ??= await this.#scanUtxoSet(signal)
      if (!this.#scan) break
      if (!(await this.#adopt(this.#scan))) return false
      for (const script of this.#scan.scripts) this.waiters.wake(script)
      this.#scan = undefined
    }
    return true
  }

  async #scanUtxoSet(signal: AbortSignal): Promise<Scan | undefined> {
    const scripts: Script[] = []
    for await (const [script, { scanned }] of this.#index.tables.scripts.entries())
      if (!scanned) scripts.push(script)
    this.#unscanned = scripts.length
    if (scripts.length === 0) return undefined
    const { height: from, jumps } = this.#index.state
    return { ...(await scanUtxoSet(this.#rpc, scripts, signal)), scripts, from, jumps }
  }

  /**
   * Blocks may have come during the scan. The index saw the coins that they made, but not their spends of
   * older ones, so each coin is asked for again at the index's own tip.
   */
  async #adopt(scan: Scan): Promise<boolean> {
    const index = this.#index
    const tip = index.state
    const stored = (await Promise.all(scan.scripts.map((script) => storedCoins(index.tables, script)))).flat()
    const outpoints = [...new Map([...scan.unspents, ...stored].map((at) => [outpointKey(at), at])).values()]
    const utxos = await askUtxosAt(this.#rpc, tip.hash, outpoints)
    if (!utxos || (await this.#rpc.call('getbestblockhash')) !== tip.hash) return false
    return index.change(async (draft) => {
      if (draft.state.hash !== tip.hash) return false
      // A scan counts only if it is of the index's own chain, and the index has searched every block since.
      const hasGap = scan.height < scan.from || scan.jumps !== draft.state.jumps
      if (hasGap || (await index.hashAt(scan.height)) !== scan.bestblock) {
        this.#scan = undefined
        return false
      }
      for (const coin of stored) removeCoin(draft, coin)
      for (const [at, { txid, vout }] of outpoints.entries()) {
        if (!utxos[at]) continue
        const { confirmations, ...output } = utxos[at]
        const height = tip.height - confirmations + 1
        await addCoin(draft, { ...output, txid, vout, height })
        await want(draft, txid, height, 'received')
      }
      for (const script of scan.scripts) {
        draft.set(draft.tables.scripts, script, { scanned: true })
        await draft.onUndo(tip.height, { scan: script })
        draft.publishScript(script)
      }
      return true
    })
  }
}
