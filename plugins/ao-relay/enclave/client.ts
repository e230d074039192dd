import { randomBytes } from 'node:crypto'
import type { PluginContext } from '../../../daemon/plugin.ts'
import {
  type Attested,
  type Origin,
  type Trust,
  verifySchedule,
  verifyWithOrigin,
} from '../../../protocol/enclave/attested.ts'
import { EnclaveRefusal } from '../../../protocol/enclave/call.ts'
import type { AttestedFork } from '../../../protocol/enclave/expiry.ts'
import type { EnclaveMethod, ParamsOf, ResultOf } from '../../../protocol/enclave/messages.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { ChainSource } from '../../../protocol/light-client/source.ts'
import type { Hex } from '../../../protocol/units.ts'
import type { RelayConfig } from '../config.ts'
import { Pool, type Session } from './pool.ts'

/** What the daemon gives the relay. */
export type Context = PluginContext<RelayConfig>

/** What an enclave has just attested about itself. One of the first release attests no `forks`. */
export type Status = Attested<'status'> & Origin & { forks?: AttestedFork[] }

/** An enclave, and the way to ask it with one of the node's Ethereum sources. */
export interface Peer {
  status: Status
  ask<Method extends EnclaveMethod>(method: Method, params: ParamsOf<Method>): Promise<ResultOf<Method>>
}

/** What the enclave's attestations are held against. The operator approves each image, so any release certificate passes. */
export function trustOf({ settings }: Context): Trust {
  return { root: settings.nitroRoot, chainId: settings.chainId, registry: settings.registry, pcr8: null }
}

/** The relay's way to its enclave. */
export class EnclaveClient {
  readonly #context: Context
  readonly #pool: Pool

  constructor(context: Context) {
    this.#context = context
    this.#pool = new Pool(context.config, context.signal)
  }

  /** The status of a genuine enclave that serves our registry, attested over a new nonce. */
  status(): Promise<Status> {
    return this.#pool.session((session) => this.#attest(session))
  }

  /** The enclave's status for a stranger, who verifies it. */
  statusFor(address: string, nonce: Hex): Promise<ResultOf<'status'> & { schedule?: Hex }> {
    return this.#pool.session(
      async ({ request, schedule }) => ({ ...(await request('status', { nonce })), schedule }),
      address,
    )
  }

  /** Makes a request that reads Ethereum, with each source in turn until its result is `enough`. */
  ask<Method extends EnclaveMethod>(
    method: Method,
    params: ParamsOf<Method>,
    enough?: (result: ResultOf<Method>) => boolean,
  ): Promise<ResultOf<Method>> {
    return this.#withSources(
      (source) => this.#pool.session(({ request }) => request(method, params, source)),
      enough,
    )
  }

  /** For requests that depend on who hears them: each try starts with a fresh attestation, in the same session. */
  withAttested<Value>(use: (peer: Peer) => Promise<Value>): Promise<Value> {
    return this.#withSources((source) =>
      this.#pool.session(async (session) =>
        use({
          status: await this.#attest(session),
          ask: (method, params) => session.request(method, params, source),
        }),
      ),
    )
  }

  async #attest({ request, schedule }: Session): Promise<Status> {
    const nonce = randomBytes(32).toString('hex')
    const trust = trustOf(this.#context)
    const { attestation } = await request('status', { nonce })
    const { said, ...origin } = verifyWithOrigin('status', attestation, trust)
    if (said.nonce !== nonce) throw new Refusal('invalid', "the enclave's status is over another nonce")
    return { ...said, ...origin, forks: verifySchedule(schedule, said, trust) }
  }

  /**
   * Only the enclave can tell a bad source, so each is tried in turn while the enclave refuses after using it,
   * or its result is not `enough`. Failing that, the last result is given.
   */
  async #withSources<Value>(
    call: (source: ChainSource) => Promise<Value>,
    enough: (result: Value) => boolean = () => true,
  ): Promise<Value> {
    let result: Value | undefined
    let refusal: unknown
    for (const source of this.#context.ethereum.sources()) {
      let used = false
      try {
        result = await call({
          ask(request) {
            used = true
            return source.ask(request)
          },
        })
        if (enough(result)) break
      } catch (error) {
        if (!(error instanceof EnclaveRefusal && used)) throw error
        refusal ??= error
      }
    }
    if (result) return result
    throw refusal ?? new Refusal('unavailable', 'there is no Ethereum endpoint')
  }
}
