/** Whether this node's own bitcoind shows a redemption as paid. */
import type { PluginContext } from '../../../daemon/plugin.ts'
import { decodeTransaction, type Transaction } from '../../../protocol/bitcoin/transaction.ts'
import { markerStart, readMarker } from '../../../protocol/covenant/payout.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Redemption } from '../../../protocol/registry/records.ts'
import type { Address, Height, Outpoint, Output, Txid } from '../../../protocol/units.ts'

type Context = Pick<PluginContext, 'bitcoin' | 'settings'>

/** The confirmed output that paid a redemption. */
export interface Receipt extends Outpoint {
  height: Height
}

const pays = (output: Output | undefined, { script, amount }: Redemption): boolean =>
  output?.script === script && output.amount === amount

/**
 * The output of a payout that pays this redemption in full. The marker ties an output to one number, so the TO cannot
 * pass off another payment to the same address. Whose coins paid it is no concern of the holder's.
 */
function outputFor({ outputs }: Transaction, redemption: Redemption, registry: Address): number | undefined {
  const marker = readMarker(outputs, registry)
  if (!marker) return undefined
  const place = redemption.number - marker.first
  return place >= 0 && place < marker.count && pays(outputs[1 + place], redemption) ? 1 + place : undefined
}

/** The receipt in a confirmed transaction, if it has one. Refuses if that block does not hold the transaction. */
export async function receiptIn(
  { bitcoin, settings }: Context,
  { txid, height }: { txid: Txid; height: Height },
  redemption: Redemption,
): Promise<Receipt | undefined> {
  if (height > bitcoin.tip().height) throw new Refusal('unavailable', `this node has no block ${height} yet`)
  const { hex } = await bitcoin.transaction(txid, height)
  const vout = outputFor(decodeTransaction(hex), redemption, settings.registry)
  return vout === undefined ? undefined : { txid, vout, height }
}

/** Looks for the receipt in a range of blocks, without the TO. */
export async function searchReceipt(
  context: Context,
  range: { from: Height; to: Height },
  redemption: Redemption,
): Promise<Receipt | undefined> {
  const prefix = markerStart(context.settings.registry)
  for (const found of await context.bitcoin.search({ prefix, ...range })) {
    const receipt = await receiptIn(context, found, redemption)
    if (receipt) return receipt
  }
  return undefined
}

/** Whether an unconfirmed output would pay the redemption. */
export async function isInMempool(
  { bitcoin }: Context,
  outpoint: Outpoint,
  redemption: Redemption,
): Promise<boolean> {
  const output = await bitcoin.unspent(outpoint, { mempool: true })
  return output?.confirmations === 0 && pays(output, redemption)
}
