import { signSchnorr } from 'tiny-secp256k1'
import { encodeTransaction, sighashOf, txidOf } from '../../protocol/bitcoin/transaction.ts'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { openScript } from './bitcoin-moves.ts'
import { scriptOfKey } from './broadcaster.ts'
import { depositor, oracles, testVault } from './parties.ts'

/** With libsecp256k1, since a mass exit takes thousands. */
const quickSign = ({ secret }, { sighash }) => toHex(signSchnorr(fromHex(sighash), secret))

/** Confirmed deposits whose TO has `keys`, each with its transactions and jobs. */
export async function depositsOf(bitcoind, keys, { count = 1, amount = 1_000_000, ...instance }: any = {}) {
  const vault = testVault({ hopFee: 0, t2: 1, operatorKey: await keys.publicKey('operator'), ...instance })
  const funding = await bitcoind.fund(Array(count).fill({ script: vault.tree('VA').script, amount }))
  await bitcoind.mineOnly([funding.hex])
  return funding.coins.map((coin) => {
    const covenant = new Covenant(vault, coin)
    const cosigned = (spend) =>
      spend.complete({
        depositor: quickSign(depositor, spend),
        operator: quickSign({ secret: keys.operatorSecret }, spend),
      })
    const common = (kind, fields) => ({ kind, id: `${kind}/${covenant.id}`, atStake: amount, ...fields })
    return {
      covenant,
      signed: (name) => cosigned(covenant.spend(name)),
      /** The rebalance, or another spend with an anchor to the TO. */
      anchored: (fields = {}, spend = covenant.spend('rebalance')) =>
        common('anchored', {
          hex: cosigned(spend),
          fee: spend.fee,
          anchor: { vout: 1, key: 'operator' },
          ...fields,
        }),
      /** The resolution of the rebalance. */
      topUp(fields = {}) {
        const spend = covenant.spend('resolveRebalance')
        const oracle = { key: oracles[0].key, signature: quickSign(oracles[0], spend) }
        const hex = spend.complete({ depositor: quickSign(depositor, spend), oracle })
        return common('topUp', { hex, fee: spend.fee, ...fields })
      },
      /** The claim after the rebalance. */
      sweep: async (fields = {}) =>
        common('sweep', {
          ...covenant.timeout('RCA'),
          key: 'operator',
          to: await scriptOfKey(keys, 'reserves'),
          ...fields,
        }),
    }
  })
}

/** Like {@link depositsOf}, with each rebalance confirmed. */
export async function disputesOf(bitcoind, keys, options = {}) {
  const deposits = await depositsOf(bitcoind, keys, options)
  await bitcoind.mineOnly(deposits.map((deposit) => deposit.signed('rebalance')))
  return deposits
}

/** Confirmed coins that need no signature, each as an input with its amount. */
export async function openCoins(bitcoind, amounts) {
  const { script, witness } = openScript()
  const { hex, coins } = await bitcoind.fund(amounts.map((amount) => ({ script, amount })))
  await bitcoind.mineOnly([hex])
  return coins.map((coin) => ({ ...coin, script, sequence: 0xffff_fffd, witness }))
}

/** A version-3 transaction of inputs that carry their witnesses, which pays `fee` and splits the rest in `outputs`. */
export function spendOf(inputs, fee, outputs = 1) {
  const total = inputs.reduce((sum, { amount }) => sum + amount, 0) - fee
  const { script } = openScript()
  const each = Math.floor(total / outputs)
  const amounts = Array.from({ length: outputs }, (_, at) => (at ? each : total - each * (outputs - 1)))
  const tx = { version: 3, inputs, outputs: amounts.map((amount) => ({ script, amount })), lockTime: 0 }
  return { tx, txid: txidOf(tx), hex: encodeTransaction(tx) }
}

/** {@link spendOf} with a first input at `tr(key)`. */
export async function keySpendOf(keys, key, inputs, fee, outputs = 1) {
  const { tx, txid } = spendOf([{ sequence: 0xffff_fffd, ...inputs[0] }, ...inputs.slice(1)], fee, outputs)
  tx.inputs[0].witness = [await keys.signKeyPath(key, sighashOf(tx, { index: 0, spent: inputs, type: 0 }))]
  return { txid, hex: encodeTransaction(tx) }
}

/** A payment of confirmed reserves, and a way to make others from the same coins. */
export async function paymentsOf(bitcoind, keys) {
  const script = await scriptOfKey(keys, 'reserves')
  const { hex, coins } = await bitcoind.fund(Array(2).fill({ script, amount: 500_000 }))
  await bitcoind.mineOnly([hex])
  const payee = openScript().script
  return (amount, from = 0) => ({
    kind: 'payment',
    id: 'payout',
    inputs: [{ ...coins[from], key: 'reserves' }],
    outputs: [
      { script, amount: 500_000 - amount },
      { script: payee, amount },
    ],
    atStake: amount,
  })
}
