import type { z } from 'zod'
import type { MethodSpec } from '../protocol/api/method.ts'
import { type ClientOptions, Endpoint } from './endpoint.ts'
import { post } from './post.ts'

/** Calls a node's methods. Its refusals are thrown as refusals; no answer, or a malformed one, is an `unavailable` one. */
export interface Client {
  call<Spec extends MethodSpec>(
    spec: Spec,
    params: z.input<Spec['params']>,
  ): Promise<z.output<Spec['result']>>
}

/** A client over HTTP. It holds nothing open that would keep a process alive, and follows no redirect. */
export function createClient(options: ClientOptions): Client {
  const endpoint = new Endpoint(options)
  let lastId = 0
  return {
    async call<Spec extends MethodSpec>(spec: Spec, params: z.input<Spec['params']>) {
      const id = ++lastId
      const body = JSON.stringify({ jsonrpc: '2.0', id, method: spec.name, params })
      const { status, bytes } = await post(endpoint, body, options.signal)
      const reply = endpoint.read(bytes, ` (HTTP ${status})`)
      if (!('id' in reply) || reply.id !== id) throw endpoint.failure('answered another call')
      return endpoint.check<Spec['result']>(spec.result, reply.result, spec.name)
    },
  }
}
