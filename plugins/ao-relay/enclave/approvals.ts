import { join } from 'node:path'
import { z } from 'zod'
import { type KeptFile, keptFile } from '../../../daemon/plugin.ts'
import { verifyWithOrigin } from '../../../protocol/enclave/attested.ts'
import { Refusal } from '../../../protocol/errors.ts'
import * as schema from '../../../protocol/schema.ts'
import type { Hex } from '../../../protocol/units.ts'
import { type Context, trustOf } from './client.ts'

const imageSchema = z.object({ pcr0: schema.bytes(48), pcr1: schema.bytes(48) })
/** An image's measurements. PCR0 alone does not fix where its kernel's part ends. */
export type Image = z.output<typeof imageSchema>

/**
 * The images that the operator has built and approved. KMS opens the AO key for any image that the TO signs,
 * so this list is all that keeps the credentials and the identity from code that the operator has not read.
 */
export class Approvals {
  readonly #context: Context
  readonly #file: KeptFile<Image[]>

  constructor(context: Context) {
    this.#context = context
    this.#file = keptFile(join(context.settings.directory, 'approved.json'), z.array(imageSchema))
  }

  /** Read at each use, so that a file which is put back counts at once. */
  async list(): Promise<Image[]> {
    return (await this.#file.read()) ?? this.#adopt()
  }

  /** Refuses an image that is not approved. */
  async check({ pcr0, pcr1 }: Image): Promise<void> {
    const approved = (await this.list()).find((image) => image.pcr0 === pcr0)
    if (approved?.pcr1 === pcr1) return
    throw new Refusal(
      'conflict',
      approved
        ? `the enclave's PCR1 is ${pcr1}, not the approved ${approved.pcr1}: run the image that you built`
        : `the version ${pcr0} is not approved: build it yourself, and give your own build's PCRs to bsad oracle approve`,
    )
  }

  async approve(image: Image): Promise<void> {
    await this.#file.write([...(await this.list()).filter(({ pcr0 }) => pcr0 !== image.pcr0), image])
  }

  async revoke(pcr0: Hex): Promise<void> {
    const images = await this.list()
    const rest = images.filter((image) => image.pcr0 !== pcr0)
    if (rest.length === images.length) throw new Refusal('not-found', `the version ${pcr0} is not approved`)
    await this.#file.write(rest)
  }

  /**
   * The first release kept no list. Its enclave renewed the saved checkpoint at each start, so that names the version
   * that it ran; failing that, the identity does. Whatever answers on the socket is never asked.
   */
  async #adopt(): Promise<Image[]> {
    const image = (await this.#attesterOf('checkpoint')) ?? (await this.#attesterOf('identity'))
    if (!image) return []
    await this.#file.write([image])
    this.#context.logger.info(image, 'approved the version that this relay has been running')
    return [image]
  }

  /** Undefined for a file that is missing or damaged, which approves nothing. */
  async #attesterOf(kind: 'checkpoint' | 'identity'): Promise<Image | undefined> {
    const path = join(this.#context.settings.directory, `${kind}.json`)
    try {
      const saved = await keptFile(path, z.object({ attestation: z.string() })).read()
      if (!saved) return undefined
      const { said, pcr1 } = verifyWithOrigin(kind, saved.attestation, trustOf(this.#context))
      return { pcr0: said.pcr0, pcr1 }
    } catch {
      return undefined
    }
  }
}
