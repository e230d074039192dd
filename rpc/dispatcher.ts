import { z } from 'zod'
import type { MethodSpec, Scope } from '../protocol/api/method.ts'
import { InvalidInputError, Refusal } from '../protocol/errors.ts'
import { parse } from '../protocol/schema.ts'
import { errorCodes, errorObjectOf, RpcError } from './errors.ts'
import { type Gate, HttpRefusal, requireScope, type Visitor } from './gate.ts'
import { isObject, parseJson, parseWithNumbersAsText } from './json.ts'
import { fixedLimits } from './limits.ts'
import type { Grant } from './tokens.ts'
import type { Turns } from './turns.ts'

/** The WebSocket on which a call came. */
export interface Channel {
  /** The same object for every call on one socket. Aborted when it closes. */
  closed: AbortSignal
  /** Settles once the reply to this call has been sent. */
  replied: Promise<void>
  /** Resolves when the notification has left, or the socket has closed. One that stays unread closes it. */
  notify(method: string, params: unknown): Promise<void>
}

/** A method with its handler. */
export interface Method<Spec extends MethodSpec = MethodSpec> {
  spec: Spec
  handle(
    params: z.output<Spec['params']>,
    caller: { scope: Scope; address: string },
    connection: { grant?: Grant; channel?: Channel },
  ): z.input<Spec['result']> | Promise<z.input<Spec['result']>>
}

/** Pairs a method with its handler, inferring the types of its parameters and result. */
export function serve<Spec extends MethodSpec>(spec: Spec, handle: Method<Spec>['handle']): Method {
  return { spec, handle } as Method
}

/** What the server tells its owner. */
export interface Observer {
  /** A call ended, with code 0 or an error's. `method` is undefined unless it is a served one. */
  answered(method: string | undefined, code: number): void
  /** A bug. The caller is told nothing of it. */
  failed(error: unknown, method?: string): void
}

/** The reply that carries a refusal. `id` is JSON text. */
export function errorReply(refusal: Refusal, id = 'null'): string {
  return `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify(errorObjectOf(refusal))}}`
}

/** What a caller is told of an error: a refusal's own words, and nothing of any other. */
export function refusalOf(error: unknown, observer: Observer, method?: string): Refusal {
  if (error instanceof Refusal) return error
  observer.failed(error, method)
  return new RpcError(errorCodes.internal, "internal error: the node's log has the cause")
}

const isId = (id: unknown): boolean => id === null || typeof id === 'string' || typeof id === 'number'

function faultOf(call: unknown): string | undefined {
  if (!isObject(call)) return 'a request must be an object'
  if (call.jsonrpc !== '2.0') return 'jsonrpc must be "2.0"'
  if (typeof call.method !== 'string') return 'method must be a string'
  if (call.id !== undefined && !isId(call.id)) return 'id must be a string, a number or null'
  if (call.params !== undefined && !isObject(call.params) && !Array.isArray(call.params))
    return 'params must be an object or an array'
  return undefined
}

/** Each call's id as JSON text, exactly as it came. */
function idsOf(calls: unknown[], bytes: Uint8Array): (string | undefined)[] {
  let verbatim: { id: string }[] | undefined
  return calls.map((call, index) => {
    if (!isObject(call) || !isId(call.id)) return undefined
    if (typeof call.id !== 'number' || Number.isSafeInteger(call.id)) return JSON.stringify(call.id)
    verbatim ??= [parseWithNumbersAsText(bytes)].flat() as { id: string }[]
    return verbatim[index]?.id
  })
}

/** Positions follow the order of the schema's keys. A null skips a parameter that cannot be null. */
function byName(spec: MethodSpec, params: unknown = {}): unknown {
  if (!Array.isArray(params)) return params
  const fields = Object.entries<z.ZodType>(spec.params instanceof z.ZodObject ? spec.params.shape : {})
  if (params.length > fields.length)
    throw new InvalidInputError(`${spec.name} takes at most ${fields.length} parameters by position`)
  return Object.fromEntries(
    fields
      .slice(0, params.length)
      .flatMap(([name, field], i) =>
        params[i] === null && !field.safeParse(null).success ? [] : [[name, params[i]]],
      ),
  )
}

