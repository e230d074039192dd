import type { Hex } from '../units.ts'
import { verifyChain } from './certificates.ts'
import { type Attestation, AttestationError, decodeDocument } from './document.ts'

/**
 * Verifies that a Nitro module under `root` (a SHA-256 fingerprint) made this document, at the document's own
 * timestamp. Anybody can run an enclave, so the caller must still judge the PCRs, `debug` and the age.
 */
export function verifyDocument(document: Uint8Array, root: Hex): Attestation {
  const { claims, chain, signed, signature } = decodeDocument(document)
  const leaf = verifyChain(chain, root, claims.timestamp)
  if (!leaf.hasSigned(signed, signature)) throw new AttestationError('has a signature that does not verify')
  return claims
}
