/** Journal entries made without a chain, for indexes far larger than anvil can fill. */
import { sha256, toHex } from '../../protocol/bytes.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { checkInstance, encodeInstance } from '../../protocol/covenant/instance.ts'
import { instanceFields } from './parties.ts'

const word = (value) => value.toString(16).padStart(64, '0')
const template = encodeInstance(checkInstance(instanceFields()))

export const accountOf = (number) => `0x${(number + 1).toString(16).padStart(40, '0')}` as const

/** Makes entries in order: the settings first, then for each call a ceremony of a new account and its activations. */
export function syntheticJournal() {
  let [index, records, accounts] = [0, 0, 0]
  const entry = (kind, ...words) => ({ index: index++, kind, payload: words.map(word).join('') })
  return {
    entry,
    initialized: () => entry(0, 1, 2, 3, 4, 86_400, 60),
    /** Unless they are given, the instance is the test parties' and the coins, of 10,000 sats, are on no chain. */
    ceremony(size, given: { tweakData?: string; coins?: { txid: string; vout: number }[] } = {}) {
      const account = accountOf(accounts++).slice(2)
      const tweakData = given.tweakData ?? template.replace('22'.repeat(20), account)
      const padded = tweakData.padEnd(Math.ceil(tweakData.length / 64) * 64, '0')
      const first = records
      records += size
      const coins =
        given.coins ??
        Array.from({ length: size }, (_, at) => ({
          txid: toHex(sha256(Buffer.from(`${first + at}`))),
          vout: 0,
        }))
      const signatures = (txid, count) => Array(2 * count).fill(txid)
      return [
        entry(
          1,
          ...[128, 120, first, 160 + padded.length / 2, tweakData.length / 2, padded, size],
          ...coins.flatMap(({ txid, vout }) => [txid, vout, 10_000, ...signatures(txid, 3)]),
        ),
        ...coins.map((coin) => entry(3, depositIdOf(coin), account, 10_000, ...signatures(coin.txid, 2))),
      ]
    },
  }
}

/** The target that ends with the last of these entries. */
export const targetAfter = (entries, number) => ({
  block: { number, hash: word(number), timestamp: 1000 + number, stateRoot: word(0) },
  journal: { hash: word(number), count: entries.at(-1).index + 1 },
})
