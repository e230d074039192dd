import type { Command } from 'commander'
import { z } from 'zod'
import { settingsOf, view } from '../../daemon/ethereum/deployment.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { type Change, queuedChangeOf } from '../../protocol/registry/change.ts'
import type { Call } from '../../protocol/registry/records.ts'
import * as schema from '../../protocol/schema.ts'
import type { Address, Hex } from '../../protocol/units.ts'
import { printJson } from '../output.ts'
import { parseDuration, parseMoment } from '../times.ts'
import { recountExits } from './recount.ts'
import { addReservesAndLimits, sendOrPrintLater } from './reserves-and-limits.ts'
import {
  executionOf,
  parseAddress,
  registryOf,
  type SendOptions,
  sendOrPrint,
  withEndpoint,
  withRegistry,
  withSending,
} from './send-or-print.ts'
import { codeOf, laterSettingsOf } from './standing.ts'

const changeId = z
  .string()
  .trim()
  .regex(/^\d{1,9}$/, 'must be a whole number')
  .transform(Number)

const pcr0Of = (text: string): Hex => schema.parse(schema.bytes(48), text, 'the PCR0')
const idOf = (text: string): number => schema.parse(changeId, text, "the change's id")

/** Adds a command that makes one call. `usage` is its name and its arguments. */
function addCall(
  parent: Command,
  usage: string,
  description: string,
  build: (registry: Address, ...args: string[]) => Call,
  sender?: { asGovernor: boolean },
): void {
  const command = withSending(withRegistry(parent.command(usage))).description(description)
  command.action(() =>
    sendOrPrint(build(registryOf(command.opts()), ...command.args), command.opts(), sender),
  )
}

function addQueue(group: Command): void {
  const queue = group.command('queue').description('announce a change, which can be executed after T3')
  const add = (usage: string, description: string, change: (...args: string[]) => Change): void =>
    addCall(queue, usage, description, (registry, ...args) =>
      governanceCalls.queue(registry, change(...args)),
    )
  add('remove-adapter <adapter>', 'take a position out of the perimeter', (adapter) => ({
    kind: 'removeAdapter',
    adapter: parseAddress(adapter, 'the adapter'),
  }))
  add('replace-adapter <adapter> <replacement>', 'swap one adapter for another', (adapter, replacement) => ({
    kind: 'replaceAdapter',
    adapter: parseAddress(adapter, 'the adapter'),
    replacement: parseAddress(replacement, 'the replacement'),
  }))
  add('subtract-debt <adapter>', "let a listed adapter's debt count against other tokens", (text) => {
    const adapter = parseAddress(text, 'the adapter')
    return { kind: 'replaceAdapter', adapter, replacement: adapter }
  })
  add('upgrade <implementation>', "change the registry's code", (implementation) => ({
    kind: 'upgrade',
    implementation: parseAddress(implementation, 'the implementation'),
  }))
  add('t3 <duration>', 'change T3', (t3) => ({ kind: 'setT3', t3: parseDuration(t3) }))
}

async function list(options: SendOptions & { pcr0?: string[] }): Promise<void> {
  const registry = registryOf(options)
  const asked = (options.pcr0 ?? []).map(pcr0Of)
  const execution = executionOf(options)
  const settings = await settingsOf(execution, registry)
  const [code, listed, queued, ...expiries] = await Promise.all([
    codeOf(execution, registry),
    view(execution, registry, 'adapters'),
    view(execution, registry, 'queued'),
    ...asked.map((pcr0) => view(execution, registry, 'expiryOf', toEthHex(pcr0))),
  ])
  const adapters = listed.map((adapter) => adapter.toLowerCase() as Address)
  printJson({
    ...settings,
    ...code,
    adapters,
    ...(code.revision && (await laterSettingsOf(execution, registry, adapters))),
    queue: queued.map(({ id, maturesAt, change }) => queuedChangeOf({ id, maturesAt, ...change })),
    ...(asked.length > 0 && {
      versions: asked.map((pcr0, index) => ({ pcr0, expiry: expiries[index] || null })),
    }),
  })
}

/** Adds `bsad governance`. */
export function register(program: Command): void {
  const group = program.command('governance').description("the TO's governance of the registry")
  withEndpoint(withRegistry(group.command('list')))
    .description("print the settings, adapters, reserves, limits and queue, by the endpoint's unproven word")
    .option('--pcr0 <hex...>', 'also print when these AO versions expire')
    .action(list)
  addCall(group, 'add-adapter <adapter>', 'widen the perimeter, at once', (registry, adapter) =>
    governanceCalls.addAdapter(registry, parseAddress(adapter, 'the adapter')),
  )
  addQueue(group)
  addCall(group, 'execute <id>', 'make a queued change that has matured', (registry, id) =>
    governanceCalls.execute(registry, idOf(id)),
  )
  addCall(group, 'cancel <id>', 'drop a queued change', (registry, id) =>
    governanceCalls.cancel(registry, idOf(id)),
  )
  addCall(
    group,
    'set-version <pcr0> <expiry>',
    'list an AO version, or move its expiry',
    (registry, pcr0, expiry) =>
      governanceCalls.setVersion(registry, { pcr0: pcr0Of(pcr0), expiry: parseMoment(expiry) }),
  )
  addCall(group, 'remove-oracle <key>', 'keep an AO key out of new ceremonies and mints', (registry, key) =>
    governanceCalls.removeOracle(registry, schema.parse(schema.key, key, 'the AO key')),
  )
  withSending(withRegistry(group.command('bar-oracle <key>')))
    .description('stop mints under an AO key that was removed before the upgrade')
    .action((key, options) =>
      sendOrPrintLater(
        governanceCalls.barOracle(registryOf(options), schema.parse(schema.key, key, 'the AO key')),
        options,
      ),
    )
  addReservesAndLimits(group)
  withSending(withRegistry(group.command('recount-exits')))
    .description('let T3 fall to what the Pending and Active deposits need')
    .action(recountExits)
  addCall(group, 'set-operator <address>', 'replace the operator, at once', (registry, operator) =>
    governanceCalls.setOperator(registry, parseAddress(operator, 'the operator')),
  )
  addCall(group, 'nominate-governor <address>', "name the governor's successor", (registry, nominee) =>
    governanceCalls.nominateGovernor(registry, parseAddress(nominee, 'the nominee')),
  )
  addCall(group, 'accept-governor', 'take over, as the nominee', governanceCalls.acceptGovernor, {
    asGovernor: false,
  })
}
