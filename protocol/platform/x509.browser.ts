/** `x509.ts` for a browser, on pkijs and noble, since WebCrypto answers only asynchronously. */
import { p384 } from '@noble/curves/nist.js'
import { fromBER, ObjectIdentifier } from 'asn1js'
import { Certificate } from 'pkijs'

const oids = { ecPublicKey: '1.2.840.10045.2.1', p384: '1.3.132.0.34', es384: '1.2.840.10045.4.3.3' }

/** One certificate, for what needs its key or its issuer's. */
export class X509 {
  readonly #certificate: Certificate

  /** Throws unless the bytes are one certificate. */
  constructor(der: Uint8Array) {
    const { offset, result } = fromBER(new Uint8Array(der))
    if (offset !== der.length) throw new TypeError('not DER')
    this.#certificate = new Certificate({ schema: result })
  }

  isOnP384(): boolean {
    const { algorithmId, algorithmParams: curve } = this.#certificate.subjectPublicKeyInfo.algorithm
    return (
      algorithmId === oids.ecPublicKey && curve instanceof ObjectIdentifier && curve.getValue() === oids.p384
    )
  }

  namesIssuer(issuer: X509): boolean {
    return this.#certificate.issuer.isEqual(issuer.#certificate.subject.valueBeforeDecode)
  }

  /** Only ECDSA with SHA-384 counts, which is all that Nitro uses. */
  isSignedBy(issuer: X509): boolean {
    const { signature, signatureAlgorithm, signatureValue, tbsView } = this.#certificate
    return (
      [signature, signatureAlgorithm].every(({ algorithmId }) => algorithmId === oids.es384) &&
      issuer.#verifies(tbsView, signatureValue.valueBlock.valueHexView, 'der')
    )
  }

  /** Whether its key made this ES384 signature, `r ‖ s`. */
  hasSigned(message: Uint8Array, signature: Uint8Array): boolean {
    return this.#verifies(message, signature, 'compact')
  }

  #verifies(message: Uint8Array, signature: Uint8Array, format: 'der' | 'compact'): boolean {
    const key = this.#certificate.subjectPublicKeyInfo.subjectPublicKey.valueBlock.valueHexView
    // X.509 and COSE take either half of the order for s.
    return p384.verify(signature, message, key, { format, lowS: false })
  }
}
