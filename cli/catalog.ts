/** Every method of the daemon and of the built-in plugins. The typed client and the reference are made from it. */
import * as daemon from '../daemon/api/methods.ts'
import * as relay from '../plugins/ao-relay/methods.ts'
import * as depositor from '../plugins/depositor-watch/methods.ts'
import type { MethodSpec } from '../protocol/api/method.ts'
import { identity, status } from '../protocol/api/oracle.ts'
import * as operator from '../protocol/api/to.ts'
import * as server from '../rpc/methods.ts'

function specsIn<Module extends object>(module: Module): Extract<Module[keyof Module], MethodSpec>[] {
  return Object.values(module).filter((value) => typeof value === 'object' && 'scope' in value)
}

/** The methods, by who serves them. */
export const catalog = {
  daemon: [...specsIn(server), ...specsIn(daemon)],
  'depositor-watch': specsIn(depositor),
  to: specsIn(operator),
  'ao-relay': [identity, status, ...specsIn(relay)],
}

/** One of the {@link catalog}'s methods. */
export type KnownMethod = (typeof catalog)[keyof typeof catalog][number]
