import { createPrivateKey, type KeyObject, verify, X509Certificate } from 'node:crypto'
import { p384 } from '@noble/curves/nist.js'
import { decode, encode } from 'cborg'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { UnixTime } from '../../protocol/units.ts'

/** The TO's release certificate, which PCR8 measures, and its key. */
export interface ImageSigner {
  certificate: X509Certificate
  key: KeyObject
}

/** The section of an image that signs its PCR0, and the certificate in it. */
export interface Signature {
  section: Uint8Array
  certificate: X509Certificate
}

/** An operator asks for less, so that a release which could be signed can be taken up for years. */
const leastYears = { toSign: 10, toRun: 5 }
const year = 365.25 * 86_400
const maxSectionBytes = 32_768
const es384 = -35

function read<Value>(problem: string, parse: () => Value): Value {
  try {
    return parse()
  } catch (cause) {
    throw new InvalidInputError(problem, { cause })
  }
}

/**
 * Refuses a short-lived certificate: `nitro-cli` will not start an image once it has expired, and a renewed one has
 * another PCR8, for which KMS unseals no AO's key. The TO need not sign with bsad, so operators check this too.
 */
export function checkLifetime(
  certificate: X509Certificate,
  use: keyof typeof leastYears,
  now: UnixTime,
): void {
  if (Date.parse(certificate.validTo) / 1000 >= now + leastYears[use] * year) return
  throw new InvalidInputError(
    `the signing certificate expires on ${certificate.validTo}, and every AO key sealed under it is lost then: it needs at least ${leastYears[use]} years left`,
  )
}

/** Reads a long-lived certificate and its key from PEM. */
export function readSigner(pem: { certificate: string; key: string }, now: UnixTime): ImageSigner {
  const certificate = read(
    'the signing certificate is not a PEM certificate',
    () => new X509Certificate(pem.certificate),
  )
  const key = read('the signing key is not an unencrypted PEM private key', () => createPrivateKey(pem.key))
  if (key.asymmetricKeyDetails?.namedCurve !== 'secp384r1') {
    throw new InvalidInputError('the signing key must be on the curve P-384 (secp384r1)')
  }
  if (!certificate.checkPrivateKey(key)) {
    throw new InvalidInputError("the signing key is not the signing certificate's")
  }
  checkLifetime(certificate, 'toSign', now)
  return { certificate, key }
}

/** AWS's tools compare the payload byte for byte with their own, whose keys are in the order of declaration. */
const inOrder = { mapSorter: () => 0 }

const header = encode(new Map([[1, es384]]))
const payloadOf = (pcr0: Uint8Array): Uint8Array =>
  encode({ register_index: 0, register_value: [...pcr0] }, inOrder)
const messageFor = (pcr0: Uint8Array): Uint8Array =>
  encode(['Signature1', header, new Uint8Array(), payloadOf(pcr0)])

/** AWS's serializer writes the three byte fields as arrays of integers. */
function encodeSection(certificate: X509Certificate, pcr0: Uint8Array, ecdsa: Uint8Array): Uint8Array {
  const signature = [...encode([header, new Map(), payloadOf(pcr0), ecdsa])]
  return encode([{ signing_certificate: [...Buffer.from(certificate.toString())], signature }], inOrder)
}

/** Signs an image's PCR0. */
export function signImage({ certificate, key }: ImageSigner, pcr0: Uint8Array): Signature {
  // RFC 6979 nonces, which Node's ECDSA lacks, keep a signed build reproducible.
  const ecdsa = p384.sign(
    messageFor(pcr0),
    Buffer.from(key.export({ format: 'jwk' }).d as string, 'base64url'),
  )
  const section = encodeSection(certificate, pcr0, ecdsa)
  if (section.length > maxSectionBytes) {
    throw new InvalidInputError(
      `the signing certificate does not fit the image's limit of ${maxSectionBytes} bytes`,
    )
  }
  return { section, certificate }
}

/** Reads a signature section, and refuses it unless it signs this PCR0 and holds nothing else. */
export function verifySignature(section: Uint8Array, pcr0: Uint8Array): Signature {
  if (section.length > maxSectionBytes)
    throw new InvalidInputError(`its signature is larger than the limit of ${maxSectionBytes} bytes`)
  const { certificate, ecdsa, valid } = read('its signature cannot be read', () => {
    const [first] = decode(section)
    const certificate = new X509Certificate(Buffer.from(first.signing_certificate))
    const ecdsa: Uint8Array = decode(Buffer.from(first.signature), { useMaps: true })[3]
    const key = { key: certificate.publicKey, dsaEncoding: 'ieee-p1363' } as const
    return { certificate, ecdsa, valid: verify('sha384', messageFor(pcr0), key, ecdsa) }
  })
  if (!valid) throw new InvalidInputError('its signature is not of its PCR0')
  // A second signature or certificate could be the one that another reader takes.
  if (Buffer.compare(section, encodeSection(certificate, pcr0, ecdsa)) !== 0)
    throw new InvalidInputError('its signature section holds more than one certificate and one signature')
  return { section, certificate }
}
