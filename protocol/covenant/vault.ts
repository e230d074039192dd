import { Script as ScriptCodec } from '@scure/btc-signer'
import { withChecksum } from '../bitcoin/descriptor.ts'
import { keyPathScript, type Tree, treeOf, unspendableKey } from '../bitcoin/taproot.ts'
import { fromHex, sha256, toHex, utf8 } from '../bytes.ts'
import type { Blocks, Hex, InstanceId, Script, XOnlyKey } from '../units.ts'
import { decodeInstance, type Instance, instanceIdOf } from './instance.ts'

/** The four addresses: vault, unbond timelock, unbond challenge, rebalance challenge. */
export const labels = ['VA', 'UTA', 'UCA', 'RCA'] as const
/** One of {@link labels}. */
export type Label = (typeof labels)[number]

/** A Miniscript fragment, and the script that it compiles to. */
interface Fragment {
  text: string
  script: Hex
}

const opcodes = (...ops: Parameters<typeof ScriptCodec.encode>[0]): Hex => toHex(ScriptCodec.encode(ops))
const pk = (key: XOnlyKey): Fragment => ({ text: `pk(${key})`, script: opcodes(fromHex(key), 'CHECKSIG') })
const older = (blocks: Blocks): Fragment => ({
  text: `older(${blocks})`,
  script: opcodes(blocks, 'CHECKSEQUENCEVERIFY'),
})
const anyOf = (keys: XOnlyKey[]): Fragment => ({
  text: `multi_a(1,${keys.join(',')})`,
  script:
    keys.map((key, i) => opcodes(fromHex(key), i === 0 ? 'CHECKSIG' : 'CHECKSIGADD')).join('') +
    opcodes(1, 'NUMEQUAL'),
})
const keyAnd = (key: XOnlyKey, rest: Fragment): Fragment => ({
  text: `and_v(v:pk(${key}),${rest.text})`,
  script: opcodes(fromHex(key), 'CHECKSIGVERIFY') + rest.script,
})

/** Each address's leaves: first the one that is signed ahead, then the timeout. */
function fragmentsOf(label: Label, instance: Instance): [Fragment] | [Fragment, Fragment] {
  const { depositorKey: depositor, operatorKey: operator, oracleKeys, t1, t2 } = instance
  switch (label) {
    case 'VA':
      return [keyAnd(depositor, pk(operator))]
    case 'UTA':
      return [keyAnd(depositor, pk(operator)), keyAnd(depositor, older(t1))]
    case 'UCA':
    case 'RCA':
      return [keyAnd(depositor, anyOf(oracleKeys)), keyAnd(operator, older(t2))]
  }
}

/** An instance with its addresses, each derived on first use. */
export class Vault {
  readonly tweakData: Hex
  readonly instance: Instance
  readonly id: InstanceId
  readonly #trees: Partial<Record<Label, Tree>> = {}
  readonly #anchors: { depositorKey?: Script; operatorKey?: Script } = {}

  /** Refuses the `tweakData` of an invalid instance. */
  constructor(tweakData: Hex) {
    this.tweakData = tweakData
    this.instance = decodeInstance(tweakData)
    this.id = instanceIdOf(tweakData)
  }

  tree(label: Label): Tree {
    this.#trees[label] ??= treeOf(
      unspendableKey(sha256(utf8(label), fromHex(this.tweakData))),
      fragmentsOf(label, this.instance).map(({ script }) => script) as [Hex] | [Hex, Hex],
    )
    return this.#trees[label]
  }

  /** From this alone, Bitcoin Core derives, watches and signs for the address. */
  descriptor(label: Label): string {
    const texts = fragmentsOf(label, this.instance).map(({ text }) => text)
    return withChecksum(
      `tr(${this.tree(label).internalKey},${texts.length === 1 ? texts[0] : `{${texts.join(',')}}`})`,
    )
  }

  /** The script of an anchor for one of the two parties. */
  anchor(party: 'depositorKey' | 'operatorKey'): Script {
    this.#anchors[party] ??= keyPathScript(this.instance[party])
    return this.#anchors[party]
  }
}

const cacheSize = 1024
const cache = new Map<Hex, Vault>()

/** The vault of some `tweakData`. Recent ones are kept, because an address costs curve arithmetic. */
export function vaultOf(tweakData: Hex): Vault {
  const vault = cache.get(tweakData) ?? new Vault(tweakData)
  cache.delete(tweakData)
  cache.set(tweakData, vault)
  if (cache.size > cacheSize) cache.delete(cache.keys().next().value as Hex)
  return vault
}
