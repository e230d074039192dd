import { encodeTransaction, sighashOf, sighashTypes } from '../../protocol/bitcoin/transaction.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Signer } from '../keys/interface.ts'
import type { Draft } from './templates.ts'

/** Signs our inputs, each over the whole transaction, so that nobody can move a fee coin to another. */
export async function signDraft(signer: Signer, { tx, own, foreign }: Draft): Promise<Hex> {
  const spent = [...foreign, ...own]
  const inputs = tx.inputs.map(async (input, index) => {
    const ours = own[index - foreign.length]
    if (!ours) return input
    const { key, leaf } = ours
    const digest = sighashOf(tx, { index, spent, type: sighashTypes.default, leafScript: leaf?.script })
    const signature = await (leaf ? signer.signScriptPath(key, digest) : signer.signKeyPath(key, digest))
    return { ...input, witness: input.witness?.with(0, signature) }
  })
  return encodeTransaction({ ...tx, inputs: await Promise.all(inputs) })
}
