import type { Duplex } from 'node:stream'
import { messageOf, Refusal } from '../errors.ts'
import type { ChainSource } from '../light-client/source.ts'
import * as schema from '../schema.ts'
import { Channel } from './channel.ts'
import { type EnclaveMethod, enclaveMethods, type ParamsOf, type ResultOf, replySchema } from './messages.ts'

/** The enclave was reached, and said no. Any other refusal from a call means that it was not heard. */
export class EnclaveRefusal extends Refusal {}

/** The host's side of one request, on a connection that stays open. It answers the enclave's questions from `source`. */
export async function requestOver<Method extends EnclaveMethod>(
  channel: Channel,
  method: Method,
  params: ParamsOf<Method>,
  source?: ChainSource,
): Promise<ResultOf<Method>> {
  const malformed = "the enclave's reply is malformed"
  channel.send({ method, params })
  for (;;) {
    const reply = schema.parse(replySchema, await channel.receive(), malformed)
    if ('refusal' in reply) throw new EnclaveRefusal(reply.refusal.kind, reply.refusal.message)
    if ('result' in reply)
      return schema.parse(enclaveMethods[method].result, reply.result, malformed) as ResultOf<Method>
    try {
      if (!source) throw new Refusal('unavailable', 'none was given')
      channel.send({ answer: (await source.ask(reply.ask)) ?? null })
    } catch (error) {
      channel.send({ failure: messageOf(error).slice(0, 500) })
    }
  }
}

/** One request on a new connection, which it closes. To time a call out, destroy the stream. */
export function callEnclave<Method extends EnclaveMethod>(
  stream: Duplex,
  method: Method,
  params: ParamsOf<Method>,
  source?: ChainSource,
): Promise<ResultOf<Method>> {
  return requestOver(new Channel(stream), method, params, source).finally(() => stream.destroy())
}
