import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { z } from 'zod'
import { type KeptFile, keptFile } from '../../../daemon/plugin.ts'
import { EnclaveRefusal } from '../../../protocol/enclave/call.ts'
import type { AwsCredentials } from '../../../protocol/enclave/kms.ts'
import { type KmsKey, kmsKeySchema, type SealedIdentity } from '../../../protocol/enclave/messages.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Context, Peer } from './client.ts'
import { withoutSecrets } from './credentials.ts'

const askedSchema = z.object({
  state: z.literal('asked'),
  /** The run of the enclave that was asked, which alone knows what came of it. */
  moduleId: z.string(),
  request: z.object({ attempt: z.string(), region: z.string(), account: z.string() }),
})
const recordSchema = z.discriminatedUnion('state', [
  z.object({ state: z.literal('none') }),
  askedSchema,
  z.object({ state: z.literal('created'), kmsKey: kmsKeySchema }),
  z.object({ state: z.literal('lost'), why: z.string() }),
])
type CreationRecord = z.output<typeof recordSchema>

/** The refusals of the first release's `init` that come before there is a key. */
const beforeAnyKey =
  /^(the chain source failed|KMS CreateKey failed \((AccessDenied|UnrecognizedClient|ExpiredToken|InvalidSignature))/

const stopped = (why: string): Refusal =>
  new Refusal(
    'conflict',
    `no other KMS key is made, since ${why}. Mend the cause, then run bsad oracle retry-key`,
  )

/** Makes the identity with at most one KMS key, which is billed and cannot be deleted. Each step is on disk before it is taken. */
export class KeyCreation {
  readonly #context: Context
  readonly #file: KeptFile<CreationRecord>
  /** No key was made, so a restart with the right account may go on. */
  #wrongAccount?: Refusal

  constructor(context: Context) {
    this.#context = context
    this.#file = keptFile(join(context.settings.directory, 'kms-key.json'), recordSchema)
  }

  /** Has an enclave make the AO key, or give again the one that it holds. */
  async init(peer: Peer, credentials: AwsCredentials): Promise<SealedIdentity> {
    const { aws_region: region, aws_account: account } = this.#context.config
    const aws = { region, account, credentials }
    if (peer.status.key) return peer.ask('init', aws)
    if (this.#wrongAccount) throw this.#wrongAccount
    const record = (await this.#file.read()) ?? { state: 'none' }
    if (record.state === 'lost') throw stopped(record.why)
    if (record.state === 'asked' && (record.moduleId !== peer.status.moduleId || !peer.status.forks))
      throw stopped('an enclave was asked for one, and what came of that is unknown')

    if (record.state === 'created') {
      if (peer.status.forks) return peer.ask('init', { ...aws, kmsKey: record.kmsKey })
      throw stopped(`there is ${record.kmsKey.keyArn}, which an enclave of the first release cannot take`)
    }
    const request = { attempt: randomBytes(16).toString('hex'), region, account }
    const isNew = record.state === 'none'
    const asked = isNew ? { state: 'asked' as const, moduleId: peer.status.moduleId, request } : record
    if (isNew) await this.#file.write(asked)
    if (!peer.status.forks) return this.#initReleased(peer, aws)
    return peer.ask('init', {
      ...aws,
      kmsKey: await this.#create(peer, { ...asked.request, credentials }, isNew),
    })
  }

  /** Forgets the last attempt, so that one more key may be made. */
  async reset(): Promise<void> {
    await this.#file.write({ state: 'none' })
    this.#wrongAccount = undefined
  }

  async #create(
    peer: Peer,
    params: z.output<typeof askedSchema>['request'] & { credentials: AwsCredentials },
    isNew: boolean,
  ): Promise<KmsKey> {
    const outcome = await peer.ask('createKey', params).catch(async (error) => {
      // A refusal of a repeated request says nothing of the first one.
      if (!(error instanceof EnclaveRefusal) || !isNew) throw error
      await this.#file.write({ state: 'none' })
      if (error.kind !== 'conflict') throw error
      this.#wrongAccount = new Refusal('conflict', `${error.message}: mend that, and restart the node`)
      throw this.#wrongAccount
    })
    if ('lost' in outcome) throw await this.#lose(outcome.lost, params.credentials)
    await this.#file.write({ state: 'created', ...outcome })
    return outcome.kmsKey
  }

  /** The first release's enclave makes a KMS key at each `init`, so it gets one try. */
  async #initReleased(
    peer: Peer,
    aws: { region: string; account: string; credentials: AwsCredentials },
  ): Promise<SealedIdentity> {
    try {
      return await peer.ask('init', aws)
    } catch (error) {
      if (!(error instanceof EnclaveRefusal)) throw error
      if (!beforeAnyKey.test(error.message)) throw await this.#lose(error.message, aws.credentials)
      await this.#file.write({ state: 'none' })
      throw error
    }
  }

  async #lose(message: string, credentials: AwsCredentials): Promise<Refusal> {
    const why = `the last attempt may have left one (${withoutSecrets(message, credentials)})`
    await this.#file.write({ state: 'lost', why })
    return stopped(why)
  }
}
