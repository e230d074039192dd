/** `trust.ts` for a browser. */
import { InvalidInputError } from '../protocol/errors.ts'

/** A page cannot pin a certificate, and to ignore one would trust more than was asked. */
export function trusting(_certificate: string): object {
  throw new InvalidInputError("a browser takes no certificate: add the node's to those that it trusts")
}
