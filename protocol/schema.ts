/** Schemas for values from outside. Each takes a value as people paste it, and gives its one clean form. */
import { keccak_256 } from '@noble/hashes/sha3.js'
import { z } from 'zod'
import { toDotPath } from 'zod/v4/core'
import { toHex, utf8 } from './bytes.ts'
import { InvalidInputError } from './errors.ts'
import { cleanHex, maxSats, stripSpace } from './text.ts'
import { type Address, type EthHex, networks } from './units.ts'

/** Hex of exactly `length` bytes. */
export function bytes(length: number): z.ZodString {
  return z
    .string()
    .overwrite(cleanHex)
    .regex(new RegExp(`^[0-9a-f]{${length * 2}}$`), `must be ${length} bytes of hex`)
}

/** An http or https URL. */
export const httpUrl = z
  .string()
  .overwrite(stripSpace)
  .refine((text) => /^https?:\/\//i.test(text) && URL.canParse(text), 'must be an http:// or https:// URL')

/** Hex of up to `length` bytes. */
export function bytesUpTo(length: number): z.ZodString {
  return z
    .string()
    .overwrite(cleanHex)
    .max(length * 2, `must be at most ${length} bytes`)
    .regex(/^[0-9a-f]*$/, 'must be hex')
    .refine((hex) => hex.length % 2 === 0, 'must be whole bytes of hex')
}

/** Ethereum's hex of up to `length` bytes. */
export function ethBytesUpTo(length: number): z.ZodType<EthHex, string> {
  return z
    .string()
    .overwrite((text) => `0x${cleanHex(text)}`)
    .max(2 + length * 2, `must be at most ${length} bytes`)
    .regex(/^0x[0-9a-f]*$/, 'must be hex')
    .refine((hex) => hex.length % 2 === 0, 'must be whole bytes of hex') as z.ZodType<EthHex, string>
}

/** A whole number within bounds. */
export function integer(min: number, max: number): z.ZodInt {
  const error = `must be a whole number from ${min} to ${max}`
  return z.int({ error }).min(min, error).max(max, error)
}

/** EIP-55: mixed case is a checksum, and a failed one is a typing mistake. */
function passesChecksum(text: string): boolean {
  const digits = stripSpace(text).replace(/^0x/i, '')
  if (!/^[0-9a-f]{40}$/i.test(digits) || !/[a-f]/.test(digits) || !/[A-F]/.test(digits)) return true
  const mask = toHex(keccak_256(utf8(digits.toLowerCase())))
  return [...digits].every(
    (digit, i) => digit === (mask.charAt(i) >= '8' ? digit.toUpperCase() : digit.toLowerCase()),
  )
}

/** An Ethereum address. */
export const address = z
  .string()
  .refine(passesChecksum, 'has a wrong EIP-55 checksum, so it is probably mistyped')
  .overwrite((text) => `0x${cleanHex(text)}`)
  .regex(/^0x[0-9a-f]{40}$/, 'must be a 20-byte Ethereum address') as z.ZodType<Address, string>

/** An x-only key. A 33-byte compressed key loses its first byte. */
export const key = z
  .string()
  .overwrite((text) => cleanHex(text).replace(/^0[23](?=[0-9a-f]{64}$)/, ''))
  .regex(/^[0-9a-f]{64}$/, 'must be a 32-byte x-only key or a 33-byte compressed one')

/** A transaction id, a deposit id or another hash. */
export const hash = bytes(32)
/** A Schnorr signature without its sighash byte. */
export const signature = bytes(64)
/** A standard output script. */
export const script = bytesUpTo(34)
/** An amount in satoshis. */
export const sats = z.int({ error: 'must be a whole number of satoshis' }).min(0).max(maxSats)
/** A block height. */
export const height = integer(0, 0xffff_ffff)
/** Seconds since 1970. */
export const unixTime = integer(0, 0xff_ffff_ffff)
/** A Bitcoin network's name. */
export const network = z.preprocess(
  (name) => (typeof name === 'string' ? stripSpace(name).toLowerCase() : name),
  z.enum(networks),
)
/** An output and its value. */
export const coin = z.strictObject({ txid: hash, vout: integer(0, 0xffff_ffff), amount: sats })

/** The fields of an instance. `checkInstance` holds the rules between them. */
export const instance = z.strictObject({
  chainId: integer(1, Number.MAX_SAFE_INTEGER),
  registry: address,
  account: address,
  t1: integer(1, 0xffff),
  t2: integer(1, 0xffff),
  hopFee: integer(0, 0xffff_ffff),
  depositorKey: key,
  operatorKey: key,
  oracleKeys: z.array(key).min(1, 'must list 1 to 16 keys').max(16, 'must list 1 to 16 keys'),
  returnScript: script,
})

/** Parses a value, or refuses it with the path and the cause of its first fault. */
export function parse<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  what: string,
): z.output<Schema> {
  const result = schema.safeParse(value, {
    error: (issue) => (issue.input === undefined ? 'is missing' : undefined),
  })
  if (result.success) return result.data
  const [issue] = result.error.issues
  const path = issue?.path.length ? `${toDotPath(issue.path)}: ` : ''
  throw new InvalidInputError(`${what}: ${path}${issue?.message}`)
}
