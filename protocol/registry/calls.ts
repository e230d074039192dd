/** Calls of the registry, and the meaning of its answers. */
import type { ContractFunctionArgs, ContractFunctionName, EncodeFunctionDataParameters } from 'viem'
import { decodeErrorResult, decodeFunctionResult, encodeFunctionData } from 'viem/utils'
import { toEthHex } from '../bytes.ts'
import { readInstance } from '../covenant/instance.ts'
import { InvalidInputError } from '../errors.ts'
import type { Address, Coin, DepositId, EthHex, Sats, Script, Signature, XOnlyKey } from '../units.ts'
import { registryAbi, tokenAbi } from './abi.ts'
import { type Change, fieldsOf } from './change.ts'
import { depositHash, type Registration, type Remainder } from './consent.ts'
import {
  type Call,
  type HeldSignatures,
  type Limits,
  type OracleRecord,
  type PublicSignatures,
  type ReservesRecord,
  type Status,
  statuses,
  type VersionRecord,
} from './records.ts'

/** The most deposits that one `register` call carries. A hundred would pass Ethereum's cap of 2^24 gas. */
export const depositsPerCall = 50
/** The most active deposits of one account. */
export const maxActiveDeposits = 256

const maxWord = 2n ** 256n - 1n

type Abi = typeof registryAbi

function call<Name extends ContractFunctionName<Abi>>(
  to: Address,
  functionName: Name,
  args: ContractFunctionArgs<Abi, 'nonpayable' | 'view', Name>,
): Call {
  const data = encodeFunctionData({ abi: registryAbi, functionName, args } as EncodeFunctionDataParameters)
  // viem copies bytes as they come, such as an address in the place of a script.
  if (!/^0x[0-9a-f]*$/i.test(data))
    throw new InvalidInputError(
      `an argument of ${functionName} is not hex without 0x, as scripts and ids must be`,
    )
  return { to, data }
}

function halves(signature: Signature): [EthHex, EthHex] {
  if (signature.length !== 128) throw new InvalidInputError('a signature must be 64 bytes')
  return [toEthHex(signature.slice(0, 64)), toEthHex(signature.slice(64))]
}

const depositArgument = (deposit: Coin & PublicSignatures) => ({
  txid: toEthHex(deposit.txid),
  vout: deposit.vout,
  amount: BigInt(deposit.amount),
  unbond: halves(deposit.unbond),
  resolveChallenge: halves(deposit.resolveChallenge),
  resolveRebalance: halves(deposit.resolveRebalance),
})

const heldArgument = (held: HeldSignatures) => ({
  challenge: halves(held.challenge),
  rebalance: halves(held.rebalance),
})

/**
 * Registers a ceremony: call `i` carries the deposits from `i * depositsPerCall`, in the consent's order.
 * The calls share the one consent and may be mined in any order.
 */
export function registerCalls(
  ceremony: Omit<Registration, 'deposits'> & { deposits: (Coin & PublicSignatures)[]; consent: EthHex },
): Call[] {
  const { tweakData, birthHeight, deadline, deposits } = ceremony
  const covered = deposits.map(depositHash)
  return Array.from({ length: Math.ceil(deposits.length / depositsPerCall) }, (_, index) => {
    const first = index * depositsPerCall
    return call(readInstance(tweakData).registry, 'register', [
      toEthHex(tweakData),
      { birthHeight, deadline, signature: ceremony.consent },
      covered,
      BigInt(first),
      deposits.slice(first, first + depositsPerCall).map(depositArgument),
    ])
  })
}

/** Registers a split's remainder as Active. */
export function registerRemainderCall(
  remainder: Remainder & { deposit: { unbond: Signature }; consent: EthHex },
): Call {
  const { birthHeight, deadline, deposit } = remainder
  return call(readInstance(remainder.tweakData).registry, 'registerRemainder', [
    toEthHex(remainder.parent),
    { birthHeight, deadline, signature: remainder.consent },
    depositArgument(deposit),
    heldArgument(deposit),
  ])
}

/** Activates Pending deposits and mints. Like every batch, it is all or nothing. */
export function activateCall(registry: Address, deposits: ({ id: DepositId } & HeldSignatures)[]): Call {
  return call(registry, 'activate', [
    deposits.map((deposit) => ({ id: toEthHex(deposit.id), held: heldArgument(deposit) })),
  ])
}

/** Rejects Pending deposits, as their account or the operator. */
export function rejectCall(registry: Address, ids: DepositId[]): Call {
  return call(registry, 'reject', [ids.map(toEthHex)])
}

/** Burns the account's tokens and releases its Active deposits. */
export function withdrawCall(registry: Address, ids: DepositId[]): Call {
  return call(registry, 'withdraw', [ids.map(toEthHex)])
}

/** Gives up Active deposits whose coins the TO already holds. */
export function surrenderCall(registry: Address, ids: DepositId[]): Call {
  return call(registry, 'surrender', [ids.map(toEthHex)])
}

/** Sets the account's rebalance order. It must list each of its Active deposits once. */
export function reorderCall(registry: Address, ids: DepositId[]): Call {
  return call(registry, 'reorder', [ids.map(toEthHex)])
}

/** Marks the shortest prefix of an account's order that covers its imbalance. */
export function rebalanceCall(registry: Address, account: Address): Call {
  return call(registry, 'rebalance', [account])
}

/** Burns `amount` for bitcoin from the reserves, which pay it less the fee. `maxFee` needs revision 2. */
export function redeemCall(registry: Address, amount: Sats, script: Script, maxFee?: Sats): Call {
  const args = [BigInt(amount), toEthHex(script)] as const
  if (maxFee === undefined) return call(registry, 'redeem', args)
  return call(registry, 'redeemWithMaxFee', [...args, BigInt(maxFee)])
}

