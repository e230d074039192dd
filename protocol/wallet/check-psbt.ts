/** A wallet's check of a PSBT: it must be, field for field, one that the wallet could have built itself. */
import { dustLimit } from '../bitcoin/address.ts'
import { anchorIndex, decodePsbtMaps, feeChildPsbtOf, type PsbtMaps, psbtOf } from '../bitcoin/psbt.ts'
import { sighashTypes } from '../bitcoin/transaction.ts'
import { toHex } from '../bytes.ts'
import { type Covenant, type PresignedName, presignedNames } from '../covenant/covenant.ts'
import { finalizeFeeOf, finalizePsbtPaying } from '../covenant/finalize.ts'
import type { Spend } from '../covenant/spend.ts'
import { InvalidInputError } from '../errors.ts'
import {
  type DepositId,
  type Outpoint,
  type Output,
  type Sats,
  type SatsPerVbyte,
  type Script,
  sumOf,
} from '../units.ts'
import { differenceOf } from './difference.ts'
import { type Expected, holdingsOf, type Known } from './expected.ts'

/** What a PSBT turned out to be. */
export interface CheckedPsbt {
  name: PresignedName | 'cooperative' | 'split' | 'finalize' | 'feeChild'
  depositId: DepositId
  /** What to sign it with, as Bitcoin Core writes it. */
  sighashType: 'DEFAULT' | 'ALL|ANYONECANPAY'
  /** None for a fee child, to which the wallet adds its own. */
  outputs: Output[]
  /** What the outputs leave of the input. */
  fee: Sats
}

/** Several times the largest that a node makes, which is a resolution with 16 AOs, in hex. */
const maxLength = 32_768

/** One transaction that a deposit's coin could be asked for. */
interface Candidate {
  name: CheckedPsbt['name']
  covenant: Covenant
  spends: Outpoint
  /** Its first output, which tells it from the others that spend the same coin. */
  pays?: Script
  /** The PSBT as it should be, given what a node may choose. */
  build(given: PsbtMaps, maxFeeRate: SatsPerVbyte | undefined): string
}

/** The TO's signature may come with a spend that it signs first. */
function cosigned(name: string, spend: Spend, given: PsbtMaps): string {
  const { operatorKey } = spend.vault.instance
  const item = given.inputs[0]?.tapScriptSig?.find(([{ pubKey }]) => toHex(pubKey) === operatorKey)?.[1]
  if (!item || (name !== 'unbond' && name !== 'cooperative')) return psbtOf(spend)
  const signature = toHex(item.subarray(0, 64))
  if (!spend.isSignedBy(operatorKey, signature))
    throw new InvalidInputError(`the TO's signature in the ${name} is not valid`)
  return psbtOf(spend, { [operatorKey]: signature })
}

/** A finalize is the one transaction whose fee the node chooses. */
function finalize(covenant: Covenant, given: PsbtMaps, maxFeeRate: SatsPerVbyte | undefined): string {
  if (maxFeeRate === undefined || !Number.isFinite(maxFeeRate) || maxFeeRate <= 0)
    throw new InvalidInputError(
      'the PSBT is a finalize, whose fee needs a maxFeeRate above 0, as a finite number',
    )
  const paid = Number(given.global.unsignedTx?.outputs[0]?.amount)
  const [fee, most] = [covenant.coinAt('UTA').amount - paid, finalizeFeeOf(covenant, maxFeeRate)]
  if (fee < 0) throw new InvalidInputError('the finalize pays out more than its coin holds')
  if (fee > most)
    throw new InvalidInputError(
      `the finalize has a fee of ${fee} sats, above the ${most} of ${maxFeeRate} sat/vB`,
    )
  if (paid < dustLimit(covenant.instance.returnScript))
    throw new InvalidInputError('the finalize pays only dust')
  return finalizePsbtPaying(covenant, paid)
}

const derived = new WeakMap<Known, Candidate[]>()

