import { readBytes } from '../../config/files.ts'
import { signedTransactionIn } from '../../protocol/bitcoin/psbt.ts'
import type { Transaction } from '../../protocol/bitcoin/transaction.ts'
import { toHex } from '../../protocol/bytes.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import { decodeText } from '../../protocol/text.ts'

/** A binary PSBT's magic, or a binary segwit transaction's version, marker and flag. */
const binaryStart = /^(70736274ff|0[123]0000000001)/

/** The transaction in `bitcoin-cli`'s reply, or in quotes; any other text is given back. */
function unwrap(text: string): string {
  const field = (name: string): string | undefined =>
    new RegExp(`"${name}"\\s*:\\s*"([^"]*)"`).exec(text)?.[1]
  return field('hex') ?? field('psbt') ?? text.trim().replace(/^["'“‘]|["'”’]$/g, '')
}

/** Reads a signed transaction or PSBT as wallets save one: binary, hex, base64, or `bitcoin-cli`'s JSON. */
export async function readFunding(path: string): Promise<Transaction> {
  const bytes = await readBytes(path)
  const text = binaryStart.test(toHex(bytes.subarray(0, 6))) ? toHex(bytes) : unwrap(decodeText(bytes, path))
  if (text === '') throw new InvalidInputError(`${path} is empty`)
  try {
    return signedTransactionIn(text)
  } catch (cause) {
    if (!(cause instanceof Refusal)) throw cause
    throw new InvalidInputError(`${path} holds no signed transaction: ${messageOf(cause)}`, { cause })
  }
}
