/** Misbehaviour, played with a party's devnet key and what the registry makes public. No plugin can be told to do it. */
import { getDeposit } from '../../daemon/api/methods.ts'
import type { Covenant } from '../../protocol/covenant/covenant.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Stage } from './stage.ts'

/** The TO's challenge or rebalance, signed whatever the registry says. */
export async function operatorMove(
  { devnet, depositor }: Stage,
  deposit: Covenant,
  name: 'challenge' | 'rebalance',
): Promise<Hex> {
  const { heldSignatures } = await depositor.call(getDeposit, { depositId: deposit.id })
  if (!heldSignatures) throw new Refusal('conflict', 'the deposit was never activated')
  const spend = deposit.spend(name)
  const operator = await devnet.to.keys.signer.signScriptPath('operator', spend.sighash)
  return spend.complete({ depositor: heldSignatures[name], operator })
}

/** The depositor's unbond, signed with no burn. */
export async function depositorUnbond({ depositor }: Stage, deposit: Covenant): Promise<Hex> {
  const { signatures } = await depositor.call(getDeposit, { depositId: deposit.id })
  const spend = deposit.spend('unbond')
  const signature = await depositor.keys.signer.signScriptPath('depositor', spend.sighash)
  return spend.complete({ depositor: signature, operator: signatures.unbond })
}
