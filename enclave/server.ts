/** The enclave's side of the host's connections: one request at a time on each, within limits that the host cannot stretch. */
import type { Duplex } from 'node:stream'
import { Channel, maxFrameBytes } from '../protocol/enclave/channel.ts'
import { answerSchema, enclaveMethods, requestSchema } from '../protocol/enclave/messages.ts'
import { messageOf, Refusal } from '../protocol/errors.ts'
import { type ChainSource, maxAnswerBytes } from '../protocol/light-client/source.ts'
import * as schema from '../protocol/schema.ts'
import type { Oracle } from './oracle.ts'

const maxRequests = 32
/** Past this many, counting those that are being refused or closed, a connection is dropped with no reply. */
const maxConnections = 256
/** The most bytes of requests in hand at once, over all connections. */
const maxHeldBytes = 3 * maxFrameBytes
const maxRequestMs = 10 * 60_000
/** How long a host has to take its reply. */
const lingerMs = 10_000

/** The host as a chain source. */
function sourceOver(channel: Channel): ChainSource {
  return {
    async ask(request) {
      channel.send({ ask: request })
      const message = await channel.receive((length) => {
        if (length > maxAnswerBytes + 64)
          throw new Refusal('limit', `the ${request.kind} answer is larger than ${maxAnswerBytes} bytes`)
      })
      const reply = schema.parse(answerSchema, message, `the ${request.kind} answer is malformed`)
      if ('failure' in reply) throw new Refusal('unavailable', `the chain source failed: ${reply.failure}`)
      return reply.answer
    },
  }
}

/** A bug's own message could quote a secret, so the host learns only its class. */
function refusalOf(error: unknown): object {
  if (error instanceof Refusal) return { kind: error.kind, message: messageOf(error).slice(0, 500) }
  return { kind: 'unavailable', message: `the enclave failed with an unexpected ${(error as Error)?.name}` }
}

/** Gives the function that serves a connection. Whatever arrives, it answers or closes, and never throws. */
export function serve(oracle: Oracle): (connection: Duplex) => void {
  let connections = 0
  let requests = 0
  let heldBytes = 0

  async function answer(channel: Channel, keepOpen: () => void): Promise<object> {
    let held = 0
    try {
      if (++requests > maxRequests)
        throw new Refusal('limit', `the enclave serves at most ${maxRequests} requests at once`)
      const message = await channel.receive((length) => {
        if (heldBytes + length > maxHeldBytes)
          throw new Refusal('limit', `the enclave holds at most ${maxHeldBytes} bytes of requests at once`)
        held = length
        heldBytes += length
      })
      const { method, params } = schema.parse(requestSchema, message, 'invalid request')
      const checked = schema.parse(enclaveMethods[method].params, params, `invalid ${method} request`)
      if (method === 'open') keepOpen()
      return { result: await oracle[method](checked as never, sourceOver(channel)) }
    } catch (error) {
      return { refusal: refusalOf(error) }
    } finally {
      requests--
      heldBytes -= held
    }
  }

  return async (connection) => {
    const channel = new Channel(connection)
    const closeIn = (ms: number): NodeJS.Timeout => setTimeout(() => connection.destroy(), ms).unref()
    if (++connections <= maxConnections) {
      let kept = false
      const keepOpen = (): void => {
        kept = true
      }
      do {
        const deadline = closeIn(maxRequestMs)
        channel.send(await answer(channel, keepOpen))
        clearTimeout(deadline)
        // Replies to a host that asks without reading would pile up in here.
      } while (
        kept &&
        channel.inStep &&
        (await channel.hasMore()) &&
        connection.writableLength < maxFrameBytes
      )
      const linger = closeIn(lingerMs)
      await channel.finish()
      clearTimeout(linger)
    }
    connections--
    connection.destroy()
  }
}
