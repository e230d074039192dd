/** What every feature asks of the plugin's context. It holds no state. */
import type { Peer, PluginContext } from '../../daemon/plugin.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import type { Script, UnixTime } from '../../protocol/units.ts'
import type { DepositorConfig } from './config.ts'

/** The plugin's context. */
export type Context = PluginContext<DepositorConfig>

/** The time by this node's clock, or by Ethereum's if that is later. */
export function nowOf(context: Context): UnixTime {
  return Math.max(Math.floor(Date.now() / 1000), context.registry.view().finalized?.timestamp ?? 0)
}

/** Refuses while the node's view of either chain is partial, or with `fresh` also while Ethereum's is old. */
export function requireSynced(context: Context, { fresh = false } = {}): void {
  if (!context.synced()) throw new Refusal('unavailable', 'the node is still catching up with the chains')
  if (fresh && !context.registry.view().fresh)
    throw new Refusal('unavailable', "the node's finalized view of Ethereum is out of date")
}

/** The TO's node. Its refusals are marked as its words, which a holder must not take for this node's advice. */
export function operatorOf(context: Context): Peer {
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

/** The script of the address that a call names, or else of the configured return address. */
export function payoutScriptOf(context: Context, named?: string): Script {
  const address = named ?? context.config.return_address
  if (address === undefined)
    throw new InvalidInputError(
      'name a Bitcoin address to be paid at, or set plugins.depositor-watch.return_address',
    )
  return scriptOf(address, context.settings.network)
}
