import type { Address, EthHex, Hex, Signature, XOnlyKey } from '../../protocol/units.ts'

/** A node's Bitcoin keys: its key as TO, its key as depositor, its fee coins' key, and the TO's reserves. */
export type KeyName = 'operator' | 'depositor' | 'fees' | 'reserves'

/** The keys that can be replaced while the old one stays in use for what it already holds. */
export type RotatingKey = 'operator' | 'reserves'

/** A key that is current, or a retired one by its public key. */
export type AnyKey = KeyName | `retired:${XOnlyKey}`

/** Every use of a secret key. It is asynchronous so that a remote or threshold signer can stand behind it. */
export interface Signer {
  publicKey(name: AnyKey): Promise<XOnlyKey>
  /** The keys that `name` has replaced, if this signer keeps any. */
  retired?(name: RotatingKey): Promise<AnyKey[]>
  /** Signs a 32-byte digest for a script leaf, with the key as it is. */
  signScriptPath(name: AnyKey, digest: Hex): Promise<Signature>
  /** Signs a 32-byte digest for a coin at `tr(key)`, with the BIP-86 tweak. */
  signKeyPath(name: AnyKey, digest: Hex): Promise<Signature>
  ethereumAddress(): Promise<Address>
  /** Signs a 32-byte hash; the result is `r ‖ s ‖ v`, with v 27 or 28. */
  signEthereum(hash: EthHex): Promise<EthHex>
}
