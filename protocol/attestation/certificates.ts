/** Path validation (RFC 5280) for the certificates in a document. AWS says not to consult revocation lists. */
import { BitString } from 'asn1js'
import { BasicConstraints, Certificate } from 'pkijs'
import { sha256, toHex } from '../bytes.ts'
import { X509 } from '../platform/x509.ts'
import type { Hex } from '../units.ts'
import { AttestationError } from './document.ts'

interface Link {
  x509: X509
  fromMs: number
  untilMs: number
  isCa: boolean
  /** How many CAs may follow this one. */
  pathLength: number
  usage: number
  unknownCritical?: string
}

const oids = { basicConstraints: '2.5.29.19', keyUsage: '2.5.29.15' }
const usages = { digitalSignature: 0x80, keyCertSign: 0x04 }

/** Node checks signatures, but hides path lengths and key usages, so pkijs reads those. */
function readLink(der: Uint8Array, index: number): Link {
  try {
    const x509 = new X509(der)
    const { extensions = [], notBefore, notAfter } = Certificate.fromBER(new Uint8Array(der))
    const extension = (oid: string): unknown => extensions.find(({ extnID }) => extnID === oid)?.parsedValue
    const [limits, usage] = [extension(oids.basicConstraints), extension(oids.keyUsage)]
    const constraints = limits instanceof BasicConstraints ? limits : undefined
    const pathLength = constraints?.pathLenConstraint
    return {
      x509,
      fromMs: notBefore.value.getTime(),
      untilMs: notAfter.value.getTime(),
      isCa: constraints?.cA === true,
      pathLength: typeof pathLength === 'number' ? pathLength : Number.POSITIVE_INFINITY,
      usage: usage instanceof BitString ? (usage.valueBlock.valueHexView[0] ?? 0) : 0,
      unknownCritical: extensions.find((it) => it.critical && !Object.values(oids).includes(it.extnID))
        ?.extnID,
    }
  } catch (cause) {
    throw new AttestationError(`has a malformed certificate at position ${index}`, { cause })
  }
}

/** What is wrong with a certificate that has `below` others under it, if anything. */
function faultOf(link: Link, issuer: Link | undefined, below: number): string | undefined {
  if (link.unknownCritical) return `has the unknown critical extension ${link.unknownCritical}`
  if (!link.x509.isOnP384()) return 'has a key that is not on P-384'
  if (issuer && !link.x509.namesIssuer(issuer.x509)) return 'names another issuer'
  if (issuer && !link.x509.isSignedBy(issuer.x509)) return 'is not signed by its issuer'
  if (below === 0) {
    if (link.isCa) return 'is a CA, and must be a leaf'
    return link.usage & usages.digitalSignature ? undefined : 'may not sign documents'
  }
  if (!link.isCa) return 'is not a CA'
  if (!(link.usage & usages.keyCertSign)) return 'may not sign certificates'
  return link.pathLength < below - 1 ? 'has more CAs under it than its path length allows' : undefined
}

const cacheSize = 32
/** An enclave keeps one chain for hours, and a mass exit brings hundreds of its documents. */
const cache = new Map<string, Link[]>()

function checkedLinks(chain: Uint8Array[]): Link[] {
  const id = chain.map((der) => toHex(sha256(der))).join()
  let links = cache.get(id)
  if (links) return links
  links = []
  for (const [index, der] of chain.entries()) {
    const link = readLink(der, index)
    const fault = faultOf(link, links.at(-1), chain.length - 1 - index)
    if (fault) throw new AttestationError(`has a certificate at position ${index} that ${fault}`)
    links.push(link)
  }
  if (cache.size >= cacheSize) cache.clear()
  cache.set(id, links)
  return links
}

/** Validates a chain, root first, at a moment, and gives the leaf. `root` is the SHA-256 of the trusted root. */
export function verifyChain(chain: Uint8Array[], root: Hex, atMs: number): X509 {
  const found = toHex(sha256(chain[0] as Uint8Array))
  if (found !== root) throw new AttestationError(`is under the root ${found}, not the trusted ${root}`)
  const links = checkedLinks(chain)
  // A certificate counts whole seconds, and its last one is included.
  const index = links.findIndex(({ fromMs, untilMs }) => !(fromMs <= atMs && atMs < untilMs + 1000))
  if (index >= 0) {
    throw new AttestationError(
      `has a certificate at position ${index} that is not valid at ${new Date(atMs).toISOString()}`,
    )
  }
  return (links.at(-1) as Link).x509
}
