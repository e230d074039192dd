import { dustLimit } from '../bitcoin/address.ts'
import type { Leaf } from '../bitcoin/taproot.ts'
import { sighashTypes } from '../bitcoin/transaction.ts'
import { fromHex, sha256, toHex, uintToHex } from '../bytes.ts'
import { InvalidInputError } from '../errors.ts'
import type { Blocks, Coin, DepositId, Hex, Outpoint, Output, Sats, Script } from '../units.ts'
import type { Instance } from './instance.ts'
import { Spend } from './spend.ts'
import { type Label, type Vault, vaultOf } from './vault.ts'

/** The five transactions that are signed ahead. */
export const presignedNames = [
  'unbond',
  'challenge',
  'rebalance',
  'resolveChallenge',
  'resolveRebalance',
] as const
/** One of {@link presignedNames}. */
export type PresignedName = (typeof presignedNames)[number]

/** The value of an anchor output, which is the dust limit of P2TR. */
export const anchorAmount: Sats = 330

/** The least that a deposit may hold: three hops, two anchors, and a payout that is not dust. */
export function minimumDeposit(hopFee: Sats): Sats {
  return 3 * hopFee + 2 * anchorAmount + 1000
}

/** The id of the deposit at an outpoint. */
export function depositIdOf({ txid, vout }: Outpoint): DepositId {
  return toHex(sha256(fromHex(txid + uintToHex(vout, 4))))
}

/** What it takes to spend a coin by its timeout leaf. */
export interface Timeout {
  coin: Coin & { script: Script }
  leaf: Leaf
  sequence: Blocks
}

const arrivals = { UTA: 'unbond', UCA: 'challenge', RCA: 'rebalance' } as const

/** One deposit, and every transaction that can move it. Each is built on first use. */
export class Covenant {
  readonly vault: Vault
  readonly instance: Instance
  readonly coin: Coin
  readonly id: DepositId
  readonly #spends: Partial<Record<PresignedName, Spend>> = {}

  /** Refuses a coin too small to pass through every hop. */
  constructor(vault: Vault, { txid, vout, amount }: Coin) {
    const minimum = minimumDeposit(vault.instance.hopFee)
    if (amount < minimum) {
      throw new InvalidInputError(
        `the deposit ${txid}:${vout} has an amount of ${amount} sats, below the minimum of ${minimum}`,
      )
    }
    this.vault = vault
    this.instance = vault.instance
    this.coin = { txid, vout, amount }
    this.id = depositIdOf(this.coin)
  }

  /** One of the five. */
  spend(name: PresignedName): Spend {
    this.#spends[name] ??= this.#build(name)
    return this.#spends[name]
  }

  /** The coin as it is, or would be, at one of the four addresses. */
  coinAt(label: Label): Coin {
    return label === 'VA' ? this.coin : this.spend(arrivals[label]).firstOutput
  }

  /** The depositor's way out of UTA after t1, or the TO's out of UCA and RCA after t2. */
  timeout(label: Exclude<Label, 'VA'>): Timeout {
    const { script, leaves } = this.vault.tree(label)
    return {
      coin: { ...this.coinAt(label), script },
      leaf: leaves[1] as Leaf,
      sequence: label === 'UTA' ? this.instance.t1 : this.instance.t2,
    }
  }

  /** The cooperative unbond: like the unbond, but straight to the return script. */
  cooperative(): Spend {
    return this.#hop('VA', this.instance.returnScript, 'depositorKey')
  }

  /** The collaborative rebalance: `remainder` back to the vault, and the rest to the reserves. */
  split(remainder: Sats, reserves: Script): Spend {
    const minimum = minimumDeposit(this.instance.hopFee)
    const seized = this.coin.amount - remainder - this.instance.hopFee
    if (remainder < minimum)
      throw new InvalidInputError(`a remainder of ${remainder} sats is below the minimum of ${minimum}`)
    if (seized < dustLimit(reserves))
      throw new InvalidInputError(`a remainder of ${remainder} sats leaves dust for the reserves`)
    return new Spend(this.vault, 'VA', this.coin, sighashTypes.default, [
      { script: this.vault.tree('VA').script, amount: remainder },
      { script: reserves, amount: seized },
    ])
  }

  #build(name: PresignedName): Spend {
    switch (name) {
      case 'unbond':
        return this.#hop('VA', this.vault.tree('UTA').script, 'depositorKey')
      case 'challenge':
        return this.#hop('UTA', this.vault.tree('UCA').script, 'operatorKey')
      case 'rebalance':
        return this.#hop('VA', this.vault.tree('RCA').script, 'operatorKey')
      case 'resolveChallenge':
        return this.#resolution('UCA')
      case 'resolveRebalance':
        return this.#resolution('RCA')
    }
  }

  #hop(from: Label, to: Script, executor: 'depositorKey' | 'operatorKey'): Spend {
    const coin = this.coinAt(from)
    return new Spend(this.vault, from, coin, sighashTypes.default, [
      { script: to, amount: coin.amount - this.instance.hopFee - anchorAmount },
      { script: this.vault.anchor(executor), amount: anchorAmount },
    ])
  }

  #resolution(from: 'UCA' | 'RCA'): Spend {
    const coin = this.coinAt(from)
    // Without the id, two equal deposits' resolutions could share one payout, and a miner would take the other.
    const marker: Output = { script: `6a20${this.id}`, amount: 0 }
    return new Spend(this.vault, from, coin, sighashTypes.allAnyoneCanPay, [
      { script: this.instance.returnScript, amount: coin.amount - this.instance.hopFee },
      marker,
    ])
  }
}

/** The covenant of a registry record. */
export function covenantOf(record: Coin & { tweakData: Hex }): Covenant {
  return new Covenant(vaultOf(record.tweakData), record)
}
