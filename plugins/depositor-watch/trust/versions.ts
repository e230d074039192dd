/** Which version each AO has attested, and so how long a vault is protected. */
import { isDeepStrictEqual } from 'node:util'
import type { PluginContext } from '../../../daemon/plugin.ts'
import type { Instance } from '../../../protocol/covenant/instance.ts'
import { type AttestedFork, type VersionExpiry, versionExpiry } from '../../../protocol/enclave/expiry.ts'
import { Refusal } from '../../../protocol/errors.ts'
import type { Hex, UnixTime, XOnlyKey } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'

/** An image, as it attests itself. One of the first release attests no forks. */
export interface Image {
  pcr0: Hex
  forks?: AttestedFork[]
}

/** When an image stops serving: 0 if the registry does not list it. `reached` is how far it has followed Ethereum. */
export function expiryOf(
  { registry, ethereum }: Pick<PluginContext, 'registry' | 'ethereum'>,
  { pcr0, forks }: Image,
  reached: UnixTime,
): VersionExpiry {
  const listed = registry.governance().versions.find((version) => version.pcr0 === pcr0)?.expiry ?? 0
  return versionExpiry({ listed, attested: forks, known: ethereum.forks(), reached })
}

/** The image that each AO last attested. */
export class AttestedVersions {
  readonly #context: PluginContext
  readonly #images: CachedTable<Image>
  /** How far each had followed Ethereum then. */
  readonly #reached = new Map<XOnlyKey, UnixTime>()
  /** The PCR0 in each identity that the registry lists, which is slow to verify. */
  readonly #births = new Map<Hex, Hex>()

  private constructor(context: PluginContext, images: CachedTable<Image>) {
    this.#context = context
    this.#images = images
  }

  static async load(context: PluginContext): Promise<AttestedVersions> {
    return new AttestedVersions(context, await CachedTable.load(context, 'oracle-images-v1'))
  }

  /** Takes what an AO has just attested. */
  async note(key: XOnlyKey, { pcr0, forks }: Image, reached: UnixTime): Promise<void> {
    const image = forks ? { pcr0, forks } : { pcr0 }
    this.#reached.set(key, reached)
    if (!isDeepStrictEqual(this.#images.get(key), image)) await this.#images.set(key, image)
  }

  /** When the last of a vault's own AOs stops serving; 0 if no version of theirs is known. It asks nobody. */
  async protectedUntil({ oracleKeys }: Instance, now: UnixTime): Promise<VersionExpiry> {
    let last: VersionExpiry = { expiry: 0 }
    for (const key of oracleKeys) {
      const image = this.#images.get(key) ?? (await this.#bornIn(key))
      const end = image && expiryOf(this.#context, image, this.#reached.get(key) ?? now)
      if (end && end.expiry > last.expiry) last = end
    }
    return last
  }

  /** For an AO that this node has never reached. Its operator moves only to versions that expire later than this one. */
  async #bornIn(key: XOnlyKey): Promise<Image | undefined> {
    const { oracles, versions } = this.#context.registry.governance()
    const identity = oracles.find((oracle) => oracle.key === key)?.attestation
    if (!identity) return undefined
    const { nitroRoot: root, chainId, registry } = this.#context.settings
    const { verifyIdentity } = await import('../../../protocol/enclave/attested.ts')
    try {
      const trust = { root, chainId, registry, key, pcr8: null, versions }
      const pcr0 = this.#births.get(identity) ?? verifyIdentity(identity, trust).pcr0
      this.#births.set(identity, pcr0)
      return { pcr0 }
    } catch (error) {
      if (error instanceof Refusal) return undefined
      throw error
    }
  }
}
