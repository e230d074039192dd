/** Which of the registry's accounts, vaults and deposits are this holder's. */
import type { Deposit } from '../../../daemon/plugin.ts'
import { readInstance } from '../../../protocol/covenant/instance.ts'
import type { Vault } from '../../../protocol/covenant/vault.ts'
import { InvalidInputError, Refusal } from '../../../protocol/errors.ts'
import type { Address, DepositId, Hex, InstanceId, XOnlyKey } from '../../../protocol/units.ts'
import { CachedTable } from '../cached-table.ts'
import type { Context } from '../context.ts'

/** The node's own key and account. */
export interface Own {
  key: XOnlyKey
  account: Address
}

/** The accounts and vaults that the node watches. */
export class Ownership {
  /** Absent on a node without keys. */
  readonly own: Own | undefined
  readonly #context: Context
  /** The `tweakData` of each vault that was opened here or holds a deposit of ours. */
  readonly #vaults: CachedTable<Hex>

  private constructor(context: Context, own: Own | undefined, vaults: CachedTable<Hex>) {
    this.#context = context
    this.own = own
    this.#vaults = vaults
  }

  static async load(context: Context): Promise<Ownership> {
    const { signer } = context
    const own = signer && {
      key: await signer.publicKey('depositor'),
      account: await signer.ethereumAddress(),
    }
    return new Ownership(context, own, await CachedTable.load(context, 'vaults'))
  }

  /** The `tweakData` of every watched vault. */
  vaults(): Hex[] {
    return this.#vaults.values()
  }

  /** That of one, if it is watched. */
  tweakDataOf(id: InstanceId): Hex | undefined {
    return this.#vaults.get(id)
  }

  addVault(id: InstanceId, tweakData: Hex): Promise<void> {
    return this.#vaults.set(id, tweakData)
  }

  /** The account that a call names, or else the one that it can only mean. */
  accountOf(named?: Address): Address {
    const { accounts } = this.#context.config
    const account = named ?? this.own?.account ?? (accounts.length === 1 ? accounts[0] : undefined)
    if (!account) throw new InvalidInputError('name the Ethereum account: this node has none of its own')
    return account
  }

  /** The node's own account, those in its config, and those of its this.#vaults. In address order. */
  accounts(): Address[] {
    const { own } = this
    const learned = this.#vaults.values().map((tweakData) => readInstance(tweakData).account)
    return [...new Set([...(own ? [own.account] : []), ...this.#context.config.accounts, ...learned])].sort()
  }

  /** Whether the node itself signs for a vault's depositor. */
  holdsKey(vault: Vault): boolean {
    return vault.instance.depositorKey === this.own?.key
  }

  /** Whether a deposit is ours. A stranger's costs a few string comparisons, and no curve arithmetic. */
  isOurs(deposit: Deposit): boolean {
    const { own } = this
    const { record } = deposit
    if (record.account === own?.account || this.#context.config.accounts.includes(record.account)) return true
    if (this.#vaults.get(record.instanceId) !== undefined) return true
    if (!own || !record.tweakData.includes(own.key)) return false
    // Anyone can put our key in an instance, to have us pay its fees. Only a signature shows that we took part.
    try {
      const { covenant } = deposit
      return (
        covenant.instance.depositorKey === own.key &&
        covenant.spend('resolveChallenge').isSignedBy(own.key, record.signatures.resolveChallenge)
      )
    } catch (error) {
      if (error instanceof Refusal) return false
      throw error
    }
  }

  /** A deposit that a caller names. */
  async deposit(id: DepositId): Promise<Deposit> {
    const deposit = await this.#context.deposit(id)
    if (!deposit) throw new Refusal('not-found', `the finalized registry has no deposit ${id}`)
    if (!this.isOurs(deposit) && !this.accounts().includes(deposit.record.account)) {
      throw new Refusal(
        'not-found',
        `the deposit ${id} is of the account ${deposit.record.account}: add that to plugins.depositor-watch.accounts`,
      )
    }
    return deposit
  }
}
