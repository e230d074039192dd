import type { z } from 'zod'

/** Who may call a method, from least to most trusted. Each scope includes those before it. */
export const scopes = ['public', 'read', 'wallet', 'admin'] as const
/** One of {@link scopes}. */
export type Scope = (typeof scopes)[number]

/** A JSON-RPC method. Validation, the OpenRPC document, the reference and the typed client all come from it. */
export interface MethodSpec<Params extends z.ZodType = z.ZodType, Result extends z.ZodType = z.ZodType> {
  /** `namespace.verb`; a plugin's methods start with its own namespace. */
  name: string
  summary: string
  scope: Scope
  /** An object schema: parameters go by name. */
  params: Params
  result: Result
}

/** Declares a method, keeping its name and schemas in its type. */
export function defineMethod<const Spec extends MethodSpec>(spec: Spec): Spec {
  return spec
}
