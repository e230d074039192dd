/** All that a build offers to programs, read from its `dist/` as plain data. */
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { Command } from 'commander'
import { z } from 'zod'

const schemaOf = (schema, io) => z.toJSONSchema(schema, { io, unrepresentable: 'any' })
const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'))

/** The program that `main.js` builds for these arguments, caught as it is about to run. */
async function programOf(dist, args) {
  const [{ argv }, { parseAsync }] = [process, Command.prototype]
  let program
  Command.prototype.parseAsync = async function () {
    program = this
    return this
  }
  process.argv = [process.execPath, 'bsad', ...args]
  try {
    await import(`${pathToFileURL(join(dist, 'cli/main.js'))}?${args}`)
    return program
  } finally {
    process.argv = argv
    Command.prototype.parseAsync = parseAsync
  }
}

function commandsIn(command, path) {
  // With no subcommand named, the default one gets the arguments.
  const runs = command.commands.find((inner) => inner.name() === command._defaultCommandName) ?? command
  const flags = [...command.options, ...runs.options].flatMap((option) =>
    [option.long, option.short].filter(Boolean).map((name) => [
      name,
      {
        takes: option.required ? 'a value' : option.optional ? 'a value or none' : 'no value',
        required: option.mandatory && option.defaultValue === undefined,
        variadic: option.variadic,
        choices: option.argChoices,
        preset: JSON.stringify(option.defaultValue),
      },
    ]),
  )
  const args = runs.registeredArguments.map(({ required, variadic, argChoices }, index) => [
    `argument ${index + 1}`,
    { takes: 'a value', required, variadic, choices: argChoices },
  ])
  return [
    [path, { runs: Boolean(runs._actionHandler), inputs: Object.fromEntries([...flags, ...args]) }],
    ...command.commands.flatMap((inner) => commandsIn(inner, `${path} ${inner.name()}`)),
  ]
}

async function commandsOf(dist) {
  const root = await programOf(dist, [])
  const found = commandsIn(root, 'bsad').slice(0, 1)
  for (const name of root.commands.map((command) => command.name())) {
    const { commands } = await programOf(dist, [name])
    found.push(
      ...commandsIn(
        commands.find((command) => command.name() === name),
        `bsad ${name}`,
      ),
    )
  }
  return Object.fromEntries(found)
}

/** Every name that a file of declarations exports, types included. */
function declaredIn(file) {
  const text = readFileSync(file, 'utf8')
  const listed = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, names]) =>
    names.split(',').flatMap((name) => /\w+(?=\s*$)/.exec(name) ?? []),
  )
  const declared = text.match(/(?<=^export (declare )?(function|type|interface|const|class) )\w+/gm) ?? []
  return [...listed, ...declared]
}

async function exportsOf(root) {
  const { bin, exports } = readJson(join(root, 'package.json'))
  const found = Object.entries(bin).map(([name, path]) => `the program ${name} at ${path}`)
  for (const [entry, target] of Object.entries<any>(exports)) {
    const name = join('bsad', entry)
    found.push(name)
    if (!target.types) continue
    const values = Object.entries(await import(pathToFileURL(join(root, target.default)).href))
    found.push(...values.map(([key, value]) => `the ${typeof value} ${key} of ${name}`))
    found.push(...declaredIn(join(root, target.types)).map((key) => `the declaration ${key} of ${name}`))
  }
  return found
}

function abiOf(folder) {
  return readdirSync(folder).flatMap((file) =>
    readJson(join(folder, file)).abi.map(
      (entry) =>
        // Solidity's own name for a type is no part of the encoding.
        `${file} ${JSON.stringify(entry, (key, value) => (key === 'internalType' ? undefined : value))}`,
    ),
  )
}

export async function surfaceOf(dist) {
  const load = (path) => import(pathToFileURL(join(dist, path)).href)
  const config = { 'bsad.toml': schemaOf((await load('config/schema.js')).configSchema, 'input') }
  for (const [name, plugin] of Object.entries<any>((await load('cli/built-ins.js')).builtIns))
    config[`plugins.${name}`] = schemaOf((await plugin()).default.config, 'input')
  const methods = Object.entries<any>((await load('cli/catalog.js')).catalog).flatMap(([servedBy, specs]) =>
    specs.map(({ name, scope, params, result }) => [
      name,
      { servedBy, scope, params: schemaOf(params, 'input'), result: schemaOf(result, 'output') },
    ]),
  )
  const events = Object.entries((await load('daemon/api/shapes.js')).eventData)
  const codes = Object.entries((await load('cli/client.js')).errorCodes)
  return {
    commands: await commandsOf(dist),
    config,
    exports: await exportsOf(join(dist, '..')),
    methods: Object.fromEntries(methods),
    events: Object.fromEntries(events.map(([name, data]) => [name, schemaOf(data, 'output')])),
    errorCodes: codes.map(([name, code]) => `the error code ${code} (${name})`),
    abi: abiOf(join(dist, 'contracts')),
  }
}
