/** The operations of a simulated KMS, on symmetric keys that it holds in memory. */
import { createCipheriv, createDecipheriv, randomBytes, randomUUID } from 'node:crypto'
import { z } from 'zod'
import { verifyDocument } from '../../protocol/attestation/verify.ts'
import { fromHex } from '../../protocol/bytes.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import { sealEnvelope } from './envelope.ts'
import { allows, policySchema } from './policy.ts'

/** An error as KMS names it on the wire. */
export class KmsException extends Error {
  constructor(type: string, message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = type
  }
}

/** A KMS key. To change one directly is to play AWS itself. */
export interface KmsKey {
  metadata: { Arn: string; KeyId: string; Origin: string; MultiRegion: boolean; KeySpec: string }
  policy: string
  material: Buffer
  /** Until then, in milliseconds since 1970, KMS denies that it exists. */
  visibleAt: number
}

/** How a simulated KMS behaves. It may be changed while it runs. */
export interface KmsSettings {
  /** KMS is eventually consistent: a new key shows after seconds as a rule, and at times after minutes. */
  delayMs: number
}

const blob = z.base64().transform((text) => Buffer.from(text, 'base64'))
const requestSchema = z.object({
  KeyId: z.string().optional(),
  Policy: z.string().optional(),
  BypassPolicyLockoutSafetyCheck: z.boolean().default(false),
  Origin: z.string().default('AWS_KMS'),
  MultiRegion: z.boolean().default(false),
  EncryptionContext: z.record(z.string(), z.string()).default({}),
  Plaintext: blob.prefault(''),
  CiphertextBlob: blob.prefault(''),
  Recipient: z
    .object({ KeyEncryptionAlgorithm: z.literal('RSAES_OAEP_SHA_256'), AttestationDocument: blob })
    .optional(),
})
type Request = z.output<typeof requestSchema>

const keyIdBytes = 36
const maxDocumentAgeMs = 5 * 60_000

const contextBytes = ({ EncryptionContext }: Request): Buffer =>
  Buffer.from(JSON.stringify(Object.entries(EncryptionContext).sort()))

function encrypt(key: KmsKey, request: Request, plaintext: Buffer): string {
  const nonce = randomBytes(12)
  const cipher = createCipheriv('aes-256-gcm', key.material, nonce).setAAD(contextBytes(request))
  const parts = [
    Buffer.from(key.metadata.KeyId),
    nonce,
    cipher.update(plaintext),
    cipher.final(),
    cipher.getAuthTag(),
  ]
  return Buffer.concat(parts).toString('base64')
}

function decrypt(key: KmsKey, request: Request): Buffer {
  const sealed = request.CiphertextBlob.subarray(keyIdBytes)
  try {
    const cipher = createDecipheriv('aes-256-gcm', key.material, sealed.subarray(0, 12))
    cipher.setAAD(contextBytes(request)).setAuthTag(sealed.subarray(-16))
    return Buffer.concat([cipher.update(sealed.subarray(12, -16)), cipher.final()])
  } catch (cause) {
    throw new KmsException('InvalidCiphertextException', 'the ciphertext, key or context is wrong', { cause })
  }
}

/** A request's policy, or KMS's default one, unless it is malformed or would lock its caller out unasked. */
function checkedPolicy(request: Request, account: string): string {
  const Statement = [{ Effect: 'Allow', Principal: { AWS: account }, Action: 'kms:*', Resource: '*' }]
  const policy = request.Policy ?? JSON.stringify({ Version: '2012-10-17', Statement })
  try {
    policySchema.parse(JSON.parse(policy))
  } catch (cause) {
    throw new KmsException('MalformedPolicyDocumentException', 'the policy is not understood', { cause })
  }
  const access = { account, action: 'kms:PutKeyPolicy', context: { 'kms:CallerAccount': account } }
  if (!request.BypassPolicyLockoutSafetyCheck && !allows(policy, access))
    throw new KmsException('MalformedPolicyDocumentException', 'the policy would lock its author out')
  return JSON.stringify(JSON.parse(policy), null, 2)
}

