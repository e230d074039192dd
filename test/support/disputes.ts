/** Registered deposits of real keys, in any status, and the disputes that their TO can raise. */
import * as secp from 'tiny-secp256k1'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { covenantOf } from '../../protocol/covenant/covenant.ts'
import {
  activateCall,
  registerCalls,
  rejectCall,
  surrenderCall,
  withdrawCall,
} from '../../protocol/registry/calls.ts'
import { depositor, operator } from './parties.ts'
import { consented, fillerDeposit } from './registry.ts'

/** libsecp256k1 signs several times faster than the parties' own `sign`. */
export const signAs = (party, digest) => toHex(secp.signSchnorr(fromHex(digest), party.secret))

/** One of a covenant's transactions, signed by the depositor and a cosigner. */
export function cosigned(covenant, name, cosigner = operator) {
  const spend = covenant.spend(name)
  return spend.complete({
    depositor: signAs(depositor, spend.sighash),
    operator: signAs(cosigner, spend.sighash),
  })
}

export const rebalanceOf = (covenant) => ({
  kind: 'rebalance' as const,
  depositId: covenant.id,
  rebalance: cosigned(covenant, 'rebalance'),
})

export const challengeOf = (covenant) => ({
  kind: 'challenge' as const,
  depositId: covenant.id,
  unbond: cosigned(covenant, 'unbond'),
  challenge: cosigned(covenant, 'challenge'),
})

/** Registers deposits under these AO keys, brings them to a status, and gives their covenants. */
export async function depositsIn(
  world,
  status,
  oracleKeys,
  { count = 1, contracts = world.contracts, account = world.ethereum.accounts[2] } = {},
) {
  const deposits = Array.from({ length: count }, () => fillerDeposit(100_000))
  const ceremony = await consented(contracts, account, deposits, { oracleKeys })
  const { registry } = contracts
  const ids = deposits.map(({ id }) => id)
  for (const call of registerCalls(ceremony)) await contracts.send(world.operator.privateKey, call)
  if (status !== 'Pending' && status !== 'Rejected')
    await contracts.send(world.operator.privateKey, activateCall(registry, deposits as any))
  const last = { Rejected: rejectCall, Withdrawn: withdrawCall, SpentOnRebalance: surrenderCall }[status]
  if (last) await contracts.send(account.privateKey, last(registry, ids))
  return deposits.map((coin) => covenantOf({ ...coin, tweakData: ceremony.tweakData }))
}

/** Asks as an honest host does, waiting for finality where the enclave says to. */
export async function settle(world, enclave, disputes) {
  const { decisions } = await enclave.call('arbitrate', { disputes })
  const needed = Math.max(0, ...decisions.map(({ needsBlockTime = 0 }) => needsBlockTime))
  if (needed === 0) return decisions
  await world.syncTo(enclave, needed)
  return (await enclave.call('arbitrate', { disputes })).decisions
}
