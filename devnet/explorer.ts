import type { MoveName } from '../daemon/bitcoin/interface.ts'
import type { Covenant } from '../protocol/covenant/covenant.ts'
import type { Label } from '../protocol/covenant/vault.ts'
import type { Height, Hex, Outpoint, Output, Sats, Script, Txid } from '../protocol/units.ts'
import type { Bitcoind } from './bitcoind.ts'

/** A transaction in the best chain. */
export interface Mined {
  txid: Txid
  height: Height
  hex: Hex
  fee: Sats
  inputs: (Outpoint & { witness: Hex[] })[]
  outputs: Output[]
}

/** A transaction in a deposit's life. */
export type Step = Mined & { name: MoveName }

interface Block {
  hash: Hex
  previousblockhash: Hex
  tx: {
    txid: Txid
    hex: Hex
    fee: number
    vin: (Outpoint & { txinwitness?: Hex[] })[]
    vout: { value: number; scriptPubKey: { hex: Script } }[]
  }[]
}

const keyOf = ({ txid, vout }: Outpoint): string => `${txid}:${vout}`
const satsOf = (bitcoins: number): Sats => Math.round(bitcoins * 1e8)
const destinations: Partial<Record<MoveName, Label>> = { unbond: 'UTA', challenge: 'UCA', rebalance: 'RCA' }

function nameOf(covenant: Covenant, from: Label, spend: Mined): MoveName {
  const coin = covenant.coinAt(from)
  const leaf = spend.inputs.find((input) => keyOf(input) === keyOf(coin))?.witness.at(-2)
  if (from !== 'VA' && leaf === covenant.timeout(from).leaf.script)
    return from === 'UTA' ? 'finalize' : 'claim'
  if (from === 'UCA') return 'resolveChallenge'
  if (from === 'RCA') return 'resolveRebalance'
  for (const name of ['unbond', 'challenge', 'rebalance'] as const)
    if (covenant.spend(name).txid === spend.txid) return name
  if (spend.txid === covenant.cooperative().txid) return 'cooperative'
  return spend.outputs[0]?.script === covenant.vault.tree('VA').script ? 'split' : 'other'
}

/** The best chain above a height, as bitcoind itself decodes it. It judges the daemons, so it shares no code with their index. */
export class Explorer {
  readonly #bitcoind: Pick<Bitcoind, 'call'>
  readonly #base: Height
  readonly #blocks: { hash: Hex; transactions: Mined[] }[] = []
  readonly #transactions = new Map<Txid, Mined>()
  readonly #spenders = new Map<string, Mined>()
  #turn: Promise<unknown> = Promise.resolve()

  constructor(bitcoind: Pick<Bitcoind, 'call'>, base: Height) {
    this.#bitcoind = bitcoind
    this.#base = base
  }

  /** Catches up with bitcoind. The other methods answer as of the last call. */
  async sync(): Promise<this> {
    const done = this.#turn.then(() => this.#catchUp())
    this.#turn = done.catch(() => {})
    await done
    return this
  }

  /** Every transaction, in the chain's order. */
  all(): Mined[] {
    return this.#blocks.flatMap(({ transactions }) => transactions)
  }

  spender(outpoint: Outpoint): Mined | undefined {
    return this.#spenders.get(keyOf(outpoint))
  }

  /** What a script holds in confirmed, unspent coins. */
  balance(script: Script): Sats {
    let sum = 0
    for (const { txid, outputs } of this.all())
      for (const [vout, output] of outputs.entries())
        if (output.script === script && !this.spender({ txid, vout })) sum += output.amount
    return sum
  }

  /** A deposit's confirmed transactions, from its funding on. */
  history(covenant: Covenant): Step[] {
    const funding = this.#transactions.get(covenant.coin.txid)
    const steps: Step[] = funding ? [{ ...funding, name: 'funding' }] : []
    for (let at: Label | undefined = 'VA'; at; ) {
      const spend = this.spender(covenant.coinAt(at))
      if (!spend) break
      const name = nameOf(covenant, at, spend)
      steps.push({ ...spend, name })
      at = destinations[name]
    }
    return steps
  }

  async #catchUp(): Promise<void> {
    const fresh: Block[] = []
    let { blocks: height, bestblockhash: hash } = await this.#bitcoind.call('getblockchaininfo')
    for (; height > this.#base && this.#blocks[height - this.#base - 1]?.hash !== hash; height--) {
      const block = await this.#bitcoind.call<Block>('getblock', hash, 2)
      fresh.unshift(block)
      hash = block.previousblockhash
    }
    for (const undone of this.#blocks
      .splice(Math.max(0, height - this.#base))
      .flatMap((block) => block.transactions)) {
      this.#transactions.delete(undone.txid)
      for (const input of undone.inputs) this.#spenders.delete(keyOf(input))
    }
    for (const block of fresh) this.#connect(block, ++height)
  }

  #connect({ hash, tx }: Block, height: Height): void {
    // The coinbase spends nothing.
    const transactions = tx.slice(1).map(({ txid, hex, fee, vin, vout }) => ({
      txid,
      height,
      hex,
      fee: satsOf(fee),
      inputs: vin.map((input) => ({ txid: input.txid, vout: input.vout, witness: input.txinwitness ?? [] })),
      outputs: vout.map(({ value, scriptPubKey }) => ({ script: scriptPubKey.hex, amount: satsOf(value) })),
    }))
    this.#blocks.push({ hash, transactions })
    for (const mined of transactions) {
      this.#transactions.set(mined.txid, mined)
      for (const input of mined.inputs) this.#spenders.set(keyOf(input), mined)
    }
  }
}