/** One region's keys. */
export class KmsService {
  /** By ARN. */
  readonly keys = new Map<string, KmsKey>()
  readonly settings: KmsSettings = { delayMs: 1000 }
  readonly #region: string
  readonly #nitroRoot: Hex

  constructor(region: string, nitroRoot: Hex) {
    this.#region = region
    this.#nitroRoot = nitroRoot
  }

  /** Answers one operation for an account's administrator. */
  handle(operation: string, body: unknown, account: string): object {
    const request = requestSchema.parse(body)
    if (operation === 'CreateKey') return { KeyMetadata: this.#create(request, account) }
    const key = this.#find(request.KeyId ?? request.CiphertextBlob.toString('latin1', 0, keyIdBytes), account)
    const recipient = ['Decrypt', 'GenerateDataKey'].includes(operation)
      ? this.#recipientOf(request)
      : undefined
    const action = `kms:${operation === 'ReEncrypt' ? 'ReEncryptFrom' : operation}`
    if (
      !allows(key.policy, {
        account,
        action,
        context: { 'kms:CallerAccount': account, ...recipient?.context },
      })
    )
      throw new KmsException('AccessDeniedException', `the key policy does not allow ${action}`)

    const KeyId = key.metadata.Arn
    const release = (secret: Buffer): object =>
      recipient
        ? { KeyId, CiphertextForRecipient: sealEnvelope(secret, recipient.publicKey).toString('base64') }
        : { KeyId, Plaintext: secret.toString('base64') }
    switch (operation) {
      case 'DescribeKey':
        return { KeyMetadata: key.metadata }
      case 'GetKeyPolicy':
        return { PolicyName: 'default', Policy: key.policy }
      case 'PutKeyPolicy':
        key.policy = checkedPolicy(request, account)
        return {}
      case 'Encrypt':
        return { KeyId, CiphertextBlob: encrypt(key, request, request.Plaintext) }
      case 'GenerateDataKey': {
        const dataKey = randomBytes(32)
        return { ...release(dataKey), CiphertextBlob: encrypt(key, request, dataKey) }
      }
      case 'Decrypt':
        return release(decrypt(key, request))
      default:
        throw new KmsException('UnsupportedOperationException', `${operation} is allowed, but not simulated`)
    }
  }

  #create(request: Request, account: string): KmsKey['metadata'] {
    const { Origin, MultiRegion } = request
    const KeyId = randomUUID()
    const Arn = `arn:aws:kms:${this.#region}:${account}:key/${KeyId}`
    const metadata = { Arn, KeyId, Origin, MultiRegion, KeySpec: 'SYMMETRIC_DEFAULT' }
    const visibleAt = Date.now() + this.settings.delayMs
    this.keys.set(Arn, {
      metadata,
      policy: checkedPolicy(request, account),
      material: randomBytes(32),
      visibleAt,
    })
    return metadata
  }

  /** A bare id names a key of the caller's own account. */
  #find(id: string, account: string): KmsKey {
    const arn = id.startsWith('arn:') ? id : `arn:aws:kms:${this.#region}:${account}:key/${id}`
    const key = this.keys.get(arn)
    if (key && Date.now() >= key.visibleAt) return key
    throw new KmsException('NotFoundException', `Key '${arn}' does not exist`)
  }

  /** The attested key to answer to, and the condition keys that its document brings. */
  #recipientOf({ Recipient }: Request): { publicKey: Buffer; context: Record<string, string> } | undefined {
    if (!Recipient) return undefined
    try {
      const { publicKey, pcrs, timestamp } = verifyDocument(Recipient.AttestationDocument, this.#nitroRoot)
      if (!publicKey) throw new Error('the attestation has no public key')
      if (Date.now() - timestamp > maxDocumentAgeMs) throw new Error('the attestation is too old')
      const keys = Object.entries(pcrs).map(([index, pcr]) => [`kms:RecipientAttestation:PCR${index}`, pcr])
      return { publicKey: fromHex(publicKey), context: Object.fromEntries(keys) }
    } catch (cause) {
      throw new KmsException('ValidationException', messageOf(cause), { cause })
    }
  }
}
