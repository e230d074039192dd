import { join } from 'node:path'
import { type KeptFile, keptFile } from '../../../daemon/plugin.ts'
import { verifyStatement } from '../../../protocol/enclave/attested.ts'
import type { AwsCredentials } from '../../../protocol/enclave/kms.ts'
import { type SealedIdentity, sealedIdentitySchema } from '../../../protocol/enclave/messages.ts'
import { sealHashOf } from '../../../protocol/enclave/statement.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { XOnlyKey } from '../../../protocol/units.ts'
import type { Approvals } from './approvals.ts'
import { type Context, type EnclaveClient, type Peer, trustOf } from './client.ts'
import { withCredentials } from './credentials.ts'
import { KeyCreation } from './key-creation.ts'

/** The AO's key: sealed in a file, and open in the enclave. Deposits are locked to it, so it is never replaced. */
export class Identity {
  readonly #context: Context
  readonly #file: KeptFile<SealedIdentity>
  readonly #link: EnclaveClient
  readonly #approvals: Approvals
  readonly #creation: KeyCreation
  #sealed?: SealedIdentity

  constructor(context: Context, link: EnclaveClient, approvals: Approvals) {
    this.#link = link
    this.#approvals = approvals
    this.#creation = new KeyCreation(context)
    this.#context = context
    this.#file = keptFile(join(context.settings.directory, 'identity.json'), sealedIdentitySchema)
  }

  /** Undefined until it has been read or made. */
  get sealed(): SealedIdentity | undefined {
    return this.#sealed
  }

  /** Known even while the enclave is down. */
  get key(): XOnlyKey | undefined {
    return this.#context.config.key ?? this.#sealed?.key
  }

  /** Reads the file. One that has gone is written again, from memory. */
  async load(): Promise<void> {
    const found = await this.#file.read()
    const key = this.key
    if (found && key && found.key !== key) {
      throw new Refusal('conflict', `${this.#file.path} holds the AO key ${found.key}, not ${key}`)
    }
    if (!found && this.#sealed) await this.#file.create(this.#sealed)
    this.#sealed = found ?? this.#sealed
  }

  /**
   * Sees to it that the enclave, which now holds `held`, holds our key, and that the key is on disk.
   * `unfit` says why its version fails the deployment criterion: it may then serve a key, but make none.
   */
  async open(held: XOnlyKey | null, unfit?: string): Promise<XOnlyKey> {
    await this.load()
    const key = this.key
    if (held && key && held !== key) {
      throw new Refusal('conflict', `the enclave holds the AO key ${held}, not ${key}: restart it`)
    }
    const identity = this.#sealed
    if (!identity) return this.#init(held, unfit)
    if (!held) {
      await this.#confide((peer, credentials) => peer.ask('restore', { identity, credentials }))
      this.#context.logger.info({ key }, 'restored the AO key')
    }
    return identity.key
  }

  /** Lets one more KMS key be made, for an AO that has no identity yet. */
  async retryKey(): Promise<void> {
    await this.load()
    if (this.key) throw new Refusal('conflict', `this AO has the key ${this.key}, and needs no other KMS key`)
    await this.#creation.reset()
  }

  /** The only way by which the credentials and the identity leave: to an image that has just attested approved PCRs. */
  #confide<Value>(use: (peer: Peer, credentials: AwsCredentials) => Promise<Value>): Promise<Value> {
    return withCredentials(this.#context.config, (credentials) =>
      this.#link.withAttested(async (peer) => {
        await this.#approvals.check(peer.status)
        return use(peer, credentials)
      }),
    )
  }

  /** An enclave that holds a key gives that one again, which mends a lost reply or a lost file. */
  async #init(held: XOnlyKey | null, unfit?: string): Promise<XOnlyKey> {
    const { config, store, logger, registry } = this.#context
    const marks = store.table<XOnlyKey>('identity')
    const earlier = config.key ?? (await marks.get('key'))
    if (earlier && earlier !== held) {
      throw new Refusal(
        'not-found',
        `${this.#file.path} is missing: restore the backup of the AO key ${earlier}`,
      )
    }
    if (!held && unfit) throw new Refusal('conflict', `no key is made while ${unfit}`)
    if (!held && !registry.view().finalized)
      throw new Refusal('unavailable', 'no key is made until this node has read T3 from the registry')
    const sealed = await this.#confide(async (peer, credentials) => {
      // The checks above were for an enclave that held this.
      if (held && peer.status.key !== held) throw new Refusal('unavailable', 'the enclave has just restarted')
      return this.#creation.init(peer, credentials)
    })
    if (
      verifyStatement('identity', sealed.attestation, trustOf(this.#context)).sealHash !== sealHashOf(sealed)
    ) {
      throw new Refusal('invalid', 'the new identity is not the one that the enclave attested')
    }
    await this.#file.create(sealed)
    this.#sealed = sealed
    await store.commit([marks.put('key', sealed.key)])
    logger.info({ key: sealed.key, file: this.#file.path }, 'saved the AO key: back this file up')
    return sealed.key
  }
}
