import { InvalidInputError } from '../errors.ts'

// The constants of BIP-380.
const inputAlphabet =
  '0123456789()[],\'/*abcdefgh@:$%{}IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~ijklmnopqrstuvwxyzABCDEFGH`#"\\ '
const checksumAlphabet = 'qpzry9x8gf2tvdw0s3jn54khce6mua7l'
const generator = [0xf5dee51989n, 0xa9fdca3312n, 0x1bab10e32dn, 0x3706b1677an, 0x644d626ffdn]

function absorb(state: bigint, symbol: number): bigint {
  const overflow = state >> 35n
  return generator.reduce(
    (sum, term, bit) => ((overflow >> BigInt(bit)) & 1n ? sum ^ term : sum),
    ((state & 0x7_ffff_ffffn) << 5n) ^ BigInt(symbol),
  )
}

/** A descriptor with its BIP-380 checksum. */
export function withChecksum(descriptor: string): string {
  const codes = [...descriptor].map((character) => inputAlphabet.indexOf(character))
  if (codes.includes(-1)) throw new InvalidInputError('a descriptor may hold printable ASCII only')
  const symbols: number[] = []
  for (let start = 0; start < codes.length; start += 3) {
    const group = codes.slice(start, start + 3)
    symbols.push(
      ...group.map((code) => code % 32),
      group.reduce((sum, code) => sum * 3 + (code >> 5), 0),
    )
  }
  const sum = [...symbols, ...Array<number>(8).fill(0)].reduce(absorb, 1n) ^ 1n
  const digits = Array.from({ length: 8 }, (_, i) =>
    checksumAlphabet.charAt(Number((sum >> BigInt(35 - 5 * i)) & 31n)),
  )
  return `${descriptor}#${digits.join('')}`
}
