/** What an account signs, by EIP-712, to let the TO register its deposits. */
import { hashStruct, hashTypedData } from 'viem/utils'
import { toEthHex } from '../bytes.ts'
import { readInstance } from '../covenant/instance.ts'
import type { Coin, DepositId, EthHex, Height, Hex, Signature, UnixTime } from '../units.ts'
import type { HeldSignatures } from './records.ts'

/** A deposit with the two signatures that the depositor gives first. */
export interface ConsentedDeposit extends Coin {
  resolveChallenge: Signature
  resolveRebalance: Signature
}

/** What both kinds of consent cover. The instance names the chain, the registry and the account. */
interface Terms {
  tweakData: Hex
  birthHeight: Height
  deadline: UnixTime
}

/** What the consent to a ceremony covers. */
export interface Registration extends Terms {
  deposits: ConsentedDeposit[]
}

/** What the consent to a remainder covers. `tweakData` is the parent's. */
export interface Remainder extends Terms {
  parent: DepositId
  deposit: ConsentedDeposit & HeldSignatures
}

/** Plain JSON, as `eth_signTypedData_v4` and viem's `signTypedData` take it. */
export interface TypedData {
  types: Record<string, { name: string; type: string }[]>
  primaryType: string
  domain: { name: string; version: string; chainId: number; verifyingContract: EthHex }
  message: Record<string, unknown>
}

const struct = (fields: Record<string, string>): { name: string; type: string }[] =>
  Object.entries(fields).map(([name, type]) => ({ name, type }))

const Deposit = struct({
  txid: 'bytes32',
  vout: 'uint32',
  amount: 'uint64',
  resolveChallenge: 'bytes',
  resolveRebalance: 'bytes',
})

function depositMessage(deposit: ConsentedDeposit): Record<string, unknown> {
  return {
    txid: toEthHex(deposit.txid),
    vout: deposit.vout,
    amount: deposit.amount,
    resolveChallenge: toEthHex(deposit.resolveChallenge),
    resolveRebalance: toEthHex(deposit.resolveRebalance),
  }
}

function typedData(
  primaryType: string,
  { tweakData, birthHeight, deadline }: Terms,
  fields: Record<string, string>,
  message: Record<string, unknown>,
): TypedData {
  const { chainId, registry, account } = readInstance(tweakData)
  return {
    types: {
      EIP712Domain: struct({
        name: 'string',
        version: 'string',
        chainId: 'uint256',
        verifyingContract: 'address',
      }),
      [primaryType]: struct({
        account: 'address',
        instance: 'bytes',
        ...fields,
        birthHeight: 'uint32',
        deadline: 'uint40',
      }),
      Deposit,
    },
    primaryType,
    domain: { name: 'Bitcoin Smart Accounts', version: '1', chainId, verifyingContract: registry },
    message: { account, instance: toEthHex(tweakData), ...message, birthHeight, deadline },
  }
}

/** The consent to a ceremony. */
export function registrationConsent(registration: Registration): TypedData {
  const deposits = registration.deposits.map(depositMessage)
  return typedData('Registration', registration, { deposits: 'Deposit[]' }, { deposits })
}

/** The consent to a remainder. */
export function remainderConsent(remainder: Remainder): TypedData {
  const { parent, deposit } = remainder
  return typedData(
    'Remainder',
    remainder,
    { parent: 'bytes32', deposit: 'Deposit', challenge: 'bytes', rebalance: 'bytes' },
    {
      parent: toEthHex(parent),
      deposit: depositMessage(deposit),
      challenge: toEthHex(deposit.challenge),
      rebalance: toEthHex(deposit.rebalance),
    },
  )
}

/** The digest that the account signs. */
export function consentHash(consent: TypedData): EthHex {
  return hashTypedData(consent)
}

/** A deposit's EIP-712 hash, which stands for it in a call that registers other deposits of the same consent. */
export function depositHash(deposit: ConsentedDeposit): EthHex {
  return hashStruct({ types: { Deposit }, primaryType: 'Deposit', data: depositMessage(deposit) })
}
