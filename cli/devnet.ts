import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import type { Command } from 'commander'
import { z } from 'zod'
import { type Devnet, startDevnet } from '../devnet/devnet.ts'
import { describeDevnet } from '../devnet/manifest.ts'
import { killChildren } from '../devnet/process.ts'
import { fundAddress, readManifest, shellExports, simulateImage } from '../devnet/rehearsal.ts'
import { unixPath } from '../enclave/platform/bridge.ts'
import { InvalidInputError, messageOf } from '../protocol/errors.ts'
import { parse } from '../protocol/schema.ts'
import { printPcrs, readImage } from './enclave/image-file.ts'
import { clearSocket } from './enclave/proxy.ts'
import { print, tell } from './output.ts'
import { interrupted } from './signals.ts'

interface Flags {
  dir: string
  oracles: string
  blockSeconds: string
}

/** What a devnet writes into its folder. */
const ownNames =
  /^(bitcoin|ethereum|to|depositor|ao\d*(-enclave)?|checkpoint-signers|(devnet|checkpoint|image)\.json)$/

async function start(directory: string, oracles: number): Promise<Devnet> {
  await mkdir(directory, { recursive: true, mode: 0o700 })
  const taken = (await readdir(directory)).find((name) => ownNames.test(name))
  if (taken)
    throw new InvalidInputError(
      `${join(directory, taken)} exists: a devnet starts new chains, so give it a new folder`,
    )
  tell('Starting bitcoind, anvil, a simulated beacon node, the enclave and the nodes...')
  const devnet = await startDevnet({ directory, oracles })
  // Last, and whole or not at all: scripts wait for this file.
  const file = join(directory, 'devnet.json')
  await writeFile(`${file}.new`, `${JSON.stringify(await describeDevnet(devnet), null, 2)}\n`, {
    mode: 0o600,
  })
  await rename(`${file}.new`, file)
  print(file)
  for (const node of [devnet.to, ...devnet.oracles.map(({ node }) => node), devnet.depositor])
    tell(`  ${node.name.padEnd(10)}${node.url}  ${node.configFile}`)
  tell('The devnet is ready. Ctrl-C stops it.')
  return devnet
}

async function run(flags: Flags): Promise<void> {
  const oracles = parse(z.coerce.number().int().min(1).max(16), flags.oracles, '--oracles')
  const blockSeconds = parse(z.coerce.number().min(0).max(86_400), flags.blockSeconds, '--block-seconds')
  const signalled = interrupted()
  const devnet = await Promise.race([signalled, start(resolve(flags.dir), oracles)])
  if (typeof devnet !== 'number') {
    const mine = (): void =>
      void devnet.bitcoind.mine().catch((error) => tell(`cannot mine: ${messageOf(error)}`))
    const miner = blockSeconds > 0 ? setInterval(mine, blockSeconds * 1000) : undefined
    await signalled
    clearInterval(miner)
    await devnet.stop()
  }
  await killChildren()
  process.exit(0)
}

async function runSimulatedEnclave(directory: string, path: string, socket: string): Promise<void> {
  const signalled = interrupted()
  const [manifest, image] = [await readManifest(directory), await readImage(path)]
  await clearSocket(socket)
  // As the proxy's: whoever can open the socket can command the enclave.
  process.umask(0o077)
  await simulateImage(manifest, image, socket)
  printPcrs(image.pcrs)
  tell(`A simulated enclave listens on ${socket}. It hides nothing from this machine. Ctrl-C stops it.`)
  await signalled
  await rm(socket, { force: true })
  process.exit(0)
}

/** Adds `bsad devnet`. */
export function register(program: Command): void {
  const devnet = program
    .command('devnet')
    .description('run local chains and a node for each role, until stopped')
    .requiredOption(
      '--dir <dir>',
      "a new folder for the configs, data, logs and devnet.json; for a subcommand, a running devnet's",
    )
    .option('--oracles <count>', 'how many AOs run', '1')
    .option('--block-seconds <seconds>', 'mine a Bitcoin block this often; with 0, only when you do', '0')
    .configureHelp({ showGlobalOptions: true })
    .action(run)
  const directory = (): string => devnet.opts<Flags>().dir

  devnet
    .command('env')
    .description("print the shell variables that point your own nodes and commands at a devnet's chains")
    .action(async () => print(shellExports(await readManifest(directory())).join('\n')))
  devnet
    .command('fund <address>')
    .description("pay a bitcoin from a devnet's wallet, mine it, and print the txid")
    .action(async (address: string) => print(await fundAddress(await readManifest(directory()), address)))
  devnet
    .command('enclave <image>')
    .description("simulate an enclave and its proxy under a devnet's Nitro root and KMS, until stopped")
    .requiredOption('--socket <path>', "the Unix socket to create, which is the relay's enclave_socket")
    .action((image: string, { socket }: { socket: string }) =>
      runSimulatedEnclave(directory(), image, unixPath(resolve(socket))),
    )
}
