/** Node has no vsock, so each connection crosses it through socat. Bytes pass unread. */
import { spawn } from 'node:child_process'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import { enclavePort, kmsPort, parentCid, paths } from './layout.ts'

/** Two socat addresses: where it listens, and where it carries each connection. */
export interface Route {
  listen: string
  connect: string
}

/** A running socat. */
export interface Bridge {
  /** Settles, with the cause, when it has ended or could not start. */
  ended: Promise<Refusal>
  stop(): Promise<void>
}

/** A process for each connection, so their number is bounded. */
const serving = 'fork,max-children=32'

/** socat gives meaning to commas, colons, quotes and more, and Linux cuts a socket's path short. */
export function unixPath(path: string): string {
  if (!/^\/[\w./@+-]{1,106}$/.test(path)) {
    throw new InvalidInputError(
      `the socket ${JSON.stringify(path)} must be an absolute path of at most 107 letters, digits and . _ - + @ /`,
    )
  }
  return path
}

/** The enclave's side. */
export const enclaveRoutes: Record<'host' | 'kms', Route> = {
  host: { listen: `VSOCK-LISTEN:${enclavePort},${serving}`, connect: `UNIX-CONNECT:${paths.hostSocket}` },
  kms: {
    listen: `UNIX-LISTEN:${paths.kmsSocket},${serving}`,
    connect: `VSOCK-CONNECT:${parentCid}:${kmsPort}`,
  },
}

/** The parent's side. Whoever can open `socket` can command the enclave, so only its owner may. */
export function parentRoutes(to: {
  cid: number
  socket: string
  kmsHost: string
}): Record<'host' | 'kms', Route> {
  return {
    host: {
      listen: `UNIX-LISTEN:${unixPath(to.socket)},${serving},umask=077`,
      connect: `VSOCK-CONNECT:${to.cid}:${enclavePort}`,
    },
    kms: { listen: `VSOCK-LISTEN:${kmsPort},${serving},reuseaddr`, connect: `TCP:${to.kmsHost}:443` },
  }
}

/** Starts socat on a route. */
export function startBridge(socat: string, route: Route): Bridge {
  // In a group of its own, so that stopping it also ends the process of each open connection.
  const child = spawn(socat, [route.listen, route.connect], {
    stdio: ['ignore', 'ignore', 'inherit'],
    detached: true,
  })
  const endGroup = (): void => {
    try {
      if (child.pid) process.kill(-child.pid)
    } catch {
      // Nothing was left of it.
    }
  }
  const ended = new Promise<Refusal>((resolve) => {
    child.once('error', (cause) =>
      resolve(new Refusal('unavailable', `cannot start socat: ${messageOf(cause)}`, { cause })),
    )
    child.once('exit', (code, signal) => {
      endGroup()
      resolve(
        new Refusal(
          'unavailable',
          `socat on ${route.listen.split(',')[0]} ended with ${signal ?? `code ${code}`}`,
        ),
      )
    })
  })
  return {
    ended,
    async stop() {
      if (child.exitCode === null && child.signalCode === null) endGroup()
      await ended
    },
  }
}
