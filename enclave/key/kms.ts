/** AWS KMS, over TLS that ends in here. The host carries the bytes, and chooses nothing but region and credentials. */
import { generateKeyPairSync } from 'node:crypto'
import { Agent } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect } from 'node:tls'
import {
  CreateKeyCommand,
  DecryptCommand,
  DescribeKeyCommand,
  GenerateDataKeyCommand,
  GetKeyPolicyCommand,
  KMSClient,
  type RecipientInfo,
} from '@aws-sdk/client-kms'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { joinFields } from '../../protocol/enclave/fields.ts'
import { type AwsCredentials, homeOf, keyArnSchema, kmsHost } from '../../protocol/enclave/kms.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import type { Platform } from '../interface.ts'
import type { Self } from '../self.ts'
import { openEnvelope } from './envelope.ts'
import { failureOf, isNotYetVisible, isRejection, isTransient, LostKeyError } from './kms-errors.ts'
import { isSamePolicy, keyPolicy } from './policy.ts'

/** It doubles, so eight tries take 13 s. A key can take minutes to show: the host then asks again. */
const firstPauseMs = 100

const withTimeout = (): { abortSignal: AbortSignal } => ({ abortSignal: AbortSignal.timeout(30_000) })

/** Every connection is the platform's stream, whatever name the SDK asks for. */
function agentFor(platform: Platform, servername: string): Agent {
  const options = { servername, ca: platform.roots.kms, rejectUnauthorized: true }
  return Object.assign(new Agent(), {
    createConnection: () => connect({ ...options, socket: platform.connectKms() }),
  })
}

/** A data key, and the key of KMS's and the context that it is wrapped under. */
interface Wrapping {
  KeyId: string
  EncryptionContext: Record<string, string>
}

/** One region's KMS, with one set of credentials. */
export class Kms {
  readonly #self: Self
  readonly #region: string
  readonly #client: KMSClient
  readonly #keyIsNew: boolean

