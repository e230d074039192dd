// Writes the reference at the end of docs/rpc.md from the schemas: `npx tsx scripts/rpc-reference.ts`.
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { catalog } from '../cli/catalog.ts'
import { eventData } from '../daemon/api/shapes.ts'
import type { MethodSpec } from '../protocol/api/method.ts'
import { type JsonSchema, jsonSchemaOf } from '../rpc/openrpc.ts'

/** The page that holds the reference. */
export const page = fileURLToPath(new URL('../docs/rpc.md', import.meta.url))
const marker = '<!-- Made from the schemas by `npx tsx scripts/rpc-reference.ts`. -->'

const variantsOf = (schema: JsonSchema): JsonSchema[] | undefined => schema.anyOf ?? schema.oneOf

function typeOf(schema: JsonSchema): string {
  const values = schema.enum ?? (schema.const === undefined ? undefined : [schema.const])
  if (values) return values.map((value) => `\`${value}\``).join(', ')
  const variants = variantsOf(schema)
  if (variants) return [...new Set(variants.map(typeOf))].join(' or ')
  if (schema.items) return `list of ${typeOf(schema.items)}`
  const [, prefix, digits] = /^\^(0x)?\[0-9a-f\](?:\{(\d+)\}|\*)\$$/.exec(schema.pattern ?? '') ?? ['']
  if (prefix) return digits === '40' ? 'address' : '0x hex'
  if (schema.pattern?.startsWith('^[0-9a-f]')) return digits ? `hex(${Number(digits) / 2})` : 'hex'
  return [schema.type ?? 'any'].flat().join(' or ')
}

/** The object that a field holds, through lists and nulls. A choice of several objects is not opened. */
function objectIn(schema: JsonSchema, suffix = ''): [JsonSchema, string] | undefined {
  if (schema.items) return objectIn(schema.items, `${suffix}[]`)
  const [only, another] = variantsOf(schema)?.filter(({ type }) => type !== 'null') ?? []
  if (only) return another ? undefined : objectIn(only, suffix)
  if (typeof schema.additionalProperties === 'object' && schema.additionalProperties.properties)
    return [schema.additionalProperties, `${suffix}.*`]
  return schema.properties && [schema, suffix]
}

function notesOf(field: JsonSchema): string {
  const { minimum, maximum = Number.POSITIVE_INFINITY, maxItems } = field
  return [
    field.description,
    maximum <= 0xffff && `From ${minimum} to ${maximum}.`,
    maxItems && `At most ${maxItems}.`,
    field.default !== undefined && `Default \`${JSON.stringify(field.default)}\`.`,
  ]
    .filter(Boolean)
    .join(' ')
}

function rowsOf(schema: JsonSchema, path = ''): string[] {
  const [object, suffix] = objectIn(schema) ?? []
  return Object.entries(object?.properties ?? {}).flatMap(([name, field]) => {
    const full = `${path}${suffix}.${name}`.replace(/^\./, '')
    const optional = object?.required?.includes(name) ? '' : '?'
    return [`| \`${full}${optional}\` | ${typeOf(field)} | ${notesOf(field)} |`, ...rowsOf(field, full)]
  })
}

function table(heading: string, rows: string[]): string[] {
  return rows.length > 0 ? [[`| ${heading} | type | notes |`, '|---|---|---|', ...rows].join('\n')] : []
}

function sectionOf({ name, summary, scope, params, result }: MethodSpec): string[] {
  return [
    `### \`${name}\``,
    `${summary} Scope: \`${scope}\`.`,
    ...table('parameter', rowsOf(jsonSchemaOf(params, 'input'))),
    ...table('result', rowsOf(jsonSchemaOf(result, 'output'))),
  ]
}

/** The page, with a fresh reference after its hand-written part. */
export function freshPage(): string {
  const [written] = readFileSync(page, 'utf8').split(marker)
  const events = Object.entries(eventData).map(([name, data]) => {
    const { properties = {}, required = [] } = jsonSchemaOf(data, 'output')
    const fields = Object.keys(properties).map((key) => `\`${key}${required.includes(key) ? '' : '?'}\``)
    return `| \`${name}\` | ${fields.join(', ')} | ${data.description ?? ''} |`
  })
  const blocks = [
    '## Events',
    ['| name | data | when |', '|---|---|---|', ...events].join('\n'),
    ...Object.entries(catalog).flatMap(([owner, specs]) => [
      `## Methods of ${owner === 'daemon' ? 'every node' : `the \`${owner}\` plugin`}`,
      ...specs.toSorted((a, b) => (a.name < b.name ? -1 : 1)).flatMap(sectionOf),
    ]),
  ]
  return `${written}${marker}\n\n${blocks.join('\n\n')}\n`
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(page, freshPage())
