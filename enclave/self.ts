import { isUnmeasured } from '../protocol/attestation/document.ts'
import { toHex } from '../protocol/bytes.ts'
import { type Attested, verifyStatement } from '../protocol/enclave/attested.ts'
import { bindingOf, type ImageConfig } from '../protocol/enclave/image-config.ts'
import { encodeStatement, type Statement, type StatementKind } from '../protocol/enclave/statement.ts'
import { InvalidInputError, Refusal } from '../protocol/errors.ts'
import type { RegistryId } from '../protocol/registry/records.ts'
import type { Hex } from '../protocol/units.ts'
import type { Platform } from './interface.ts'
import { Nsm } from './nsm.ts'

type Scope = RegistryId & { binding: Hex }

/** The running image: what it was measured as, what it says, and which earlier statements it takes for its own. */
export class Self {
  readonly platform: Platform
  readonly config: ImageConfig
  readonly nsm: Nsm
  readonly pcr0: Hex
  readonly pcr8: Hex
  readonly scope: Scope

  constructor(platform: Platform, config: ImageConfig) {
    this.platform = platform
    this.config = config
    this.nsm = new Nsm((request) => platform.nsm(request))
    this.pcr0 = this.nsm.pcr(0)
    this.pcr8 = this.nsm.pcr(8)
    this.scope = { chainId: config.chain.chainId, registry: config.registry, binding: bindingOf(config) }
  }

  /** A key policy on a zero PCR8 would admit every unsigned image. */
  checkMeasured(): void {
    if (isUnmeasured(this.pcr0)) throw new Refusal('conflict', 'an enclave in debug mode may hold no key')
    if (isUnmeasured(this.pcr8)) throw new Refusal('conflict', 'an unsigned image may hold no key')
  }

  attest<Kind extends StatementKind>(
    kind: Kind,
    fields: Omit<Statement<Kind>, keyof Scope>,
    nonce?: Uint8Array,
  ): Hex {
    const statement = { ...fields, ...this.scope } as unknown as Statement<Kind>
    return toHex(this.nsm.attest(encodeStatement(kind, statement), { nonce }))
  }

  /** Verifies a statement made under this image's certificate and binding. The caller must still look up its PCR0. */
  recall<Kind extends 'identity' | 'checkpoint' | 'kms-key'>(kind: Kind, attestation: Hex): Attested<Kind> {
    const trust = { ...this.scope, root: this.platform.roots.nitro, pcr8: this.pcr8 }
    const statement = verifyStatement(kind, attestation, trust)
    if ((statement as Scope).binding !== this.scope.binding)
      throw new InvalidInputError(`the ${kind} is bound to another beacon chain or other checkpoint signers`)
    return statement
  }
}
