/** Lists of byte strings, each after its length, so that no two lists have one encoding. */
import { type Bytes, fromHex, sha256, toHex, uintToHex, utf8 } from '../bytes.ts'
import type { Hex } from '../units.ts'

/** Text as the hex of its UTF-8. */
export function textField(text: string): Hex {
  return toHex(utf8(text))
}

/** The domain tag `bsad/ao/<kind>/1`, then the fields. Each is preceded by its length, in four bytes. */
export function joinFields(kind: string, fields: Hex[]): Bytes {
  const all = [textField(`bsad/ao/${kind}/1`), ...fields]
  return fromHex(all.map((field) => uintToHex(field.length / 2, 4) + field).join(''))
}

/** The SHA-256 of {@link joinFields}. */
export function hashFields(kind: string, fields: Hex[]): Hex {
  return toHex(sha256(joinFields(kind, fields)))
}

/** The inverse of {@link joinFields}; undefined if the bytes are anything else, or of another kind. */
export function splitFields(kind: string, bytes: Uint8Array): Hex[] | undefined {
  const [hex, tag] = [toHex(bytes), toHex(joinFields(kind, []))]
  if (!hex.startsWith(tag)) return undefined
  const fields: Hex[] = []
  for (let at = tag.length; at < hex.length; ) {
    const end = at + 8 + 2 * Number.parseInt(hex.slice(at, at + 8), 16)
    if (end > hex.length) return undefined
    fields.push(hex.slice(at + 8, end))
    at = end
  }
  return fields
}
