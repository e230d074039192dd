import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import { type KeptFile, keptFile } from '../../../daemon/plugin.ts'
import { declinedSchema } from '../../../protocol/api/oracle.ts'
import { EnclaveRefusal } from '../../../protocol/enclave/call.ts'
import {
  type AttestedCheckpoint,
  attestedCheckpointSchema,
  type SignedCheckpoint,
  signedCheckpointSchema,
  splitCheckpoint,
} from '../../../protocol/enclave/checkpoint.ts'
import type { ParamsOf } from '../../../protocol/enclave/messages.ts'
import { InvalidInputError, messageOf, Refusal } from '../../../protocol/errors.ts'
import * as schema from '../../../protocol/schema.ts'
import { decodeText } from '../../../protocol/text.ts'
import type { Context, EnclaveClient, Status } from '../enclave/client.ts'

const choiceSchema = z.object({
  accepted: signedCheckpointSchema.nullable(),
  /** What depositors are told, until the operator accepts a checkpoint. */
  declined: declinedSchema.nullable(),
  /** Every root that was declined and not accepted since. The config does not override it. */
  barred: z.array(schema.hash),
})
type Choice = z.output<typeof choiceSchema>

async function readSigned(path: string): Promise<SignedCheckpoint> {
  let content: unknown
  try {
    content = JSON.parse(decodeText(await readFile(path), path))
  } catch (cause) {
    const problem = cause instanceof SyntaxError ? 'it is not JSON' : messageOf(cause)
    throw new InvalidInputError(`cannot read ${path}: ${problem}`, { cause })
  }
  return schema.parse(signedCheckpointSchema, content, path)
}

/** Where the enclave's light client starts: its own last checkpoint, else a signed one that the operator accepted. */
export class Checkpoints {
  readonly #context: Context
  readonly #link: EnclaveClient
  readonly #own: KeptFile<AttestedCheckpoint>
  readonly #choice: KeptFile<Choice>
  #declined: Choice['declined'] = null

  constructor(context: Context, link: EnclaveClient) {
    this.#link = link
    this.#context = context
    this.#own = keptFile(join(context.settings.directory, 'checkpoint.json'), attestedCheckpointSchema)
    this.#choice = keptFile(join(context.settings.directory, 'choice.json'), choiceSchema)
  }

  /** The checkpoint that the operator declines. */
  get declined(): Choice['declined'] {
    return this.#declined
  }

  /** Reads what the operator has chosen. */
  async load(): Promise<Choice> {
    const choice = (await this.#choice.read()) ?? { accepted: null, declined: null, barred: [] }
    this.#declined = choice.declined
    return choice
  }

  /** Keeps the enclave's newest checkpoint. */
  save(checkpoint: AttestedCheckpoint): Promise<void> {
    return this.#own.write(checkpoint)
  }

  /** Starts the enclave's light client, or refuses with what was wrong with each checkpoint. */
  async start(enclave: Status): Promise<void> {
    const problems: string[] = []
    const file = this.#context.config.checkpoint_file
    const offers = {
      'its own': () => this.#own.read().then((attested) => attested && { attested }),
      'the accepted one': async () => this.#offer((await this.load()).accepted),
      checkpoint_file: async () => (file ? this.#offer(await readSigned(file)) : undefined),
    }
    for (const [name, read] of Object.entries(offers)) {
      const offer = await read().catch((error) => void problems.push(`${name}: ${messageOf(error)}`))
      if (!offer) continue
      try {
        await this.#give(offer, enclave)
        this.#context.logger.info({ checkpoint: name }, "started the enclave's light client")
        return
      } catch (error) {
        if (!(error instanceof EnclaveRefusal)) throw error
        problems.push(`${name}: ${error.message}`)
      }
    }
    const causes = problems.length > 0 ? problems.join('; ') : 'there is none'
    throw new Refusal(
      'unavailable',
      `the enclave needs a checkpoint (${causes}): check a new one from the TO, then run bsad oracle accept-checkpoint`,
    )
  }

  /** Records the operator's consent. An enclave that `needs` one must take the checkpoint first, or nothing changes. */
  async accept(signed: SignedCheckpoint, needs?: Status): Promise<void> {
    const { chainId, registry } = this.#context.settings
    if (signed.chainId !== chainId || signed.registry !== registry) {
      throw new InvalidInputError(
        `the checkpoint is for ${signed.registry} on chain ${signed.chainId}, not ${registry} on chain ${chainId}`,
      )
    }
    if (splitCheckpoint(signed).length === 0)
      throw new InvalidInputError('the checkpoint is a proposal, which nobody has signed')
    const { barred } = await this.load()
    if (needs) await this.#give({ signed }, needs)
    await this.#choose({
      accepted: signed,
      declined: null,
      barred: barred.filter((root) => root !== signed.root),
    })
  }

  /** Records the operator's refusal. */
  async decline(checkpoint: { slot: number; root: string; reason: string }): Promise<void> {
    const { accepted, barred } = await this.load()
    await this.#choose({
      accepted,
      declined: { ...checkpoint, since: Math.floor(Date.now() / 1000) },
      barred: [...new Set([...barred, checkpoint.root])],
    })
  }

  /** An enclave of the first release reads one signature, and takes that of any of its signers. */
  async #give(offer: ParamsOf<'checkpoint'>, { forks }: Status): Promise<void> {
    const parts = offer.signed && !forks ? splitCheckpoint(offer.signed as SignedCheckpoint) : []
    const offers = parts.length > 0 ? parts.map((signed) => ({ signed })) : [offer]
    for (const each of offers) {
      try {
        await this.#link.ask('checkpoint', each)
        return
      } catch (error) {
        if (each === offers.at(-1) || !/is not signed by/.test(messageOf(error))) throw error
      }
    }
  }

  async #offer(signed: SignedCheckpoint | null): Promise<{ signed: SignedCheckpoint } | undefined> {
    if (!signed) return undefined
    if ((await this.load()).barred.includes(signed.root))
      throw new Refusal('conflict', 'the operator declined it')
    return { signed }
  }

  async #choose(choice: Choice): Promise<void> {
    await this.#choice.write(choice)
    this.#declined = choice.declined
  }
}
