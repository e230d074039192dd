import { secp256k1 } from '@noble/curves/secp256k1.js'
import { tapLeafHash } from '@scure/btc-signer/payment.js'
import { fromHex, taggedHash, toHex } from '../bytes.ts'
import * as secp from '../platform/secp256k1.ts'
import type { Hex, Script, XOnlyKey } from '../units.ts'

/** A script in a tree, with what it takes to spend by it. */
export interface Leaf {
  script: Hex
  hash: Hex
  controlBlock: Hex
}

/** A Taproot output with one or two leaves. */
export interface Tree {
  script: Script
  internalKey: XOnlyKey
  merkleRoot: Hex
  leaves: [Leaf] | [Leaf, Leaf]
}

const tapBranch = taggedHash('TapBranch')
const tapTweak = taggedHash('TapTweak')
const leafVersion = 0xc0

/** BIP-341's H, whose discrete logarithm nobody knows. */
const numsPoint = fromHex('50929b74c1a04954b78b4b6035e97a5e078a5a0f28ec96d547bfee9ace803ac0')

function addTweak(key: Uint8Array, tweak: Uint8Array): { key: XOnlyKey; parity: number } {
  const sum = secp.xOnlyPointAddTweak(key, tweak)
  if (!sum) throw new RangeError('the tweaked key is the point at infinity')
  return { key: toHex(sum.xOnlyPubkey), parity: sum.parity }
}

/** `H + (digest mod n)·G`: a key that commits to the digest and that nobody can sign for. */
export function unspendableKey(digest: Uint8Array): XOnlyKey {
  const { Fn } = secp256k1.Point
  return addTweak(numsPoint, Fn.toBytes(Fn.create(BigInt(`0x${toHex(digest)}`)))).key
}

/** The script of `tr(key)`, which has no script path. */
export function keyPathScript(key: XOnlyKey): Script {
  return `5120${addTweak(fromHex(key), tapTweak(fromHex(key))).key}`
}

/** The hash of a leaf, which its signatures commit to. */
function leafHashOf(script: Hex): Hex {
  return toHex(tapLeafHash(fromHex(script), leafVersion))
}

/** The output of `tr(internalKey, script)` or `tr(internalKey, {first, second})`. */
export function treeOf(internalKey: XOnlyKey, scripts: [Hex] | [Hex, Hex]): Tree {
  const hashes = scripts.map(leafHashOf)
  const merkleRoot =
    hashes.length === 1 ? hashes.join('') : toHex(tapBranch(fromHex(hashes.toSorted().join(''))))
  const { key, parity } = addTweak(fromHex(internalKey), tapTweak(fromHex(internalKey + merkleRoot)))
  const leaves = scripts.map((script, index) => ({
    script,
    hash: hashes[index] as Hex,
    controlBlock: (leafVersion + parity).toString(16) + internalKey + (hashes[1 - index] ?? ''),
  }))
  return { script: `5120${key}`, internalKey, merkleRoot, leaves: leaves as Tree['leaves'] }
}