function outputKeyOf(script: Script): EthHex {
  if (!/^5120[0-9a-f]{64}$/.test(script)) throw new InvalidInputError('the reserves must be P2TR')
  return toEthHex(script.slice(4))
}

/** The operator's word that these reserves pay from the first redemption. It reverts once any record exists. */
export function declareReservesCall(registry: Address, script: Script): Call {
  return call(registry, 'declareReserves', [outputKeyOf(script)])
}

/** Asks what may be minted now. It needs revision 2. */
export function mintAllowanceCall(registry: Address): Call {
  return call(registry, 'mintAllowance', [])
}

/** The answer to {@link mintAllowanceCall}; infinite if there is no cap. */
export function decodeMintAllowance(data: EthHex): Sats {
  const allowance = decodeFunctionResult({ abi: registryAbi, functionName: 'mintAllowance', data })
  return allowance === maxWord ? Number.POSITIVE_INFINITY : Number(allowance)
}

/** Asks for a record's status. */
export function statusCall(registry: Address, id: DepositId): Call {
  return call(registry, 'statusOf', [toEthHex(id)])
}

/** The answer to {@link statusCall}; undefined if there is no record. */
export function decodeStatus(data: EthHex): Status | undefined {
  if (!/^0x0{62}[0-9a-f]{2}$/.test(data))
    throw new InvalidInputError('the answer is not a status: check that the address is a registry')
  return statuses[decodeFunctionResult({ abi: registryAbi, functionName: 'statusOf', data }) - 1]
}

/** Asks for the imbalance of each account. */
export function imbalancesCall(registry: Address, accounts: Address[]): Call {
  return call(registry, 'imbalances', [accounts])
}

/** The answer to {@link imbalancesCall}: 0 if balanced, undefined if an adapter failed or the call's gas ran low. */
export function decodeImbalances(data: EthHex): (Sats | undefined)[] {
  return decodeFunctionResult({ abi: registryAbi, functionName: 'imbalances', data }).map((delta) =>
    delta === maxWord ? undefined : Number(delta),
  )
}

/** The governor's calls. Only what goes through `queue` waits for T3. */
export const governanceCalls = {
  addAdapter: (registry: Address, adapter: Address): Call => call(registry, 'addAdapter', [adapter]),
  /** Accepting a listed key again replaces its attestation. */
  acceptOracle: (registry: Address, { key, attestation }: OracleRecord): Call =>
    call(registry, 'acceptOracle', [toEthHex(key), toEthHex(attestation)]),
  removeOracle: (registry: Address, key: XOnlyKey): Call => call(registry, 'removeOracle', [toEthHex(key)]),
  setVersion: (registry: Address, { pcr0, expiry }: VersionRecord): Call =>
    call(registry, 'setVersion', [toEthHex(pcr0), expiry]),
  setOperator: (registry: Address, operator: Address): Call => call(registry, 'setOperator', [operator]),
  nominateGovernor: (registry: Address, nominee: Address): Call =>
    call(registry, 'nominateGovernor', [nominee]),
  /** Sent by the nominee. */
  acceptGovernor: (registry: Address): Call => call(registry, 'acceptGovernor', []),
  queue: (registry: Address, change: Change): Call => call(registry, 'queue', [fieldsOf(change)]),
  execute: (registry: Address, id: number): Call => call(registry, 'execute', [id]),
  cancel: (registry: Address, id: number): Call => call(registry, 'cancel', [id]),
  /** For a key that was removed under revision 1, which kept no mark of it. */
  barOracle: (registry: Address, key: XOnlyKey): Call => call(registry, 'barOracle', [toEthHex(key)]),
  /** Only a record that starts at redemption 0 may have no opening coin. */
  setReserves: (registry: Address, { script, opening, first }: ReservesRecord): Call =>
    call(registry, 'setReserves', [
      {
        key: outputKeyOf(script),
        openingTxid: toEthHex(opening?.txid ?? '00'.repeat(32)),
        openingVout: opening?.vout ?? 0,
        first,
      },
    ]),
  setMintCap: (registry: Address, perDay: Sats): Call => call(registry, 'setMintCap', [BigInt(perDay)]),
  /** A higher fee is charged only after `T_op`. */
  setRedemptionTerms: (registry: Address, terms: Omit<Limits, 'mintPerDay'>): Call =>
    call(registry, 'setRedemptionTerms', [BigInt(terms.minRedemption), BigInt(terms.redemptionFee)]),
  /** One page of the ids of all records, in ascending order. The first page is `fresh`. */
  recountExits: (registry: Address, page: { fresh: boolean; ids: DepositId[] }): Call =>
    call(registry, 'recountExits', [page.fresh, page.ids.map(toEthHex)]),
}

/** Why a call reverted. */
export interface Revert {
  name: string
  args: string[]
  /** Such as `WrongStatus(0x12…, Withdrawn)`. */
  message: string
}

/** Names the error in a revert's data; undefined if it is none of the registry's, the token's or Solidity's. */
export function decodeRevert(data: EthHex): Revert | undefined {
  try {
    const { errorName: name, args: values } = decodeErrorResult({ abi: [...registryAbi, ...tokenAbi], data })
    // A reason string comes from whatever contract reverted, so it is kept to one short line.
    const args = (values ?? []).map((value) =>
      String(value)
        .replace(/\p{Cc}/gu, ' ')
        .slice(0, 200),
    )
    if (name === 'WrongStatus') args[1] = statuses[Number(args[1]) - 1] ?? 'no record'
    return { name, args, message: `${name}(${args.join(', ')})` }
  } catch {
    return undefined
  }
}
