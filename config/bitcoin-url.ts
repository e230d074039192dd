import { stripSpace } from '../protocol/text.ts'

const percentEncoded = (text: string): string =>
  Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&')

/** Encodes what a URL cannot hold in a user or password. What is encoded already stays. */
function encodeCredentials(text: string): string {
  return text
    .replace(/[\r\n\u200B-\u200F\u2060]/g, '')
    .trimStart()
    .replace(/%(?![0-9a-f]{2})|[^\w%:.~-]/giu, percentEncoded)
}

/**
 * bitcoind's address as a standard URL, from one whose password is written as it is in bitcoin.conf: with
 * spaces, `/`, `#`, `?` or `@`. Undefined if it is no URL, or if it could name either of two hosts, since
 * a wrong guess would send the password to a stranger and put a part of it in the log.
 */
export function readRpcUrl(text: string, hasCookie: boolean): string | undefined {
  const [, scheme, rest] = /^[\s\u200B-\u200F\u2060]*(https?:\/\/)(.*)$/is.exec(text) ?? []
  if (!scheme || !rest) return undefined
  const standard = stripSpace(text)
  const isStandard = URL.canParse(standard)
  // A wallet's name may hold an @ of its own.
  const at = rest.replace(/\/wallet\/[^/:]*$/, '').lastIndexOf('@')
  if (at < 0) return isStandard ? standard : undefined
  const credentials = rest.slice(0, at)
  const address = stripSpace(rest.slice(at + 1))
  if (isStandard && /[/?#\\]/.test(credentials)) {
    const authority = credentials.split(/[/?#\\]/, 1)[0] as string
    if (!authority.includes('@') && (hasCookie || !authority.includes(':'))) return standard
    if (!/^[^/?#]+:\d+([/?]|$)/.test(address)) return undefined
  }
  const url = `${scheme}${encodeCredentials(credentials)}@${address}`
  return URL.canParse(url) ? url : undefined
}