function candidatesOf(known: Known): Candidate[] {
  const cached = derived.get(known)
  if (cached) return cached
  const { covenant, split } = known
  const cooperative = covenant.cooperative()
  const fixed = (name: Candidate['name'], spend: Spend): Candidate => ({
    name,
    covenant,
    spends: spend.coin,
    pays: spend.transaction.outputs[0]?.script,
    build: (given) => cosigned(name, spend, given),
  })
  const feeChild = (parent: Spend): Candidate => ({
    name: 'feeChild',
    covenant,
    spends: { txid: parent.txid, vout: anchorIndex },
    build: () => feeChildPsbtOf(parent),
  })
  const candidates: Candidate[] = [
    ...presignedNames.map((name) => fixed(name, covenant.spend(name))),
    fixed('cooperative', cooperative),
    ...(split ? [fixed('split', split)] : []),
    ...[covenant.spend('unbond'), cooperative].map(feeChild),
    {
      name: 'finalize',
      covenant,
      spends: covenant.coinAt('UTA'),
      pays: covenant.instance.returnScript,
      build: (given, maxFeeRate) => finalize(covenant, given, maxFeeRate),
    },
  ]
  derived.set(known, candidates)
  return candidates
}

function identify(expected: Expected, { global: { unsignedTx } }: PsbtMaps): Candidate {
  const [input] = unsignedTx?.inputs ?? []
  if (!input || unsignedTx?.inputs.length !== 1)
    throw new InvalidInputError(`the PSBT has ${unsignedTx?.inputs.length} inputs, not 1`)
  const txid = toHex(input.txid)
  const rivals = [...holdingsOf(expected).deposits.values()]
    .flatMap(candidatesOf)
    .filter(({ spends }) => spends.txid === txid && spends.vout === input.index)
  if (rivals.length === 0)
    throw new InvalidInputError(
      `the PSBT spends ${txid}:${input.index}, which comes from no expected deposit`,
    )
  const [first] = unsignedTx.outputs
  const script = first && toHex(first.script)
  const found = rivals.find(({ pays }) => pays === undefined || pays === script)
  if (found) return found
  const names = rivals.map(({ name }) => name).join(' or ')
  const paid = script === undefined ? 'nothing' : `the script ${script.slice(0, 140)}`
  throw new InvalidInputError(`the PSBT pays ${paid}, so it is not the expected ${names}`)
}

/**
 * Names the transaction that a node asks the wallet to sign, or refuses it with the cause. A finalize is refused
 * unless its fee is within `maxFeeRate`. Whether the time has come to sign it is for the wallet to judge.
 */
export function checkPsbt(
  expected: Expected,
  psbt: string,
  limits: { maxFeeRate?: SatsPerVbyte } = {},
): CheckedPsbt {
  if (typeof psbt !== 'string') throw new InvalidInputError('not a PSBT: it must be text, in base64 or hex')
  if (psbt.length > maxLength) throw new InvalidInputError(`the PSBT is longer than ${maxLength} characters`)
  const given = decodePsbtMaps(psbt)
  const { name, covenant, build } = identify(expected, given)
  const wanted = decodePsbtMaps(build(given, limits.maxFeeRate))
  const difference = differenceOf(given, wanted, '')
  if (difference) throw new InvalidInputError(`the PSBT is not the ${name} of ${covenant.id}: ${difference}`)
  const [input] = wanted.inputs
  const paid: { script: Uint8Array; amount: bigint }[] = wanted.global.unsignedTx?.outputs ?? []
  const outputs = paid.map(({ script, amount }) => ({
    script: toHex(script),
    amount: Number(amount),
  }))
  return {
    name,
    depositId: covenant.id,
    sighashType: input?.sighashType === sighashTypes.allAnyoneCanPay ? 'ALL|ANYONECANPAY' : 'DEFAULT',
    outputs,
    fee: Number(input?.witnessUtxo?.amount) - sumOf(outputs),
  }
}
