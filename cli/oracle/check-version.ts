/** The versions that an operator should run. */
import type { Command } from 'commander'
import type { z } from 'zod'
import { chainOf } from '../../config/ethereum.ts'
import * as node from '../../daemon/api/methods.ts'
import * as relay from '../../plugins/ao-relay/methods.ts'
import { meetsDeploymentCriterion, meetsUpgradeCriterion } from '../../protocol/covenant/availability.ts'
import { type AttestedFork, type VersionExpiry, versionExpiry } from '../../protocol/enclave/expiry.ts'
import { type ImageConfig, imageConfigSchema } from '../../protocol/enclave/image-config.ts'
import { Refusal } from '../../protocol/errors.ts'
import { type ScheduledFork, scheduleOf } from '../../protocol/light-client/chain.ts'
import * as schema from '../../protocol/schema.ts'
import type { Hex } from '../../protocol/units.ts'
import { configOf } from '../config-option.ts'
import { type ConnectionFlags, connect, withConnection } from '../connection.ts'
import { readImage } from '../enclave/image-file.ts'
import { printJson, tell } from '../output.ts'
import { dateOf, printFields, span } from './fields.ts'

type Flags = ConnectionFlags & { running?: string; image?: string; json?: boolean }
type Info = z.output<typeof relay.info.result>

/** The version that the node's AO runs, or undefined if there is no AO yet. */
function runningOn(info?: Info): Hex | undefined {
  if (info?.enclave || !info?.key) return info?.enclave?.pcr0
  throw new Refusal('unavailable', 'the enclave is not ready, so name its version with --running')
}

async function knownForks(flags: Flags, info?: Info): Promise<ScheduledFork[] | undefined> {
  if (info?.knownForks) return info.knownForks
  if (flags.url === undefined) return scheduleOf(chainOf((await configOf(flags)).ethereum))
  tell('forks are not checked, since this node does not tell its schedule: use --config in place of --url')
  return undefined
}

/** Only the image itself shows its schedule: a chain's name in `image.json` means the forks of whichever bsad reads it. */
async function configOfImage(path: string, pcr0: Hex): Promise<ImageConfig> {
  const image = await readImage(path)
  if (image.pcrs.pcr0 !== pcr0)
    throw new Refusal('conflict', `${path} has the PCR0 ${image.pcrs.pcr0}, not ${pcr0}`)
  // Loaded late: no other command of this group needs the image's builder.
  const { configIn } = await import('../../enclave/image/build.ts')
  return schema.parse(imageConfigSchema, configIn(image), `the configuration in ${path}`)
}

async function checkVersion(text: string, flags: Flags): Promise<void> {
  const pcr0 = schema.parse(schema.bytes(48), text, 'the PCR0')
  const named = schema.parse(schema.bytes(48).optional(), flags.running, '--running')
  const image = flags.image === undefined ? undefined : await configOfImage(flags.image, pcr0)
  const client = await connect(flags)
  if (!(await client.call(node.health, {})).ethereum.fresh)
    throw new Refusal('unavailable', "the node's view of the registry is not recent: see its health")
  const { t3, versions } = await client.call(node.governance, {})
  const { plugins, chainId, registry } = await client.call(node.info, {})
  if (image && (image.registry !== registry || image.chain.chainId !== chainId)) {
    throw new Refusal(
      'conflict',
      `${flags.image} is for ${image.registry} on chain ${image.chain.chainId}, not ${registry} on chain ${chainId}`,
    )
  }
  const info = plugins.includes('ao-relay') ? await client.call(relay.info, {}) : undefined
  const known = await knownForks(flags, info)
  const now = Date.now() / 1000

  const expiryOf = (version: Hex, built?: AttestedFork[]): VersionExpiry => {
    const listed = versions.find((it) => it.pcr0 === version)?.expiry
    if (listed === undefined)
      throw new Refusal('not-found', `the finalized registry does not list the version ${version}`)
    const live = info?.enclave?.pcr0 === version ? info.enclave : undefined
    const facts = { listed, attested: live?.forks ?? built, reached: live?.finalized.blockTime ?? now }
    return known ? versionExpiry({ ...facts, known }) : { expiry: listed }
  }
  const { expiry, cause } = expiryOf(pcr0, image && scheduleOf(image.chain))
  const hint = image || info?.enclave?.pcr0 === pcr0 ? '' : '; give its file with --image'
  const when = `${dateOf(expiry)}${cause ? ` (it ${cause}${hint})` : ''}`
  const refuse = (why: string): Refusal =>
    new Refusal('conflict', `do not run this version: it expires at ${when}, ${why}`)
  if (!meetsDeploymentCriterion({ expiry, t3, now }))
    throw refuse(`which is not more than T3 (${span(t3)}) from now`)
  const running = named ?? runningOn(info)
  const replaces = running && running !== pcr0 ? { pcr0: running, ...expiryOf(running) } : null
  if (replaces && !meetsUpgradeCriterion({ running: replaces.expiry, next: expiry }))
    throw refuse(`no later than the running one, at ${dateOf(replaces.expiry)}`)
  if (flags.json) return printJson({ pcr0, expiry, cause, t3, replaces })
  printFields({
    deployment: `met: it expires at ${when}, more than T3 from now`,
    upgrade: replaces && `met: the running version expires earlier, at ${dateOf(replaces.expiry)}`,
  })
}

/** Adds `check-version`. */
export function addCheckVersion(group: Command): void {
  withConnection(group.command('check-version <pcr0>'))
    .description('refuse a version that does not outlast both T3 and the running one')
    .option('--running <pcr0>', "the version to be replaced (default: that of the node's enclave)")
    .option('--image <file>', "that version's image, for its fork schedule, chain and registry")
    .option('--json', 'print JSON')
    .action(checkVersion)
}
