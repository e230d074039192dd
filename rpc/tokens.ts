import { createHmac, timingSafeEqual } from 'node:crypto'
import { type Scope, scopes } from '../protocol/api/method.ts'
import { sha256 } from '../protocol/bytes.ts'
import type { UnixTime } from '../protocol/units.ts'

/** A bearer token and what it allows. */
export interface Token {
  name: string
  scope: Scope
  secret: string
  /** Made by the node from 256 random bits. It cannot be guessed, so failed logins never lock it out. */
  random?: boolean
}

/** What a presented token proves. */
export interface Grant {
  token: Token
  scope: Scope
  /** Only a session has one. */
  expiry?: UnixTime
}

/** Whether scope `held` includes scope `needed`. */
export function covers(held: Scope, needed: Scope): boolean {
  return scopes.indexOf(held) >= scopes.indexOf(needed)
}

/** A read-only token that lasts until `expiry`. Nothing is stored: it outlives a restart, and dies with its parent. */
export function sessionOf(parent: Token, expiry: UnixTime): string {
  return `session1.${expiry}.${createHmac('sha256', parent.secret).update(`session1.${expiry}`).digest('hex')}`
}

const digest = (text: string): Buffer => sha256(Buffer.from(text))

/** Makes the check of a presented token. Digests are compared, all of them and in constant time. */
export function tokenChecker(tokens: Token[]): (presented: string) => Grant | undefined {
  const known = tokens.map((token) => ({ token, hash: digest(token.secret) }))
  return (presented) => {
    const hash = digest(presented)
    const [match] = known.filter((entry) => timingSafeEqual(entry.hash, hash))
    if (match) return { token: match.token, scope: match.token.scope }
    const expiry = Number(/^session1\.(\d{1,12})\./.exec(presented)?.[1] ?? 0)
    if (expiry * 1000 <= Date.now()) return undefined
    const [parent] = tokens.filter((token) => timingSafeEqual(digest(sessionOf(token, expiry)), hash))
    return parent && covers(parent.scope, 'read') ? { token: parent, scope: 'read', expiry } : undefined
  }
}
