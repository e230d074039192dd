import { toHex } from '../bytes.ts'

const isBranch = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !(value instanceof Uint8Array)

/** What came from outside is shown on one short line, in ASCII. */
function shown(value: unknown): string {
  if (isBranch(value)) return Array.isArray(value) ? 'a list' : 'an object'
  const plain = value instanceof Uint8Array ? toHex(value) : value
  const text = typeof plain === 'string' ? JSON.stringify(plain) : String(plain)
  return (text.length > 140 ? `${text.slice(0, 140)}...` : text).replace(/[^ -~]/g, '?')
}

/** The first place where plain data is not what it should be, in words; undefined if there is none. */
export function differenceOf(given: unknown, wanted: unknown, path: string): string | undefined {
  if (given === wanted) return undefined
  if (given === undefined) return `${path} is missing`
  if (wanted === undefined) return `${path} should not be there`
  if (given instanceof Uint8Array && wanted instanceof Uint8Array && toHex(given) === toHex(wanted))
    return undefined
  if (!isBranch(given) || !isBranch(wanted) || Array.isArray(given) !== Array.isArray(wanted))
    return `${path} is ${shown(given)}, not ${shown(wanted)}`
  const own = (object: Record<string, unknown>, key: string): unknown =>
    Object.hasOwn(object, key) ? object[key] : undefined
  for (const key of new Set([...Object.keys(wanted), ...Object.keys(given)])) {
    const step = /^[a-z]\w{0,40}$/i.test(key) ? `.${key}` : `[${/^\d{1,9}$/.test(key) ? key : shown(key)}]`
    const difference = differenceOf(own(given, key), own(wanted, key), (path + step).replace(/^\./, ''))
    if (difference) return difference
  }
  return undefined
}
