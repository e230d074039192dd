/** Which certificates a client takes. A browser gets `trust.browser.ts`. */
import { X509Certificate } from 'node:crypto'
import { type ConnectionOptions, checkServerIdentity } from 'node:tls'
import { InvalidInputError } from '../protocol/errors.ts'

/** TLS options that trust this certificate, in PEM, in place of the system's roots. */
export function trusting(certificate: string): object {
  let own: X509Certificate
  try {
    own = new X509Certificate(certificate)
  } catch (cause) {
    throw new InvalidInputError('the certificate is not in PEM', { cause })
  }
  const options: ConnectionOptions = {
    ca: certificate,
    allowPartialTrustChain: true,
    // The very certificate that we were given needs no name: it is how a node is reached on its own machine.
    checkServerIdentity: (host, shown) =>
      shown.fingerprint256 === own.fingerprint256 ? undefined : checkServerIdentity(host, shown),
  }
  return options
}
