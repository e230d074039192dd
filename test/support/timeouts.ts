import { encodeTransaction, sighashOf, sighashTypes } from '../../protocol/bitcoin/transaction.ts'

/** A timeout spend, signed whatever the registry says: the depositor's from UTA, or the TO's from UCA or RCA. */
export async function timeoutSpend(node, covenant, from, script) {
  const { coin, leaf, sequence } = covenant.timeout(from)
  const input = { txid: coin.txid, vout: coin.vout, sequence }
  const tx = { version: 2, inputs: [input], outputs: [{ script, amount: coin.amount - 1000 }], lockTime: 0 }
  const digest = sighashOf(tx, {
    index: 0,
    spent: [coin],
    type: sighashTypes.default,
    leafScript: leaf.script,
  })
  const signature = await node.keys.signer.signScriptPath(from === 'UTA' ? 'depositor' : 'operator', digest)
  return encodeTransaction({
    ...tx,
    inputs: [{ ...input, witness: [signature, leaf.script, leaf.controlBlock] }],
  })
}
