import type { Peer, PluginContext, Table } from '../../daemon/plugin.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type {
  Address,
  DepositId,
  EthHex,
  Hex,
  InstanceId,
  Sats,
  Script,
  Signature,
  UnixTime,
  XOnlyKey,
} from '../../protocol/units.ts'
import type { Ceremony } from './ceremony.ts'
import type { DepositorConfig } from './config.ts'
import { Errands } from './errands.ts'
import type { Exit } from './exit.ts'
import { Mirror } from './mirror.ts'
import type { Split } from './split.ts'
import { RegistryCheck } from './trust/registry-check.ts'
import { AttestedVersions } from './trust/versions.ts'
import { SentCalls } from './warnings/sent-calls.ts'

/** The plugin's state. An exit needs none of what is stored here. */
export interface Holder {
  context: PluginContext<DepositorConfig>
  /** The node's own key and account, if it has keys. */
  own?: { key: XOnlyKey; account: Address }
  /** The `tweakData` of each vault that was opened here or holds a deposit of ours. */
  vaults: Mirror<Hex>
  /** Our deposits whose coins are still to be won or lost. */
  stakes: Mirror<{ instanceId: InstanceId; amount: Sats }>
  ceremonies: Mirror<Ceremony>
  exits: Mirror<Exit>
  splits: Mirror<Split>
  /** The depositor's signatures and the account's consents, by the digest that they sign. */
  signatures: Table<Signature>
  consents: Table<EthHex>
  /** Whether a spend paid the return script, by deposit and txid: its block is costly to fetch, and may be pruned. */
  payouts: Table<boolean>
  /** The accounts whose resting deposits have been looked at since the start. */
  reviewed: Set<Address>
  /** Settles when the signing in progress is over. */
  signing: Promise<unknown>
  /** The same for the writing of recovery files. */
  saving: Promise<unknown>
  /** Funded Pending deposits of the node's key that no ceremony covers, as after a lost database. */
  orphans: Set<DepositId>
  errands: Errands
  /** Why the last pass over a ceremony threw, if it did. */
  setbacks: Map<Hex, string>
  registryCheck: RegistryCheck
  versions: AttestedVersions
  sentCalls: SentCalls
}

/** Loads the plugin's state. */
export async function loadHolder(context: PluginContext<DepositorConfig>): Promise<Holder> {
  const { signer, store, config, settings } = context
  if (config.return_address !== undefined) scriptOf(config.return_address, settings.network)
  return {
    context,
    own: signer && { key: await signer.publicKey('depositor'), account: await signer.ethereumAddress() },
    vaults: await Mirror.load(context, 'vaults'),
    stakes: await Mirror.load(context, 'stakes'),
    ceremonies: await Mirror.load(context, 'ceremonies'),
    exits: await Mirror.load(context, 'exits'),
    splits: await Mirror.load(context, 'splits'),
    signatures: store.table('signatures'),
    consents: store.table('consents'),
    payouts: store.table('payouts'),
    reviewed: new Set(),
    signing: Promise.resolve(),
    saving: Promise.resolve(),
    orphans: new Set(),
    errands: new Errands(context.settings.pollMs, context.logger),
    setbacks: new Map(),
    registryCheck: new RegistryCheck(context),
    versions: await AttestedVersions.load(context),
    sentCalls: await SentCalls.load(context),
  }
}

/** The time by this node's clock, or by Ethereum's if that is later. */
export function nowOf({ context }: Holder): UnixTime {
  return Math.max(Math.floor(Date.now() / 1000), context.registry.view().finalized?.timestamp ?? 0)
}

/** Refuses while the node's view of either chain is partial, or with `fresh` also while Ethereum's is old. */
export function requireSynced({ context }: Holder, { fresh = false } = {}): void {
  if (!context.synced()) throw new Refusal('unavailable', 'the node is still catching up with the chains')
  if (fresh && !context.registry.view().fresh)
    throw new Refusal('unavailable', "the node's finalized view of Ethereum is out of date")
}

/** The TO's node. Its refusals are marked as its words, which a holder must not take for this node's advice. */
export function operatorOf({ context }: Holder): Peer {
  const url = context.config.operator_url
  if (!url) throw new InvalidInputError('this needs the TO: set plugins.depositor-watch.operator_url')
  const peer = context.peer(url)
  return {
    call: (spec, params) =>
      peer.call(spec, params).catch((cause) => {
        throw cause instanceof Refusal
          ? new Refusal(cause.kind, `the TO: ${cause.message}`, { cause })
          : cause
      }),
  }
}

/** The account that a call names, or else the one that it can only mean. */
export function accountOf({ own, context }: Holder, named?: Address): Address {
  const { accounts } = context.config
  const account = named ?? own?.account ?? (accounts.length === 1 ? accounts[0] : undefined)
  if (!account) throw new InvalidInputError('name the Ethereum account: this node has none of its own')
  return account
}

/** The script of the address that a call names, or else of the configured return address. */
export function payoutScriptOf({ context }: Holder, named?: string): Script {
  const address = named ?? context.config.return_address
  if (address === undefined)
    throw new InvalidInputError(
      'name a Bitcoin address to be paid at, or set plugins.depositor-watch.return_address',
    )
  return scriptOf(address, context.settings.network)
}
