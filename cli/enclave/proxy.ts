import { once } from 'node:events'
import { lstat, rm } from 'node:fs/promises'
import { connect } from 'node:net'
import { resolve } from 'node:path'
import { parentRoutes, startBridge } from '../../enclave/platform/bridge.ts'
import { kmsHost, kmsRegionSchema } from '../../protocol/enclave/kms.ts'
import { Refusal } from '../../protocol/errors.ts'
import * as schema from '../../protocol/schema.ts'
import { tell } from '../output.ts'
import { interrupted } from '../signals.ts'

/** An enclave's vsock address. Below 4 are the hypervisor's and the parent's own; the highest means any. */
export const parseCid = (text: string): number =>
  schema.parse(schema.integer(4, 0xffff_fffe), Number(text), '--cid')

/** Removes the socket of a process that was killed, and nothing else. */
export async function clearSocket(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined)
  if (!found) return
  if (!found.isSocket()) throw new Refusal('conflict', `${path} exists, and is not a socket`)
  const probe = connect(path)
  const code = await once(probe, 'connect').then(
    () => undefined,
    (error: NodeJS.ErrnoException) => error.code,
  )
  probe.destroy()
  if (code !== 'ECONNREFUSED') throw new Refusal('conflict', `${path} is in use: is another running?`)
  await rm(path)
}

/** Runs both of the parent's bridges until a signal. If one ends, so does the proxy, for its supervisor to restart. */
export async function runProxy(options: {
  cid: string
  region: string
  socket: string
  socat: string
}): Promise<void> {
  const cid = parseCid(options.cid)
  const host = kmsHost(schema.parse(kmsRegionSchema, options.region, '--region'))
  const socket = resolve(options.socket)
  const routes = parentRoutes({ cid, socket, kmsHost: host })
  await clearSocket(socket)
  const signalled = interrupted().then(() => undefined)
  const bridges = [routes.host, routes.kms].map((route) => startBridge(options.socat, route))
  tell(`carrying ${socket} to the enclave at CID ${cid}, and the enclave to ${host}`)
  const failure = await Promise.race([signalled, ...bridges.map(({ ended }) => ended)])
  await Promise.all(bridges.map((bridge) => bridge.stop()))
  if (failure) throw failure
}
