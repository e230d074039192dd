const kinds = ['invalid', 'not-found', 'conflict', 'unavailable', 'limit'] as const

/** Why something was refused. Each kind has a stable JSON-RPC error code. */
export type RefusalKind = (typeof kinds)[number]

/**
 * An expected failure. Its message is one line that names the cause and holds no secret,
 * so it may be shown to whoever asked. Any other error is a bug, and only the log sees it.
 */
export class Refusal extends Error {
  readonly kind: RefusalKind

  /** A plugin may bring its own copy of bsad, of any release, so another copy's class is known by its name. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore-start lint/complexity/noThisInStatic: subclasses inherit this, and must not claim every refusal
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true
    if (this !== Refusal || !(value instanceof Error) || !kinds.includes((value as Refusal).kind))
      return false
    // biome-ignore-end lint/complexity/noThisInStatic: as above
    for (let type = Object.getPrototypeOf(value); type; type = Object.getPrototypeOf(type))
      if (/^_?Refusal$/.test(type.constructor?.name)) return true
    return false
  }

  constructor(kind: RefusalKind, message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = new.target.name
    this.kind = kind
  }
}

/** Input that breaks a rule of the protocol or of a format. */
export class InvalidInputError extends Refusal {
  constructor(message: string, options?: ErrorOptions) {
    super('invalid', message, options)
  }
}

/** The first line of anything thrown. */
export function messageOf(error: unknown): string {
  const text = error instanceof Error ? error.message : String(error)
  return text.split('\n', 1)[0] ?? ''
}
