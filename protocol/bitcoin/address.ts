import { bech32m } from '@scure/base'
import { Address, NETWORK, OutScript, TEST_NETWORK } from '@scure/btc-signer'
import { fromHex, toHex } from '../bytes.ts'
import { InvalidInputError, messageOf } from '../errors.ts'
import { stripSpace } from '../text.ts'
import { type Network, networks, type Sats, type Script } from '../units.ts'

const prefixes: Record<Network, string> = { mainnet: 'bc', testnet4: 'tb', signet: 'tb', regtest: 'bcrt' }

const codecs: Record<Network, ReturnType<typeof Address>> = {
  mainnet: Address(NETWORK),
  testnet4: Address(TEST_NETWORK),
  signet: Address(TEST_NETWORK),
  regtest: Address({ ...TEST_NETWORK, bech32: prefixes.regtest }),
}

/** The scripts that may receive a payout, with the least that Bitcoin Core relays to each. */
const payable: { pattern: RegExp; dust: Sats }[] = [
  { pattern: /^76a914[0-9a-f]{40}88ac$/, dust: 546 },
  { pattern: /^a914[0-9a-f]{40}87$/, dust: 540 },
  { pattern: /^0014[0-9a-f]{40}$/, dust: 294 },
  { pattern: /^0020[0-9a-f]{64}$/, dust: 330 },
  { pattern: /^5120[0-9a-f]{64}$/, dust: 330 },
]

/** The dust limit of a P2PKH, P2SH, P2WPKH, P2WSH or P2TR script. Any other script is refused. */
export function dustLimit(script: Script, what = 'the script'): Sats {
  const kind = payable.find(({ pattern }) => pattern.test(script))
  if (!kind) throw new InvalidInputError(`${what} must be P2PKH, P2SH, P2WPKH, P2WSH or P2TR`)
  return kind.dust
}

/** The address of a payable script. */
export function addressOf(script: Script, network: Network): string {
  // The library refuses a P2TR script whose key is off the curve, which the registry lets anyone name.
  if (script.startsWith('5120'))
    return bech32m.encode(prefixes[network], [1, ...bech32m.toWords(fromHex(script.slice(4)))])
  return codecs[network].encode(
    OutScript.decode(fromHex(script)) as Parameters<(typeof codecs)[Network]['encode']>[0],
  )
}

function decodes(address: string, network: Network): boolean {
  try {
    codecs[network].decode(address)
    return true
  } catch {
    return false
  }
}

/** The script of a pasted address, which must be payable and of this network. */
export function scriptOf(pasted: string, network: Network): Script {
  const text = stripSpace(pasted)
  // BIP-173 allows an all upper-case address; base58 is case-sensitive.
  const address = /^(BC|TB|BCRT)1[0-9A-Z]+$/.test(text) ? text.toLowerCase() : text
  const shown = `the address ${JSON.stringify(address.slice(0, 100))}`
  let script: Script
  try {
    script = toHex(OutScript.encode(codecs[network].decode(address)))
  } catch (cause) {
    const other = networks.find((name) => name !== network && decodes(address, name))
    const why = other
      ? `is for ${other}, not ${network}`
      : `is not a valid ${network} address (${messageOf(cause)})`
    throw new InvalidInputError(`${shown} ${why}`, { cause })
  }
  dustLimit(script, shown)
  return script
}
