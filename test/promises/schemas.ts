/** Compares two JSON Schemas. A rule that zod keeps as code, such as a refinement, is in neither. */

/** A schema as a list of choices, each of one type or one value. */
function variantsOf(schema) {
  const listed = schema.anyOf ?? schema.oneOf
  if (listed) return listed.flatMap(variantsOf)
  if (Array.isArray(schema.type)) return schema.type.map((type) => ({ ...schema, type }))
  return schema.enum?.map((value) => ({ type: schema.type, const: value })) ?? [schema]
}

const isSchema = (value) => typeof value === 'object'
const nameOf = (variant) =>
  'const' in variant ? JSON.stringify(variant.const) : (variant.type ?? 'anything')

function fieldsOf(schema, path): string[] {
  return variantsOf(schema).flatMap(({ properties = {}, items, additionalProperties: others }) => [
    ...Object.entries(properties).flatMap(([key, inner]) => [
      `${path}.${key}`,
      ...fieldsOf(inner, `${path}.${key}`),
    ]),
    ...(isSchema(items) ? fieldsOf(items, `${path}[]`) : []),
    ...(isSchema(others) ? fieldsOf(others, `${path}.*`) : []),
  ])
}

function isOfKind(given, taken) {
  if ('const' in taken) return given.const === taken.const
  return !taken.type || taken.type === given.type || (taken.type === 'number' && given.type === 'integer')
}

function* pastLimits(given, taken, path) {
  if ('const' in given) return
  for (const [names, sign] of [
    [['minimum', 'exclusiveMinimum', 'minLength', 'minItems'], -1],
    [['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'], 1],
  ] as const)
    for (const name of names)
      if (name in taken && !(sign * given[name] <= sign * taken[name]))
        yield `${path} may pass the ${name} ${taken[name]}`
  if (taken.pattern && taken.pattern !== given.pattern) yield `${path} may not match ${taken.pattern}`
}

function* refusedWithin(given, taken, path) {
  yield* pastLimits(given, taken, path)
  for (const key of taken.required ?? [])
    if (!given.required?.includes(key)) yield `${path}.${key} may be missing`
  for (const [key, inner] of Object.entries(given.properties ?? {}))
    if (taken.properties?.[key]) yield* refused(inner, taken.properties[key], `${path}.${key}`)
  for (const [key, step] of [
    ['items', '[]'],
    ['additionalProperties', '.*'],
  ])
    if (isSchema(given[key]) && isSchema(taken[key])) yield* refused(given[key], taken[key], path + step)
}

/** What the sender's schema allows and the reader's does not. */
function refused(sender, reader, path): string[] {
  return variantsOf(sender).flatMap((given) => {
    const tries = variantsOf(reader)
      .filter((taken) => isOfKind(given, taken))
      .map((taken) => [...refusedWithin(given, taken, path)])
    return tries.sort((a, b) => a.length - b.length)[0] ?? [`${path} may be ${nameOf(given)}`]
  })
}

function goneFrom(released, today, path) {
  const kept = new Set(fieldsOf(today, path))
  return fieldsOf(released, path).flatMap((field) => (kept.has(field) ? [] : `${field} is gone`))
}

function defaultsOf(schema, path): string[] {
  const own = 'default' in schema ? [`${path} no longer defaults to ${JSON.stringify(schema.default)}`] : []
  const inner = variantsOf(schema).flatMap(({ properties = {}, items, additionalProperties: others }) => [
    ...Object.entries(properties).flatMap(([key, field]) => defaultsOf(field, `${path}.${key}`)),
    ...(isSchema(items) ? defaultsOf(items, `${path}[]`) : []),
    ...(isSchema(others) ? defaultsOf(others, `${path}.*`) : []),
  ])
  return [...own, ...inner]
}

/** A field that is gone is reported as that. */
function changedDefaults(released, today, path) {
  const [kept, fields] = [new Set(defaultsOf(today, path)), new Set(fieldsOf(today, path))]
  return defaultsOf(released, path).filter(
    (what) => !kept.has(what) && fields.has(what.split(' no longer')[0]),
  )
}

/** For what a released program sends. */
export const inputBreaks = (released, today, path) => [
  ...goneFrom(released, today, path),
  ...changedDefaults(released, today, path),
  ...refused(released, today, path).map((what) => `${what}, which is now refused`),
]

/** For what a released program reads. Its client holds each answer against the release's schema. */
export const outputBreaks = (released, today, path) => [
  ...goneFrom(released, today, path),
  ...refused(today, released, path).map((what) => `${what}, which the release refuses`),
]
