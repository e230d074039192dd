/** Starts an image's Node among the image's own files, since an enclave that dies at boot shows nobody why. */
import { type SpawnSyncReturns, spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { command, environment, paths, trialArgument, trialPassed } from '../platform/layout.ts'
import type { RamdiskEntry } from './cpio.ts'

const timeoutMs = 120_000

function run([program, ...args]: string[]): SpawnSyncReturns<string> {
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LC_ALL: 'C' }
  return spawnSync(program as string, args, {
    env,
    encoding: 'utf8',
    timeout: timeoutMs,
    killSignal: 'SIGKILL',
  })
}

/** The words that come before a command to give it the right to chroot: none for root, else a user namespace's. */
export function chrootPrefix(): string[] | undefined {
  return [[], ['unshare', '--map-root-user']].find(
    (prefix) => run([...prefix, 'chroot', '/', 'true']).status === 0,
  )
}

/** The command line that starts the program as AWS's init does: with `root` as all its files, and only `variables` set. */
export function confined(root: string, variables: readonly string[], argv: readonly string[]): string[] {
  const prefix = chrootPrefix()
  if (!prefix) {
    throw new Refusal(
      'unavailable',
      'cannot try Node inside the image: that takes chroot, so run this as root, or where `unshare --map-root-user` is allowed',
    )
  }
  const chroot = run(['sh', '-c', 'command -v chroot']).stdout.trim()
  return [...prefix, 'env', '-i', ...variables, chroot, root, ...argv]
}

function causeOf({ error, stderr, signal, status }: SpawnSyncReturns<string>): string {
  if (error) return error.message
  const lines = stderr.split('\n').map((line) => line.trim())
  // An uncaught error comes after a quote of its source, which here is the whole minified program.
  const line = lines.find((text) => /^\w*Error\b/.test(text)) ?? lines.find(Boolean)
  return line?.slice(0, 300) ?? `it ended with ${signal ?? `code ${status}`}, and said nothing`
}

/** Refuses a root file system in which the program does not pass its own trial. `node` is what to call the binary. */
export function tryRootfs(rootfs: RamdiskEntry[], node: string): void {
  const root = mkdtempSync(join(tmpdir(), 'bsad-image-'))
  try {
    for (const { path, data, executable } of rootfs) {
      mkdirSync(join(root, data ? dirname(path) : path), { recursive: true })
      if (data) writeFileSync(join(root, path), data, { mode: executable ? 0o755 : 0o644 })
    }
    const result = run(confined(root, environment, [...command, trialArgument]))
    if (result.status === 0 && result.stdout === trialPassed) return
    throw new InvalidInputError(
      `${node} cannot run the enclave as the image's ${paths.node} (${causeOf(result)}): use a build from nodejs.org, which needs no file beside its libraries`,
    )
  } finally {
    rmSync(root, { recursive: true, force: true })
  }
}