  constructor(self: Self, region: string, credentials: AwsCredentials, { keyIsNew = false } = {}) {
    this.#self = self
    this.#region = region
    this.#keyIsNew = keyIsNew
    this.#client = new KMSClient({
      region,
      credentials,
      endpoint: `https://${kmsHost(region)}`,
      defaultsMode: 'standard',
      // CreateKey has no idempotency token, so each retry of the SDK's could make another key.
      maxAttempts: 1,
      requestHandler: { httpsAgent: agentFor(self.platform, kmsHost(region)) },
    })
  }

  /**
   * Creates a key that only this image's certificate can use, and gives its ARN. CreateKey is sent at most once.
   * After any error but a {@link LostKeyError}, no key was made.
   */
  async createKey(account: string): Promise<string> {
    const wrongAccount = `not in the account ${account} in ${this.#region}`
    const caller = await this.#callerAccount()
    if (caller && caller !== account)
      throw new Refusal('conflict', `the credentials would make a key in ${caller}, ${wrongAccount}`)
    const command = new CreateKeyCommand({
      Description: 'Seals the key of a bsad arbitration oracle',
      KeySpec: 'SYMMETRIC_DEFAULT',
      KeyUsage: 'ENCRYPT_DECRYPT',
      Origin: 'AWS_KMS',
      MultiRegion: false,
      Policy: keyPolicy(this.#self.pcr8, account),
      BypassPolicyLockoutSafetyCheck: true,
    })
    const { KeyMetadata } = await this.#client.send(command, withTimeout()).catch((cause) => {
      const failure = failureOf('CreateKey', cause)
      throw isRejection(cause) ? failure : new LostKeyError(failure.kind, failure.message, { cause })
    })
    const arn = keyArnSchema.safeParse(KeyMetadata?.Arn).data
    if (arn && homeOf(arn).account === account && homeOf(arn).region === this.#region) return arn
    throw new LostKeyError('conflict', `KMS made ${KeyMetadata?.Arn}, which is ${wrongAccount}`)
  }

  /**
   * Asks for a key that does not exist. That tries the connection and the credentials while a failure costs nothing,
   * and either refusal quotes an ARN of the caller's account. AWS does not promise that, so it may give none.
   */
  #callerAccount(): Promise<string | undefined> {
    const command = new DescribeKeyCommand({ KeyId: '00000000-0000-4000-8000-000000000000' })
    return this.#call('CreateKey', (options) =>
      this.#client.send(command, options).then(
        () => undefined,
        (error) => {
          if (!['NotFoundException', 'AccessDeniedException'].includes(error.name)) throw error
          return /\barn:aws:\w+:[\w-]*:(\d{12}):/.exec(error.message)?.[1]
        },
      ),
    )
  }

  /** Refuses a key whose material could be known outside KMS, or whose policy is not ours. */
  async checkKey(KeyId: string): Promise<void> {
    const { KeyMetadata: key } = await this.#call('DescribeKey', (options) =>
      this.#client.send(new DescribeKeyCommand({ KeyId }), options),
    )
    if (
      key?.Arn !== KeyId ||
      key.Origin !== 'AWS_KMS' ||
      key.MultiRegion ||
      key.KeySpec !== 'SYMMETRIC_DEFAULT'
    )
      throw new Refusal('conflict', `${KeyId} is not a single-region symmetric key that KMS generated`)
    const { Policy = '' } = await this.#call('GetKeyPolicy', (options) =>
      this.#client.send(new GetKeyPolicyCommand({ KeyId, PolicyName: 'default' }), options),
    )
    if (!isSamePolicy(Policy, keyPolicy(this.#self.pcr8, homeOf(KeyId).account)))
      throw new Refusal(
        'conflict',
        `the policy of ${KeyId} is not the enclave's own: others may have used the key`,
      )
  }

  async generateDataKey(wrapping: Wrapping): Promise<{ dataKey: Buffer; wrappedKey: Hex }> {
    const { Recipient, open } = this.#recipient()
    const command = new GenerateDataKeyCommand({ ...wrapping, KeySpec: 'AES_256', Recipient })
    const answer = await this.#call('GenerateDataKey', (options) => this.#client.send(command, options))
    if (!answer.CiphertextBlob?.length) throw new Refusal('unavailable', 'KMS gave no wrapped data key')
    return { dataKey: open(answer.CiphertextForRecipient), wrappedKey: toHex(answer.CiphertextBlob) }
  }

  async decrypt(wrapping: Wrapping, wrappedKey: Hex): Promise<Buffer> {
    const { Recipient, open } = this.#recipient()
    const command = new DecryptCommand({ ...wrapping, CiphertextBlob: fromHex(wrappedKey), Recipient })
    const answer = await this.#call('Decrypt', (options) => this.#client.send(command, options))
    return open(answer.CiphertextForRecipient)
  }

  /** A key pair for one answer, with the attestation by which KMS judges the request. */
  #recipient(): { Recipient: RecipientInfo; open(envelope?: Uint8Array): Buffer } {
    const pair = generateKeyPairSync('rsa', { modulusLength: 2048 })
    const publicKey = pair.publicKey.export({ type: 'spki', format: 'der' })
    const AttestationDocument = this.#self.nsm.attest(joinFields('recipient', []), { publicKey })
    return {
      Recipient: { KeyEncryptionAlgorithm: 'RSAES_OAEP_SHA_256', AttestationDocument },
      open: (envelope = new Uint8Array()) => openEnvelope(envelope, pair.privateKey),
    }
  }

  /** Sends a request that is safe to repeat, and repeats it while its error may pass. */
  async #call<Output>(
    operation: string,
    send: (options: { abortSignal: AbortSignal }) => Promise<Output>,
  ): Promise<Output> {
    for (let tries = 1; ; tries++) {
      try {
        return await send(withTimeout())
      } catch (cause) {
        const awaitsKey = this.#keyIsNew && isNotYetVisible(cause)
        if (tries >= (awaitsKey ? 8 : isTransient(cause) ? 3 : 1)) throw failureOf(operation, cause)
        await sleep(firstPauseMs * 2 ** (tries - 1))
      }
    }
  }
}
