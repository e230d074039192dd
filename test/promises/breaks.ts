/** What a program that was written against one build would miss in another. */
import { scopes } from '../../protocol/api/method.ts'
import { inputBreaks, outputBreaks } from './schemas.ts'

/** Compares each released entry with today's of the same name. */
const byName = (compare) => (released, today) =>
  Object.keys(released).flatMap((name) =>
    name in today ? [...compare(released[name], today[name], name)] : `${name} is gone`,
  )

const listed = (released, today) =>
  released.flatMap((entry) => (today.includes(entry) ? [] : `${entry} is gone`))

function* flagBreaks(released, today, name) {
  if (released.takes !== today.takes) yield `${name} now takes ${today.takes}`
  if (released.variadic && !today.variadic) yield `${name} now takes only one value`
  if (released.preset !== undefined && released.preset !== today.preset)
    yield `${name} no longer defaults to ${released.preset}`
  if (today.choices && !released.choices?.every((choice) => today.choices.includes(choice)))
    yield `${name} now takes only ${today.choices.join(', ')}`
}

function* commandBreaks(released, today, command) {
  if (released.runs && !today.runs) yield `${command} now needs a subcommand`
  for (const what of byName(flagBreaks)(released.inputs, today.inputs)) yield `${command} ${what}`
  for (const [name, { required }] of Object.entries<any>(today.inputs))
    if (required && !released.inputs[name]?.required) yield `${command} ${name} is now required`
}

function* methodBreaks(released, today, name) {
  if (released.servedBy !== today.servedBy) yield `${name} is now served by ${today.servedBy}`
  if (scopes.indexOf(today.scope) > scopes.indexOf(released.scope))
    yield `${name} now needs the scope ${today.scope}`
  // Parameters may be given by position, too.
  const order = Object.keys(today.params.properties ?? {})
  for (const [index, key] of Object.keys(released.params.properties ?? {}).entries())
    if (order.includes(key) && order[index] !== key) yield `${name} params.${key} has moved`
  yield* inputBreaks(released.params, today.params, `${name} params`)
  yield* outputBreaks(released.result, today.result, `${name} result`)
}

const checks = {
  commands: byName(commandBreaks),
  config: byName(inputBreaks),
  exports: listed,
  methods: byName(methodBreaks),
  events: byName(outputBreaks),
  errorCodes: listed,
  abi: listed,
}

/** Each broken promise, in words. */
export function breaksOf(released, today): string[] {
  const found = Object.entries(checks).flatMap(([part, check]) => check(released[part], today[part]))
  return [...new Set(found)]
}
