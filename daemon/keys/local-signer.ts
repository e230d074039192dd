import { pbkdf2Sync } from 'node:crypto'
import { schnorr, secp256k1 } from '@noble/curves/secp256k1.js'
import { keccak_256 } from '@noble/hashes/sha3.js'
import { HDKey } from '@scure/bip32'
import { taprootTweakPrivKey } from '@scure/btc-signer/utils.js'
import { fromEthHex, fromHex, toEthHex, toHex } from '../../protocol/bytes.ts'
import { Refusal } from '../../protocol/errors.ts'
import type { Network } from '../../protocol/units.ts'
import type { AnyKey, KeyName, RotatingKey, Signer } from './interface.ts'

/** The BIP-86 account of each key. Funds sit at these paths, so they never change. */
const accounts: Record<KeyName, number> = { depositor: 0, fees: 1, operator: 2, reserves: 3 }

/** The first account of most Ethereum wallets, so that the same words open it there. */
const ethereumPath = "m/44'/60'/0'/0/0"

/** Where a Bitcoin key is derived. */
function keyPath(name: KeyName, network: Network): string {
  return `m/86'/${network === 'mainnet' ? 0 : 1}'/${accounts[name]}'/0/0`
}

/** The secret keys of a BIP-39 mnemonic. */
export function secretKeys(mnemonic: string, network: Network): (name: KeyName | 'ethereum') => Uint8Array {
  // BIP-39's seed, with no passphrase. In JavaScript it would take a third of the daemon's start.
  const root = HDKey.fromMasterSeed(pbkdf2Sync(mnemonic.normalize('NFKD'), 'mnemonic', 2048, 64, 'sha512'))
  return once(
    (name) =>
      root.derive(name === 'ethereum' ? ethereumPath : keyPath(name, network)).privateKey as Uint8Array,
  )
}

const isRetired = (name: string): name is `retired:${string}` => name.startsWith('retired:')

function once<Key, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new Map<Key, Value>()
  return (key) => {
    if (!made.has(key)) made.set(key, make(key))
    return made.get(key) as Value
  }
}

/** Mnemonics beside the main one: for single keys that have been replaced, and of keys that are no longer current. */
export type Rotations = { [Name in RotatingKey | 'ethereum']?: string } & { retired?: string[] }

/** A signer that holds its keys in this process. Every operator or reserves key that is not current is retired. */
export function createLocalSigner(mnemonic: string, network: Network, rotations: Rotations = {}): Signer {
  const { retired: former = [], ...replaced } = rotations
  const secretsOf = once((words: string) => secretKeys(words, network))
  const current = (name: KeyName | 'ethereum'): string =>
    (replaced as Record<string, string | undefined>)[name] ?? mnemonic
  const retired = once((name: RotatingKey) => {
    const others = [mnemonic, ...Object.values(replaced), ...former].filter(
      (words) => words !== undefined && words !== current(name),
    )
    const secrets = others.map((words) => secretsOf(words)(name))
    return new Map(
      secrets.map((key): [AnyKey, Uint8Array] => [`retired:${toHex(schnorr.getPublicKey(key))}`, key]),
    )
  })
  function secret(name: AnyKey | 'ethereum'): Uint8Array {
    if (!isRetired(name)) return secretsOf(current(name))(name)
    const key = retired('operator').get(name) ?? retired('reserves').get(name)
    if (!key)
      throw new Refusal('not-found', `this node has no key ${name}: list its file in keys.retired_files`)
    return key
  }
  const tweaked = once((name: AnyKey) => taprootTweakPrivKey(secret(name)))
  const publicKey = once((name: AnyKey) => toHex(schnorr.getPublicKey(secret(name))))
  const point = secp256k1.getPublicKey(secret('ethereum'), false)
  const address = toEthHex(toHex(keccak_256(point.subarray(1)).subarray(12)))
  return {
    publicKey: async (name) => publicKey(name),
    retired: async (name) => [...retired(name).keys()],
    signScriptPath: async (name, digest) => toHex(schnorr.sign(fromHex(digest), secret(name))),
    signKeyPath: async (name, digest) => toHex(schnorr.sign(fromHex(digest), tweaked(name))),
    ethereumAddress: async () => address,
    async signEthereum(hash) {
      const signed = secp256k1.sign(fromHex(fromEthHex(hash)), secret('ethereum'), {
        prehash: false,
        format: 'recovered',
      })
      return toEthHex(toHex(signed.subarray(1)) + (27 + (signed[0] as number)).toString(16))
    },
  }
}
