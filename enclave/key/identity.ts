/** The AO's Bitcoin key: born in here, and outside only under a KMS key that no one else can use. */
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto'
import { schnorr } from '@noble/curves/secp256k1.js'
import { fromHex, toHex } from '../../protocol/bytes.ts'
import { checkAttester } from '../../protocol/enclave/attested.ts'
import { joinFields, textField } from '../../protocol/enclave/fields.ts'
import { type AwsCredentials, homeOf } from '../../protocol/enclave/kms.ts'
import type { SealedIdentity } from '../../protocol/enclave/messages.ts'
import { sealHashOf } from '../../protocol/enclave/statement.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { ChainSource } from '../../protocol/light-client/source.ts'
import { readExpiry } from '../../protocol/registry/layout.ts'
import type { Hex, Signature, XOnlyKey } from '../../protocol/units.ts'
import type { Self } from '../self.ts'
import { checkVersion, finalizedOf, registryAt, type View } from '../view.ts'
import { Kms } from './kms.ts'

/** A key in use. Its secret is held by `sign` alone. */
export interface Identity {
  sealed: SealedIdentity
  sign(digest: Hex): Signature
}

const nonceBytes = 12
const tagBytes = 16

const signer =
  (secret: Uint8Array): Identity['sign'] =>
  (digest) =>
    toHex(schnorr.sign(fromHex(digest), secret))

/** KMS and the seal each refuse to open for another AO key, KMS key or binding. */
function contextOf(self: Self, key: XOnlyKey, keyArn: string) {
  const { binding } = self.scope
  return {
    wrapping: { KeyId: keyArn, EncryptionContext: { purpose: 'bsad/ao/key/1', key, binding } },
    associated: joinFields('key', [key, textField(keyArn), binding]),
  }
}

/** Either source of entropy alone is enough. */
function newSecret(self: Self): Uint8Array {
  const entropy = Buffer.concat([self.nsm.random(), randomBytes(32)])
  return schnorr.utils.randomSecretKey(Buffer.from(hkdfSync('sha256', entropy, '', 'bsad/ao/secret/1', 48)))
}

/** Makes a key and seals it under a KMS key that an enclave has created. */
export async function createIdentity(
  self: Self,
  view: View,
  { keyArn, credentials }: { keyArn: string; credentials: AwsCredentials },
): Promise<Identity> {
  const kms = new Kms(self, homeOf(keyArn).region, credentials, { keyIsNew: true })
  await kms.checkKey(keyArn)

  const secret = newSecret(self)
  const key = toHex(schnorr.getPublicKey(secret))
  const { wrapping, associated } = contextOf(self, key, keyArn)
  const { dataKey, wrappedKey } = await kms.generateDataKey(wrapping)
  const nonce = randomBytes(nonceBytes)
  const cipher = createCipheriv('aes-256-gcm', dataKey, nonce).setAAD(associated)
  const ciphertext = toHex(Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]))
  dataKey.fill(0)

  const seal = { key, keyArn, wrappedKey, ciphertext }
  const attestation = self.attest('identity', {
    key,
    finalized: finalizedOf(view),
    sealHash: sealHashOf(seal),
  })
  return { sealed: { version: 1, ...seal, attestation }, sign: signer(secret) }
}

function unseal(ciphertext: Buffer, dataKey: Buffer, associated: Buffer): Buffer {
  try {
    const cipher = createDecipheriv('aes-256-gcm', dataKey, ciphertext.subarray(0, nonceBytes))
    cipher.setAAD(associated).setAuthTag(ciphertext.subarray(-tagBytes))
    return Buffer.concat([cipher.update(ciphertext.subarray(nonceBytes, -tagBytes)), cipher.final()])
  } catch (cause) {
    throw new InvalidInputError('the identity does not open with the data key that KMS gave', { cause })
  } finally {
    dataKey.fill(0)
  }
}

/** Opens a key that a listed version under this image's certificate made. Any other could be known to its maker. */
export async function restoreIdentity(
  self: Self,
  view: View,
  source: ChainSource,
  { identity: sealed, credentials }: { identity: SealedIdentity; credentials: AwsCredentials },
): Promise<Identity> {
  const { key, keyArn } = sealed
  const said = self.recall('identity', sealed.attestation)
  if (said.key !== key || said.sealHash !== sealHashOf(sealed))
    throw new InvalidInputError('the identity is not the one that its attestation vouches for')
  checkAttester(said, await readExpiry(registryAt(self, source, view.block), said.pcr0))
  checkVersion(view, self.nsm.now())

  const kms = new Kms(self, homeOf(keyArn).region, credentials)
  await kms.checkKey(keyArn)
  const { wrapping, associated } = contextOf(self, key, keyArn)
  const dataKey = await kms.decrypt(wrapping, sealed.wrappedKey)
  const secret = unseal(fromHex(sealed.ciphertext), dataKey, associated)
  if (toHex(schnorr.getPublicKey(secret)) !== key)
    throw new InvalidInputError('the sealed secret is of another key')
  return { sealed, sign: signer(secret) }
}
