/** A certificate's key and signature, checked by OpenSSL. A browser gets `x509.browser.ts`. */
import { type KeyObject, verify, X509Certificate } from 'node:crypto'

/** One certificate, for what needs its key or its issuer's. */
export class X509 {
  readonly #certificate: X509Certificate
  readonly #key: KeyObject

  /** Throws unless the bytes are one certificate in DER. */
  constructor(der: Uint8Array) {
    this.#certificate = new X509Certificate(der)
    // Node would also take PEM, or bytes after the certificate.
    if (!this.#certificate.raw.equals(der)) throw new TypeError('not DER')
    this.#key = this.#certificate.publicKey
  }

  isOnP384(): boolean {
    return this.#key.asymmetricKeyDetails?.namedCurve === 'secp384r1'
  }

  namesIssuer(issuer: X509): boolean {
    return this.#certificate.checkIssued(issuer.#certificate)
  }

  isSignedBy(issuer: X509): boolean {
    return this.#certificate.verify(issuer.#key)
  }

  /** Whether its key made this ES384 signature, `r ‖ s`. */
  hasSigned(message: Uint8Array, signature: Uint8Array): boolean {
    return verify('sha384', message, { key: this.#key, dsaEncoding: 'ieee-p1363' }, signature)
  }
}
