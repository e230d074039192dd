/** The typed client for wallets, exported as `bsad/client`. */
import type { z } from 'zod'
import { type CursorEvent, event } from '../daemon/api/shapes.ts'
import type { MethodSpec } from '../protocol/api/method.ts'
import { InvalidInputError } from '../protocol/errors.ts'
import * as transport from '../rpc/client.ts'
import type { ClientOptions } from '../rpc/endpoint.ts'
import { type SubscribeOptions, type Subscription, subscribe } from '../rpc/subscription.ts'
import { catalog, type KnownMethod } from './catalog.ts'

export { Refusal } from '../protocol/errors.ts'
export { errorCodes, RpcError } from '../rpc/errors.ts'
export type { ClientOptions, SubscribeOptions, Subscription }

/** The name of a method of the daemon or of a built-in plugin. */
export type MethodName = KnownMethod['name']
/** What a method takes. */
export type Params<Name extends MethodName> = z.input<Extract<KnownMethod, { name: Name }>['params']>
/** What a method gives. */
export type Result<Name extends MethodName> = z.output<Extract<KnownMethod, { name: Name }>['result']>
/** An event, with the cursor that resumes after it. */
export type Event = CursorEvent

/** A node. Every answer is checked against its method's schema. */
export interface Client {
  /** Calls a method, once: a call that got no answer may still have taken effect. */
  call<Name extends MethodName>(
    name: Name,
    ...params: Record<never, never> extends Params<Name> ? [Params<Name>?] : [Params<Name>]
  ): Promise<Result<Name>>
  /** Calls a third-party plugin's method, by what `defineMethod` gave. */
  call<Spec extends MethodSpec>(
    spec: Spec,
    params: z.input<Spec['params']>,
  ): Promise<z.output<Spec['result']>>
  subscribe(options?: SubscribeOptions<Event['name']>): Promise<Subscription<Event>>
}

const specs = new Map<string, MethodSpec>(
  Object.values(catalog).flatMap((group) => group.map((spec) => [spec.name, spec] as const)),
)

/** Makes a client. Only a subscription holds a connection that keeps the process alive. */
export function createClient(options: ClientOptions): Client {
  const client = transport.createClient(options)
  async function call(method: string | MethodSpec, params: unknown = {}): Promise<unknown> {
    const spec = typeof method === 'string' ? specs.get(method) : method
    if (!spec) throw new InvalidInputError(`this client knows no method ${JSON.stringify(method)}`)
    return client.call(spec, params)
  }
  return { call: call as Client['call'], subscribe: (wanted = {}) => subscribe(options, event, wanted) }
}
