import type { BitcoinConfig } from '../../config/bitcoin.ts'
import { BitcoindError, createBitcoindRpc, satsOf } from '../../daemon/bitcoin/rpc.ts'
import { decodeTransaction, encodeTransaction } from '../../protocol/bitcoin/transaction.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Hex, Outpoint, Output, Sats, SatsPerVbyte } from '../../protocol/units.ts'

/** An unsigned payment. */
export interface Draft {
  hex: Hex
  fee: Sats
  inputs: Outpoint[]
}

/** A wallet in the node's bitcoind, as a source of funding. It never broadcasts. */
export interface CoreWallet {
  newAddress(): Promise<string>
  /** Chooses confirmed segwit coins: with any other, the txid that the ceremony signs over could change. */
  draft(outputs: Output[], feeRate?: SatsPerVbyte): Promise<Draft>
  sign(draft: Draft): Promise<Hex>
  /** Keeps the wallet from spending these coins, across its restarts too. */
  lock(coins: Outpoint[]): Promise<void>
  /** Frees those of the coins that are locked. */
  unlock(coins: Outpoint[]): Promise<void>
  close(): void
}

const walletNotNamed = -19
const outpointOf = ({ txid, vout }: Outpoint): Outpoint => ({ txid, vout })

/** Opens the named wallet, or with no name the only one that is loaded. */
export function openCoreWallet(config: BitcoinConfig, name?: string): CoreWallet {
  const rpc = createBitcoindRpc(config, { wallet: name })

  const call = <Result>(method: string, ...params: unknown[]): Promise<Result> =>
    rpc.call<Result>(method, params).catch((cause) => {
      if (cause instanceof BitcoindError && cause.code === walletNotNamed)
        throw new Refusal('invalid', 'bitcoind has several wallets loaded: name one with --wallet', { cause })
      throw cause
    })

  return {
    newAddress: () => call('getnewaddress', 'bsad return'),
    async draft(outputs, feeRate) {
      const coins = await call<(Outpoint & { desc?: string })[]>('listunspent', 1)
      // Bitcoin Core has no option for segwit inputs only, so the others are hidden from it for a moment.
      const legacy = coins
        .filter(({ desc = '' }) => !/^(sh\()?(wpkh|wsh|tr|rawtr)\(/.test(desc))
        .map(outpointOf)
      if (legacy.length > 0) await call('lockunspent', false, legacy)
      try {
        const bare = encodeTransaction({ version: 2, inputs: [], outputs, lockTime: 0 })
        const options = { minconf: 1, replaceable: false, fee_rate: feeRate?.toFixed(3) }
        const { hex, fee } = await call<{ hex: Hex; fee: number }>('fundrawtransaction', bare, options, false)
        return { hex, fee: satsOf(fee), inputs: decodeTransaction(hex).inputs.map(outpointOf) }
      } catch (cause) {
        if (!(cause instanceof BitcoindError)) throw cause
        const hint = /insufficient|exceeds your balance/i.test(cause.message)
          ? 'only its confirmed, unlocked segwit coins can fund a deposit'
          : /fee estimation/i.test(cause.message) && 'give --fee-rate'
        throw hint ? new Refusal('conflict', `${cause.message}: ${hint}`, { cause }) : cause
      } finally {
        if (legacy.length > 0) await call('lockunspent', true, legacy)
      }
    },
    async sign(draft) {
      const { hex, complete } = await call<{ hex: Hex; complete: boolean }>(
        'signrawtransactionwithwallet',
        draft.hex,
      )
      if (!complete)
        throw new Refusal('conflict', 'the wallet cannot sign by itself: sign elsewhere, and use --funding')
      return hex
    },
    lock: (coins) => call('lockunspent', false, coins, true),
    async unlock(coins) {
      const locked = await call<Outpoint[]>('listlockunspent')
      const ours = locked.filter((coin) =>
        coins.some(({ txid, vout }) => txid === coin.txid && vout === coin.vout),
      )
      // With an empty list, bitcoind would free every coin.
      if (ours.length > 0) await call('lockunspent', true, ours)
    },
    close: () => rpc.close(),
  }
}
