/** What an enclave says in a document's `user_data`. Each kind has its own tag, so none can pass for another. */
import { AttestationError } from '../attestation/document.ts'
import { type Bytes, fromEthHex, fromHex, toEthHex, uintToHex } from '../bytes.ts'
import { statuses } from '../registry/records.ts'
import type { Address, Hex, Signature } from '../units.ts'
import type { AttestedFork } from './expiry.ts'
import { hashFields, joinFields, splitFields, textField } from './fields.ts'
import type { Dispute, Finalized, SealedIdentity } from './messages.ts'

/** One field. `decode` gives undefined for bytes that `encode` never makes. */
interface Codec<Value> {
  encode(value: Value): Hex
  decode(field: Hex): Value | undefined
}

const hash: Codec<Hex> = {
  encode: (hex) => hex,
  decode: (field) => (field.length === 64 ? field : undefined),
}
const uint: Codec<number> = {
  encode: (value) => uintToHex(value, 8),
  decode: (field) => (/^00[01].{13}$/.test(field) ? Number.parseInt(field, 16) : undefined),
}
const address: Codec<Address> = {
  encode: fromEthHex,
  decode: (field) => (field.length === 40 ? toEthHex(field) : undefined),
}
const finalized: Codec<Finalized> = {
  encode: ({ slot, blockNumber, blockTime, root }) =>
    [slot, blockNumber, blockTime].map(uint.encode).join('') + root,
  decode(field) {
    const [slot, blockNumber, blockTime] = [0, 16, 32].map((at) => uint.decode(field.slice(at, at + 16)))
    const value = { slot, root: hash.decode(field.slice(48)), blockNumber, blockTime }
    return Object.values(value).includes(undefined) ? undefined : (value as Finalized)
  },
}
/** 32 bytes for each: its epoch, its time, its version, and its name before a padding of zeros. */
const forks: Codec<AttestedFork[]> = {
  encode: (all) =>
    all
      .map(({ name, epoch, version, time }) =>
        `${uint.encode(epoch)}${uint.encode(Math.floor(time))}${version}${textField(name)}`.padEnd(64, '0'),
      )
      .join(''),
  decode(field) {
    if (field.length % 64 !== 0) return undefined
    const all = (field.match(/.{64}/g) ?? []).map((fork) => ({
      name: /^([a-z\d]+)\0*$/.exec(String.fromCharCode(...fromHex(fork.slice(40))))?.[1],
      epoch: uint.decode(fork.slice(0, 16)),
      version: fork.slice(32, 40),
      time: uint.decode(fork.slice(16, 32)),
    }))
    return all.flatMap(Object.values).includes(undefined) ? undefined : (all as AttestedFork[])
  },
}
const oneOf = <const Word extends string>(words: readonly Word[]): Codec<Word> => ({
  encode: textField,
  decode: (field) => words.find((word) => textField(word) === field),
})
const orNull = <Value>(codec: Codec<Value>): Codec<Value | null> => ({
  encode: (value) => (value === null ? '' : codec.encode(value)),
  decode: (field) => (field === '' ? null : codec.decode(field)),
})

const scope = { chainId: uint, registry: address, binding: hash }

/** The fields of each kind, in order. */
const layouts = {
  identity: { ...scope, key: hash, finalized, sealHash: hash },
  status: { ...scope, key: orNull(hash), finalized: orNull(finalized), expiry: orNull(uint) },
  'kms-key': { ...scope, arnHash: hash },
  schedule: { ...scope, forks },
  checkpoint: { ...scope, key: orNull(hash), finalized, periodSeconds: uint, stateHash: hash },
  decision: {
    ...scope,
    key: hash,
    finalized,
    depositId: hash,
    status: oneOf(statuses),
    outcome: oneOf(['signed', 'upheld']),
    decisionHash: hash,
  },
}

type Layouts = typeof layouts
/** What a statement is about. */
export type StatementKind = keyof Layouts
/** A statement's fields. */
export type Statement<Kind extends StatementKind> = {
  [Name in keyof Layouts[Kind]]: Layouts[Kind][Name] extends Codec<infer Value> ? Value : never
}

const codecsOf = (kind: StatementKind): [string, Codec<unknown>][] => Object.entries(layouts[kind])

/** A statement as `user_data`. */
export function encodeStatement<Kind extends StatementKind>(kind: Kind, statement: Statement<Kind>): Bytes {
  const values: Record<string, unknown> = statement
  return joinFields(
    kind,
    codecsOf(kind).map(([name, codec]) => codec.encode(values[name])),
  )
}

/** Reads `user_data` as one kind of statement, or refuses it. */
export function decodeStatement<Kind extends StatementKind>(
  kind: Kind,
  userData: Hex | null,
): Statement<Kind> {
  const fields = splitFields(kind, fromHex(userData ?? '')) ?? []
  const entries = codecsOf(kind).map(([name, codec], index) => [name, codec.decode(fields[index] ?? '')])
  if (fields.length !== entries.length || entries.some(([, value]) => value === undefined))
    throw new AttestationError(`does not hold an AO's ${kind}`)
  return Object.fromEntries(entries)
}

/** What an identity's attestation commits to. */
export function sealHashOf(sealed: Omit<SealedIdentity, 'version' | 'attestation'>): Hex {
  return hashFields('seal', [sealed.key, textField(sealed.keyArn), sealed.wrappedKey, sealed.ciphertext])
}

/** What the attestation of a KMS key commits to. */
export function arnHashOf(keyArn: string): Hex {
  return hashFields('arn', [textField(keyArn)])
}

/** The hash of a decision's Bitcoin inputs and its resolution, which is the AO's signature or nothing. */
export function decisionHashOf(dispute: Dispute, signature: Signature = ''): Hex {
  const inputs = dispute.kind === 'rebalance' ? [dispute.rebalance] : [dispute.unbond, dispute.challenge]
  return hashFields('dispute', [textField(dispute.kind), ...inputs, signature])
}
