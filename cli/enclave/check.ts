/** How an operator makes sure that the image which it runs is the one that it built. */
import { realpath } from 'node:fs/promises'
import type { Command } from 'commander'
import { encodeImage, type Image, type Measurements } from '../../enclave/image/eif.ts'
import { differences } from '../../enclave/image/read-eif.ts'
import { checkLifetime } from '../../enclave/image/signature.ts'
import { Refusal } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { tell } from '../output.ts'
import { printPcrs, readImage, writeImage } from './image-file.ts'

type Flags = Partial<Measurements> & { json?: boolean }

/** Reads an image, and refuses it unless it has each register that a flag gives. */
async function readExpected(path: string, flags: Flags): Promise<Image> {
  const image = await readImage(path)
  for (const name of Object.keys(image.pcrs) as (keyof Measurements)[]) {
    if (flags[name] === undefined) continue
    const expected = schema.parse(schema.bytes(48), flags[name], `--${name}`)
    if (image.pcrs[name] !== expected)
      throw new Refusal(
        'conflict',
        `${path} has the ${name.toUpperCase()} ${image.pcrs[name]}, not ${expected}`,
      )
  }
  return image
}

async function readRelease(path: string, flags: Flags): Promise<Required<Image>> {
  const { signature, ...image } = await readExpected(path, flags)
  if (!signature)
    throw new Refusal('conflict', `${path} is not signed: name your own build first, then the release`)
  checkLifetime(signature.certificate, 'toRun', Date.now() / 1000)
  return { ...image, signature }
}

async function readPair(
  ownPath: string,
  releasePath: string,
  flags: Flags,
): Promise<[Image, Required<Image>]> {
  const [own, release] = [await readImage(ownPath), await readRelease(releasePath, flags)]
  if ((await realpath(ownPath)) === (await realpath(releasePath)))
    throw new Refusal(
      'conflict',
      `${releasePath} is named twice, which checks nothing: name your own build first`,
    )
  return [own, release]
}

async function compare(ownPath: string, releasePath: string, flags: Flags): Promise<void> {
  const [own, release] = await readPair(ownPath, releasePath, flags)
  const parts = differences(own, release)
  if (parts.length > 0)
    throw new Refusal('conflict', `${releasePath} differs from ${ownPath} in its ${parts.join(', ')}`)
  tell(`${releasePath} is ${ownPath}, byte for byte, with a valid signature`)
  printPcrs(release.pcrs, flags)
}

async function attach(ownPath: string, releasePath: string, flags: Flags & { out: string }): Promise<void> {
  const [own, release] = await readPair(ownPath, releasePath, flags)
  const parts = differences(own, release).join(', ')
  if (own.pcrs.pcr0 !== release.pcrs.pcr0)
    throw new Refusal(
      'conflict',
      `${releasePath} signs another PCR0 than ${ownPath} has: they differ in the ${parts}`,
    )
  if (parts) tell(`warning: ${releasePath} has your PCR0 with another ${parts}, which no honest build gives`)
  const { file, pcrs } = encodeImage(own.parts, () => release.signature)
  await writeImage(flags.out, file)
  tell(`wrote ${flags.out}: your own build, with the release's signature`)
  printPcrs(pcrs, flags)
}

/** Adds `describe`, `compare` and `attach`. */
export function addChecks(group: Command): void {
  const published = ['--pcr8 <hex>', "the release certificate's measurement, as the TO published it"] as const
  const json = ['--json', 'print the PCRs as JSON'] as const
  const describe = group
    .command('describe <image>')
    .description('print the PCRs of an image, unless it is ambiguous, damaged or wrongly signed')
  for (const index of [0, 1, 2, 8]) describe.option(`--pcr${index} <hex>`, `refuse any other PCR${index}`)
  describe
    .option(...json)
    .action(async (path: string, flags: Flags) => printPcrs((await readExpected(path, flags)).pcrs, flags))

  group
    .command('compare <own> <release>')
    .description("check that the TO's image is your own build, byte for byte, with a valid signature")
    .option(...published)
    .option(...json)
    .action(compare)

  group
    .command('attach <own> <release>')
    .description("put the signature of the TO's image on your own build")
    .requiredOption(...published)
    .requiredOption('--out <file>', 'where to write the signed image')
    .option(...json)
    .action(attach)
}
