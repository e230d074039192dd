/** The public plugin API, exported as `bsad/plugin`. Built-in plugins use nothing else of the daemon. */
import type { MethodSpec } from '../protocol/api/method.ts'
import type { Plugin, PluginMethod } from './host/interface.ts'

export { z } from 'zod'
export { defineMethod } from '../protocol/api/method.ts'
export { InvalidInputError, messageOf, Refusal } from '../protocol/errors.ts'
export type { Alert } from './alert.ts'
export type { ConfirmedCoin, Move, Position, Trail } from './bitcoin/interface.ts'
export type { Job } from './broadcaster/interface.ts'
export type { EventData, EventName } from './events.ts'
export type {
  Caller,
  ChainView,
  Deposit,
  Duty,
  Peer,
  Plugin,
  PluginContext,
  PluginMethod,
} from './host/interface.ts'
export type { AnyKey, Signer } from './keys/interface.ts'
export { type KeptFile, keptFile } from './store/kept-file.ts'
export type { Table } from './store/store.ts'

/** Declares a plugin, inferring the types of its config and state. */
export function definePlugin<Config, State>(plugin: Plugin<Config, State>): Plugin<Config, State> {
  return plugin
}

/** Pairs a method with its handler, inferring the types of its parameters and result. */
export function implement<State, Spec extends MethodSpec>(
  spec: Spec,
  handle: PluginMethod<State, Spec>['handle'],
): PluginMethod<State> {
  return { spec, handle } as PluginMethod<State>
}
