import type { IncomingMessage } from 'node:http'
import { isIP, type Socket } from 'node:net'
import { isLoopback } from '../protocol/api/loopback.ts'
import type { Scope } from '../protocol/api/method.ts'
import { errorCodes, RpcError } from './errors.ts'
import { fixedLimits, type Limits } from './limits.ts'
import { partyOf, RateLimiter } from './rate.ts'
import { covers, type Grant, type Token, tokenChecker } from './tokens.ts'

/** Who may come in. */
export interface Access {
  tokens: Token[]
  /** Whether a caller with no token has the public scope. */
  allowPublic: boolean
  hosts: string[]
  origins: string[]
  proxies: string[]
}

/** A caller that the gate let in. */
export interface Visitor {
  address: string
  scope: Scope
  /** Undefined for a stranger. */
  grant: Grant | undefined
}

/** A request that is refused as a whole, with its HTTP status. */
export class HttpRefusal extends RpcError {
  readonly status: number

  constructor(status: number, code: number, message: string) {
    super(code, message)
    this.status = status
  }
}

const needsToken = 'needs a token, sent as "Authorization: Bearer TOKEN"'

/** Refuses a visitor whose scope is too low for `what`. */
export function requireScope(visitor: Visitor, needed: Scope, what: string): void {
  if (covers(visitor.scope, needed)) return
  if (!visitor.grant) throw new HttpRefusal(401, errorCodes.unauthenticated, `${what} ${needsToken}`)
  throw new HttpRefusal(
    403,
    errorCodes.forbidden,
    `${what} needs the ${needed} scope, and this token has ${visitor.scope}`,
  )
}

function plainAddress(address = ''): string {
  return address.trim().replace(/^::ffff:(?=\d+\.)/i, '')
}

/** A browser cannot set a WebSocket's headers, so there the token comes as a subprotocol. */
function presentedToken({ headers }: IncomingMessage): string | undefined {
  if (headers.authorization !== undefined) return /^bearer +(\S+)$/i.exec(headers.authorization)?.[1] ?? ''
  const encoded = /(?:^|,) *bearer\.([\w-]+)/.exec(headers['sec-websocket-protocol'] ?? '')?.[1]
  return encoded && Buffer.from(encoded, 'base64url').toString()
}

/** Decides, before any body is read, whether a connection or a request is served. */
export class Gate {
  readonly #access: Access
  readonly #limits: Limits
  readonly #check: (presented: string) => Grant | undefined
  readonly #strangers: RateLimiter
  readonly #holders: RateLimiter
  readonly #failures = new RateLimiter(fixedLimits.failedLogins)
  readonly #connections = new Map<string, number>()

  constructor(access: Access, limits: Limits) {
    const limiter = (perSecond: number): RateLimiter =>
      new RateLimiter({ perSecond, burst: Math.max(2 * perSecond, limits.batch) })
    this.#access = access
    this.#limits = limits
    this.#check = tokenChecker(access.tokens)
    this.#strangers = limiter(limits.publicCallsPerSecond)
    this.#holders = limiter(limits.tokenCallsPerSecond)
  }

  /** Counts a connection until it closes, or says no. Loopback has its own share, so that a crowd cannot shut the operator out. */
  accept(socket: Socket): boolean {
    const address = plainAddress(socket.remoteAddress)
    const most = this.#limits.connections
    const shares: [string, number][] = [[isLoopback(address) ? 'loopback' : 'elsewhere', most]]
    if (!isLoopback(address) && !this.#access.proxies.includes(address))
      shares.push([partyOf(address), most / 8])
    if (shares.some(([key, limit]) => (this.#connections.get(key) ?? 0) >= limit)) return false
    const count = (change: number): void => {
      for (const [key] of shares) {
        const open = (this.#connections.get(key) ?? 0) + change
        if (open > 0) this.#connections.set(key, open)
        else this.#connections.delete(key)
      }
    }
    count(1)
    socket.once('close', () => count(-1))
    return true
  }

  /** Refuses what a foreign web page could make a browser send: another Origin, or by DNS rebinding another Host. */
  checkSource({ headers: { host = '', origin } }: IncomingMessage): void {
    const name = host.toLowerCase().replace(/\.?(:\d+)?$/, '')
    if (name !== 'localhost' && !isIP(name.replace(/^\[(.*)\]$/, '$1')) && !this.#access.hosts.includes(name))
      throw new HttpRefusal(403, errorCodes.forbidden, 'this Host is not in rpc.allowed_hosts')
    if (
      origin !== undefined &&
      ![`http://${host}`, `https://${host}`, ...this.#access.origins].includes(origin)
    )
      throw new HttpRefusal(403, errorCodes.forbidden, 'this Origin is not in rpc.allowed_origins')
  }

  /** Finds who is calling, and charges one call. With `open`, a stranger passes even if the public scope is closed. */
  admit(request: IncomingMessage, { open = false } = {}): Visitor {
    const address = this.#addressOf(request)
    const presented = presentedToken(request)
    const grant = presented === undefined || open ? undefined : this.#logIn(presented, partyOf(address))
    const visitor = { address, grant, scope: grant?.scope ?? 'public' }
    this.charge(visitor, 1)
    if (!grant && !open && !this.#access.allowPublic)
      throw new HttpRefusal(401, errorCodes.unauthenticated, `this node ${needsToken}`)
    return visitor
  }

  /** Takes some calls from a visitor's rate, or refuses them all. */
  charge({ grant, address }: Visitor, calls: number): void {
    const limiter = grant ? this.#holders : this.#strangers
    if (limiter.spend(grant ? grant.token.name : partyOf(address), calls)) return
    throw new HttpRefusal(429, errorCodes.limit, `over the limit of ${limiter.perSecond} calls a second`)
  }

  #logIn(presented: string, party: string): Grant {
    const grant = this.#check(presented)
    // A right guess is refused like a wrong one, or the limit would not slow the guessing.
    if (!grant?.token.random && !this.#failures.allows(party))
      throw new HttpRefusal(429, errorCodes.limit, 'too many failed logins from this address')
    if (grant) return grant
    this.#failures.spend(party)
    throw new HttpRefusal(401, errorCodes.unauthenticated, 'the token is wrong or has expired')
  }

  #addressOf(request: IncomingMessage): string {
    const peer = plainAddress(request.socket.remoteAddress)
    if (!this.#access.proxies.includes(peer)) return peer
    // Only the last entry is the proxy's own word.
    const forwarded = plainAddress(String(request.headers['x-forwarded-for']).split(',').at(-1))
    return isIP(forwarded) ? forwarded : peer
  }
}
