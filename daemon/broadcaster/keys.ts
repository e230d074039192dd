import { addressOf } from '../../protocol/bitcoin/address.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { Network, Script } from '../../protocol/units.ts'
import type { AnyKey, Signer } from '../keys/interface.ts'

/** A node's signer, where each of its keys is paid, and the address of its fee coins. */
export interface Keys {
  signer: Signer
  /** Refuses a retired key that the signer does not keep. */
  scriptOf(name: AnyKey): Script
  address: string
}

/** Asks the signer for its keys. */
export async function keysOf(signer: Signer, network: Network): Promise<Keys> {
  const script = async (name: AnyKey): Promise<Script> => keyPathScript(await signer.publicKey(name))
  const retired = [
    ...((await signer.retired?.('operator')) ?? []),
    ...((await signer.retired?.('reserves')) ?? []),
  ]
  const scripts = {
    fees: await script('fees'),
    operator: await script('operator'),
    depositor: await script('depositor'),
    reserves: await script('reserves'),
  }
  const all = new Map(Object.entries(scripts))
  for (const name of retired) all.set(name, await script(name))
  function scriptOf(name: AnyKey): Script {
    const found = all.get(name)
    if (!found) throw new InvalidInputError(`this node has no key ${name}`)
    return found
  }
  return { signer, scriptOf, address: addressOf(scripts.fees, network) }
}
