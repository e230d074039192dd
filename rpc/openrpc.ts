import { z } from 'zod'
import type { MethodSpec, Scope } from '../protocol/api/method.ts'
import { isObject } from './json.ts'

/** The parts of a JSON Schema that the reference shows. */
export interface JsonSchema {
  type?: string | string[]
  description?: string
  default?: unknown
  const?: unknown
  enum?: unknown[]
  pattern?: string
  minimum?: number
  maximum?: number
  maxItems?: number
  properties?: Record<string, JsonSchema>
  additionalProperties?: JsonSchema | boolean
  required?: string[]
  items?: JsonSchema
  anyOf?: JsonSchema[]
  oneOf?: JsonSchema[]
}

/** OpenRPC's method object. */
type MethodObject = {
  name: string
  summary: string
  'x-scope': Scope
  paramStructure: 'either' | 'by-name'
  params: { name: string; required: boolean; schema: JsonSchema }[]
  result: { name: string; schema: JsonSchema }
}

/** A schema's references start from its own root; inside a document they would point nowhere. */
function rebased<Value>(value: Value, base: string): Value {
  if (Array.isArray(value)) return value.map((item) => rebased(item, base)) as Value
  if (!isObject(value)) return value
  const entries = Object.entries(value).map(([key, inner]) =>
    key === '$ref' && typeof inner === 'string'
      ? [key, inner.replace('#', base)]
      : [key, rebased(inner, base)],
  )
  return Object.fromEntries(entries)
}

/** A schema in JSON Schema draft 7, which OpenRPC uses. */
export function jsonSchemaOf(schema: z.ZodType, io: 'input' | 'output'): JsonSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, {
    io,
    target: 'draft-7',
    unrepresentable: 'any',
    // A later release may add fields to a result.
    override: ({ jsonSchema }) => {
      if (io === 'output' && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties
    },
  })
  return rest as JsonSchema
}

/** The OpenRPC document of some methods, from the schemas that validate them. */
export function openRpcOf(specs: MethodSpec[], version: string) {
  const schemas: Record<string, JsonSchema> = {}
  function embed(name: string, schema: JsonSchema): JsonSchema {
    if (!JSON.stringify(schema).includes('"$ref"')) return schema
    schemas[name] = rebased(schema, `#/components/schemas/${name}`)
    return schemas[name]
  }
  const methods = specs.map((spec): MethodObject => {
    const { properties = {}, required = [] } = embed(
      `${spec.name}.params`,
      jsonSchemaOf(spec.params, 'input'),
    )
    const params = Object.entries(properties).map(([name, schema]) => ({
      name,
      required: required.includes(name),
      schema,
    }))
    return {
      name: spec.name,
      summary: spec.summary,
      'x-scope': spec.scope,
      // OpenRPC wants optional parameters last, which is not always their position.
      paramStructure: params.some((param, i) => param.required && params[i - 1]?.required === false)
        ? 'by-name'
        : 'either',
      params: params.toSorted((a, b) => Number(b.required) - Number(a.required)),
      result: { name: 'result', schema: embed(`${spec.name}.result`, jsonSchemaOf(spec.result, 'output')) },
    }
  })
  return { openrpc: '1.3.2', info: { title: 'bsad', version }, methods, components: { schemas } }
}