/** One message from one visitor, over either transport. */
export interface Exchange {
  visitor: Visitor
  /** Calls that the gate has already charged. */
  prepaid: number
  /** Whether the caller has hung up. */
  gone(): boolean
  channel?: Channel
}

/** JSON-RPC 2.0 over a set of methods. */
export class Dispatcher {
  readonly #methods = new Map<string, Method>()
  readonly #options: { gate: Gate; turns: Turns; observer: Observer; maxBatch: number }

  constructor(
    methods: Method[],
    options: { gate: Gate; turns: Turns; observer: Observer; maxBatch: number },
  ) {
    this.#options = options
    for (const method of methods) {
      const { name } = method.spec
      if (this.#methods.has(name)) throw new Refusal('conflict', `two methods are named ${name}`)
      this.#methods.set(name, method)
    }
  }

  /** Answers a call, or a batch in order. There is no text if all were notifications. It never throws. */
  async answer(bytes: Uint8Array, exchange: Exchange): Promise<{ status: number; text?: string }> {
    const { gate, turns, observer, maxBatch } = this.#options
    const stranger = !exchange.visitor.grant
    await turns.take(stranger)
    let message: unknown
    try {
      message = parseJson(bytes, fixedLimits.nesting)
      if (Array.isArray(message) && message.length === 0)
        throw new RpcError(errorCodes.invalidRequest, 'the batch is empty')
      if (Array.isArray(message) && message.length > maxBatch)
        throw new RpcError(errorCodes.limit, `the batch has more than the limit of ${maxBatch} calls`)
    } catch (error) {
      return { status: 200, text: this.#refuse(error, 'null') }
    }
    const calls: unknown[] = Array.isArray(message) ? message : [message]
    const ids = idsOf(calls, bytes)
    let barred: unknown
    try {
      if (calls.length > exchange.prepaid) gate.charge(exchange.visitor, calls.length - exchange.prepaid)
    } catch (error) {
      barred = refusalOf(error, observer)
    }

    const replies: string[] = []
    let size = 0
    for (const [index, call] of calls.entries()) {
      if (index > 0 && !barred) await turns.take(stranger)
      const fault = faultOf(call)
      const id = ids[index] ?? 'null'
      // A notification's sender need not wait around.
      if (ids[index] !== undefined && exchange.gone()) continue
      if (size > fixedLimits.replyBytes)
        barred ??= new RpcError(
          errorCodes.limit,
          `not run: the batch's answers passed ${fixedLimits.replyBytes} bytes`,
        )
      const refusal = fault ? new RpcError(errorCodes.invalidRequest, fault) : barred
      const reply = refusal
        ? this.#refuse(refusal, id)
        : await this.#run(call as { method: string }, id, exchange)
      if (ids[index] === undefined && !fault) continue
      replies.push(reply)
      size += reply.length
    }
    const status = barred instanceof HttpRefusal ? barred.status : replies.length > 0 ? 200 : 204
    if (replies.length === 0) return { status }
    return { status, text: Array.isArray(message) ? `[${replies.join()}]` : replies[0] }
  }

  async #run(
    call: { method: string; params?: unknown },
    id: string,
    { visitor, channel }: Exchange,
  ): Promise<string> {
    const method = this.#methods.get(call.method)
    if (!method)
      return this.#refuse(
        new RpcError(
          errorCodes.methodNotFound,
          `there is no method ${JSON.stringify(call.method.slice(0, 64))}`,
        ),
        id,
      )
    const { spec } = method
    try {
      requireScope(visitor, spec.scope, spec.name)
      const params = parse(spec.params, byName(spec, call.params), spec.name)
      const { scope, address, grant } = visitor
      // Parsing drops whatever the schema does not name. A result that fails it is a bug, not a refusal.
      const result = spec.result.parse(await method.handle(params, { scope, address }, { grant, channel }))
      const reply = `{"jsonrpc":"2.0","id":${id},"result":${JSON.stringify(result) ?? 'null'}}`
      this.#options.observer.answered(spec.name, 0)
      return reply
    } catch (error) {
      return this.#refuse(error, id, spec.name)
    }
  }

  #refuse(error: unknown, id: string, method?: string): string {
    const refusal = refusalOf(error, this.#options.observer, method)
    this.#options.observer.answered(method, errorObjectOf(refusal).code)
    return errorReply(refusal, id)
  }
}
